"""Power, energy, cost and tracking error, for one kind of power in one direction."""

from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from flexledger.register.calendar import SLOT_S, SLOTS_PER_HOUR
from flexledger.register.indicators.facts import Settled, Volume
from flexledger.register.indicators.figures import percent, rounded
from flexledger.register.indicators.models import Volumes
from flexledger.register.units import euros, kilo, slot_kwh


@dataclass(slots=True)
class Sum:
    count: int = 0
    power_w: int = 0
    slots_w: int = 0

    def add(self, volume: Volume) -> None:
        self.count += 1
        self.power_w += volume.power_w
        self.slots_w += volume.power_w * (volume.end - volume.start) // SLOT_S


@dataclass(slots=True)
class Tally:
    requested: Sum = field(default_factory=Sum)
    offered: Sum = field(default_factory=Sum)
    awarded: Sum = field(default_factory=Sum)
    settled: int = 0
    cost_cents: int = 0
    ordered_slots_w: int = 0
    delivered_slots_w: int = 0
    delivered_w: Fraction = Fraction()
    setpoints_w: int = 0
    sample_errors_w: int = 0
    # By group and slot: what its results fell short of their orders, and the move that none of them took.
    misses_w: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)

    def add_settlement(self, group: int, settled: Settled) -> None:
        called = [slot for slot in settled.slots if slot["ordered_w"]]
        delivered_slots_w = sum(slot["delivered_w"] for slot in called)
        self.settled += 1
        self.cost_cents += settled.amount_cents
        self.ordered_slots_w += sum(slot["ordered_w"] for slot in called)
        self.delivered_slots_w += delivered_slots_w
        self.delivered_w += Fraction(delivered_slots_w, len(called) or 1)
        for slot in called:
            if "tracking" in slot:
                self.setpoints_w += slot["tracking"]["setpoints_w"]
                self.sample_errors_w += slot["tracking"]["absolute_errors_w"]
                continue
            # What an earlier result moved beyond its order goes to the next (SET-2), so only the last one's is over.
            short_w, _ = self.misses_w.get((group, slot["start"]), (0, 0))
            short_w += slot["ordered_w"] - slot["delivered_w"]
            self.misses_w[group, slot["start"]] = short_w, slot["moved_w"] - slot["delivered_w"]
            self.setpoints_w += slot["ordered_w"]

    def view(self) -> Volumes:
        errors_w = self.sample_errors_w + sum(abs(over_w - short_w) for short_w, over_w in self.misses_w.values())
        return Volumes(
            needs=self.requested.count,
            requested_kw=kilo(self.requested.power_w),
            requested_kwh=slot_kwh(self.requested.slots_w),
            offers=self.offered.count,
            offered_kw=kilo(self.offered.power_w),
            offered_kwh=slot_kwh(self.offered.slots_w),
            results=self.awarded.count,
            awarded_kw=kilo(self.awarded.power_w),
            awarded_kwh=slot_kwh(self.awarded.slots_w),
            settled=self.settled,
            ordered_kwh=slot_kwh(self.ordered_slots_w),
            delivered_kw=rounded(self.delivered_w / 1_000, 3),
            delivered_kwh=slot_kwh(self.delivered_slots_w),
            delivered_percent=percent(self.delivered_slots_w, self.ordered_slots_w),
            cost_eur=euros(self.cost_cents),
            cost_eur_mwh=self._cost_eur_mwh(),
            tracking_error_percent=percent(errors_w, self.setpoints_w),
        )

    def _cost_eur_mwh(self) -> Decimal | None:
        delivered_mwh = Fraction(self.delivered_slots_w, 1_000_000 * SLOTS_PER_HOUR)
        return rounded(Fraction(self.cost_cents, 100) / delivered_mwh, 2) if delivered_mwh else None
