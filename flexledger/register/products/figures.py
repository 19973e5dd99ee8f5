"""A product's terms between the units of the API and the integers of the ledger."""

from decimal import Decimal
from typing import Any

from flexledger.register.choices import ProductKind
from flexledger.register.products.models import SETTINGS, Frequency, NewProduct, Payment, Reactive
from flexledger.register.settlement.terms import WHOLE_BP, Terms
from flexledger.register.units import from_kilo, kilo


def ledger_terms(product: NewProduct) -> dict[str, Any]:
    payment, frequency = product.payment, product.frequency
    return {
        "kind": product.kind.code,
        "reactive": product.reactive is not None,
        "payment": payment.rule.code,
        "price_share_bp": _hundredths(product.reactive.price_percent) if product.reactive else WHOLE_BP,
        "threshold_bp": _hundredths(payment.threshold_percent),
        "penalty_cents_mwh": _hundredths(payment.penalty_eur_mwh),
        "tolerance_bp": _hundredths((frequency or payment).tolerance_percent),
        "multiple_hundredths": _hundredths(payment.multiple),
        "band_mhz": from_kilo(frequency.band_hz) if frequency else 0,
    }


def payment_of(terms: Terms) -> Payment:
    settings = {
        "threshold_percent": terms.threshold_bp,
        "penalty_eur_mwh": terms.penalty_cents_mwh,
        "tolerance_percent": terms.tolerance_bp,
        "multiple": terms.multiple_hundredths,
    }
    its_own: dict[str, Any] = {name: _whole(settings[name]) for name in SETTINGS[terms.payment]}
    return Payment.model_construct(rule=terms.payment, **its_own)


def reactive_of(terms: Terms) -> Reactive | None:
    return Reactive(price_percent=_whole(terms.price_share_bp)) if terms.reactive else None


def frequency_of(terms: Terms) -> Frequency | None:
    if terms.kind != ProductKind.FREQUENCY_RESERVE:
        return None
    return Frequency.model_construct(band_hz=kilo(terms.band_mhz), tolerance_percent=_whole(terms.tolerance_bp))


def _hundredths(value: Decimal | None) -> int:
    return int(value.scaleb(2)) if value else 0


def _whole(hundredths: int) -> Decimal:
    return Decimal(hundredths).scaleb(-2)
