"""Exact ratios, each rounded once, half up."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from flexledger.register.indicators.models import Spread
from flexledger.register.settlement.shares import divide_half_up


def rounded(value: Fraction, places: int) -> Decimal:
    return Decimal(divide_half_up(value.numerator * 10**places, value.denominator)).scaleb(-places)


def percent(part: int, whole: int) -> Decimal | None:
    return rounded(Fraction(100 * part, whole), 2) if whole else None


def spread(values: Iterable[int]) -> Spread | None:
    rising = sorted(values)
    if not (count := len(rising)):
        return None
    return Spread(
        mean=rounded(Fraction(sum(rising), count), 1),
        median=rounded(Fraction(rising[(count - 1) // 2] + rising[count // 2], 2), 1),
        p95=Decimal(rising[(95 * count - 1) // 100]),
        max=Decimal(rising[-1]),
    )
