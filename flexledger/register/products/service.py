"""Defining what a buyer buys (GRP-5)."""

from sqlmodel import select

from flexledger.register.caller import Caller
from flexledger.register.core import Core
from flexledger.register.documents import seal
from flexledger.register.errors import Conflict, Invalid, NotFound
from flexledger.register.ids import number_in, public_id
from flexledger.register.metering.access import ALWAYS, readable_periods
from flexledger.register.paging import Paging, page
from flexledger.register.parties.codes import number_named
from flexledger.register.products.figures import ledger_terms
from flexledger.register.products.models import DEFAULT_PRODUCT, NewProduct, Product
from flexledger.register.products.tables import ProductRow
from flexledger.register.products.views import product_view
from flexledger.register.resources.views import find_resources
from flexledger.register.units import from_kilo
from flexledger.register.values import Page


class Products:
    def __init__(self, core: Core) -> None:
        self._core = core

    def define(self, caller: Caller, product: NewProduct) -> Product:
        if product.name == DEFAULT_PRODUCT:
            raise Conflict(f"{DEFAULT_PRODUCT} is the default product, which every buyer has.", "GRP-5")
        self._require_readable(caller, product.baseline.control_gcp_ids or [])
        needs = {
            "directions": sum({direction.bit for direction in product.directions}),
            "min_power_w": from_kilo(product.min_power_kw),
            "activation_s": product.activation_s,
            "duration_s": product.duration_s,
        }
        document = seal(
            "product",
            name=product.name,
            description=product.description,
            baseline=product.baseline.plain(),
        )
        name_key = self._core.pseudonyms.of("product", product.name)
        call = self._core.contracts.call("Products", "define", name_key, needs, ledger_terms(product), document.hash)
        return self.get(
            caller, public_id("product", self._core.write(caller, call, document).event("ProductDefined")["product"])
        )

    def get(self, caller: Caller, product_id: str) -> Product:
        with self._core.db.read() as session:
            row = session.get(ProductRow, number_in("product", product_id))
            if row is None:
                raise NotFound("There is no such product.")
            return product_view(session, caller, row)

    def search(self, caller: Caller, buyer_code: str | None, paging: Paging) -> Page[Product]:
        with self._core.db.read() as session:
            query = select(ProductRow).where(
                buyer_code is None or ProductRow.buyer == number_named(session, buyer_code)
            )
            return page(
                session, query, ProductRow.number, paging, lambda rows: [product_view(session, caller, r) for r in rows]
            )

    def _require_readable(self, caller: Caller, controls: list[str]) -> None:
        """A settlement shows sums of the controls' readings, which must tell the buyer nothing new (PTY-3)."""
        with self._core.db.read() as session:
            found = find_resources(session, caller, controls)
            for gcp_id in controls:
                if gcp_id not in found or readable_periods(session, caller, found[gcp_id]) != [ALWAYS]:
                    raise Invalid(f"The control {gcp_id} is not a resource whose readings you see.", "BAS-2")
