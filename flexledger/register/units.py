"""From the integers inside to the units that people use, and back. All of it is exact."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

from flexledger.register.calendar import SLOTS_PER_HOUR


def from_kilo(value: Decimal) -> int:
    return int(value.scaleb(3))


def from_mega(value: Decimal) -> int:
    return int(value.scaleb(6))


def cents(euros: Decimal) -> int:
    return int(euros.scaleb(2))


def seconds(time: datetime) -> int:
    return int(time.timestamp())


def kilo(value: int) -> Decimal:
    return Decimal(value) / 1_000


def slot_kwh(slots_w: int) -> Decimal:
    """The energy of power summed over slots."""
    return kilo(slots_w) / SLOTS_PER_HOUR


def mega(value: int) -> Decimal:
    return Decimal(value) / 1_000_000


def euros(amount_cents: int) -> Decimal:
    return Decimal(amount_cents).scaleb(-2)


def instant(utc_seconds: int) -> datetime:
    return datetime.fromtimestamp(utc_seconds, UTC)


def instant_ms(utc_milliseconds: int) -> datetime:
    return instant(0) + timedelta(milliseconds=utc_milliseconds)


def rfc3339(utc_seconds: int) -> str:
    return instant(utc_seconds).strftime("%Y-%m-%dT%H:%M:%SZ")
