"""A market result, as far as its settlement needs it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from flexledger.register.calendar import SLOT_S
from flexledger.register.choices import ProductKind
from flexledger.register.settlement.terms import Terms


@dataclass(frozen=True, slots=True)
class Hold:
    """A resource's part in an order: all of its slots, or some when a member was replaced."""

    gcp_id: str
    start: int
    end: int


@dataclass(frozen=True, slots=True)
class Call:
    """An activation of reserved power, and when the BSP learnt of it."""

    start: int
    end: int
    power_w: int
    called_at: int


@dataclass(frozen=True, slots=True)
class Order:
    result_id: int
    direction: str
    start: int
    end: int
    quantity_w: int
    price_cents_mwh: int
    availability_cents_mw_h: int
    holds: Sequence[Hold]
    terms: Terms = field(default_factory=Terms)
    calls: Sequence[Call] = ()
    learnt_at: int = 0

    def __post_init__(self) -> None:
        if self.direction not in ("up", "down", "both"):
            raise ValueError(f"result {self.result_id} has the direction {self.direction!r}, not up, down or both")
        if self.start % SLOT_S or self.end % SLOT_S or self.start >= self.end:
            raise ValueError(f"result {self.result_id} does not cover one or more whole slots")
        if min(self.quantity_w, self.price_cents_mwh, self.availability_cents_mw_h) < 0:
            raise ValueError(f"result {self.result_id} has a negative quantity or price")

    @property
    def slots(self) -> range:
        return range(self.start, self.end, SLOT_S)

    @property
    def sign(self) -> int:
        return -1 if self.direction == "down" else 1

    def ordered_w(self, slot: int) -> int:
        """A conditional product delivers only what is called (LFM-4)."""
        if self.terms.kind != ProductKind.CONDITIONAL:
            return self.quantity_w if self.start <= slot < self.end else 0
        return sum(call.power_w for call in self.calls if call.start <= slot < call.end)

    def members(self, slot: int) -> list[str]:
        """The resources held in a slot, sorted, so that ties never depend on the order of the holds."""
        if not self.start <= slot < self.end:
            return []
        return sorted({hold.gcp_id for hold in self.holds if hold.start <= slot < hold.end})


def activated_periods(start: int, end: int, calls: Iterable[tuple[int, int]] | None) -> Iterator[tuple[int, int]]:
    """When a hold activated its resource: throughout, or for a conditional product only where it was called."""
    for since, until in [(start, end)] if calls is None else calls:
        if max(since, start) < min(until, end):
            yield max(since, start), min(until, end)
