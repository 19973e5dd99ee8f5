"""What a revision books: its figures less those of the revision before, so that nothing is paid twice."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from flexledger.register.choices import ProductKind, SettlementStatus
from flexledger.register.settlement.report import Report
from flexledger.register.units import euros, slot_kwh

Key = TypeVar("Key")


@dataclass(frozen=True, slots=True)
class Booked:
    """Energy is in watts, or var, summed over slots, which keeps it whole."""

    cents: int = 0
    active_w: int = 0
    reactive_var: int = 0

    def __add__(self, other: "Booked") -> "Booked":
        return Booked(self.cents + other.cents, self.active_w + other.active_w, self.reactive_var + other.reactive_var)

    def __neg__(self) -> "Booked":
        return Booked(-self.cents, -self.active_w, -self.reactive_var)

    def named(self, prefix: str) -> dict[str, Any]:
        figures = {"eur": euros(self.cents), "kwh": slot_kwh(self.active_w), "kvarh": slot_kwh(self.reactive_var)}
        return {f"{prefix}_{unit}": figure for unit, figure in figures.items()}


def added_up(entries: Iterable[tuple[Key, Booked]]) -> dict[Key, Booked]:
    """By key, in the order in which the keys first came."""
    totals: dict[Key, Booked] = defaultdict(Booked)
    for key, booked in entries:
        totals[key] += booked
    return dict(totals)


def by_brp(report: Report, brp_codes: Mapping[str, str | None], kind: str, reactive: bool) -> dict[str | None, Booked]:
    """A whole revision, from its members' shares. A frequency reserve is paid for standing by, not for energy."""
    entries = []
    for member in report["resources"]:
        cents = member["amount_cents"]
        delivered = 0 if kind == ProductKind.FREQUENCY_RESERVE else sum(member["delivered_w"])
        booked = Booked(cents, reactive_var=delivered) if reactive else Booked(cents, active_w=delivered)
        entries.append((brp_codes.get(member["gcp_id"]), booked))
    return added_up(entries)


def less(now: Mapping[Key, Booked], before: Mapping[Key, Booked]) -> dict[Key, Booked]:
    return added_up([*now.items(), *((key, -booked) for key, booked in before.items())])


def overall(statuses: Iterable[str]) -> SettlementStatus:
    """Disputed if any is, accepted if all are, and else open."""
    found = set(statuses)
    if SettlementStatus.DISPUTED in found:
        return SettlementStatus.DISPUTED
    return SettlementStatus.ACCEPTED if found == {SettlementStatus.ACCEPTED} else SettlementStatus.OPEN
