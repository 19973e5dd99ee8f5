"""What is bought. The default product is scheduled, measured by `historic-mean/1` and paid `linear`."""

from flexledger.register.errors import Invalid

DEFAULT_PRODUCT = "congestion"


def product_number(name: str | None) -> int:
    if name is not None and name.casefold() != DEFAULT_PRODUCT:
        raise Invalid(f"The buyer has no product {name}.", "GRP-5")
    return 0
