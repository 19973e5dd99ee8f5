"""A product's terms: how its results are delivered, measured and paid. Shares are in basis points."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from flexledger.register.choices import PaymentRule, ProductKind

WHOLE_BP = 10_000
DEFAULT_BASELINE = {"method": "historic-mean/1"}


@dataclass(frozen=True, slots=True)
class Terms:
    """The defaults are those of the default product."""

    kind: ProductKind = ProductKind.SCHEDULED
    reactive: bool = False
    payment: PaymentRule = PaymentRule.LINEAR
    price_share_bp: int = WHOLE_BP
    threshold_bp: int = 0
    penalty_cents_mwh: int = 0
    tolerance_bp: int = 0
    multiple_hundredths: int = 0
    band_mhz: int = 0
    baseline: Mapping[str, Any] = field(default_factory=DEFAULT_BASELINE.copy)

    @classmethod
    def from_ledger(cls, figures: Mapping[str, Any], baseline: Mapping[str, Any] | None) -> Self:
        """From a ProductDefined event's `terms`, and the baseline in its document."""
        named = {"kind": ProductKind.of(figures["kind"]), "payment": PaymentRule.of(figures["payment"])}
        return cls(**{**figures, **named}, baseline=baseline or DEFAULT_BASELINE)
