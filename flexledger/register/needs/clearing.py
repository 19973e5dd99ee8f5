"""Clearing a need (LFM-3). The node plans with this and the audit recomputes with it; it does no I/O."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from operator import attrgetter
from typing import Any, Self

from flexledger.register.settlement.shares import largest_remainder


@dataclass(frozen=True, slots=True)
class Demand:
    quantity_w: int
    uniform: bool = False
    caps_w: Mapping[int, int] = field(default_factory=dict)  # by perimeter; one that is absent has none
    least_w: int = 1  # the product's minimum


@dataclass(frozen=True, slots=True)
class Bid:
    offer: int
    arrival: int
    group: int
    quantity_w: int
    price_cents_mwh: int


@dataclass(frozen=True, slots=True)
class Room:
    """What a group can still sell in a need's window and perimeters (MKT-3)."""

    rooms_w: Mapping[int, int]  # by perimeter, in the order of the group's seats
    qualified_w: int
    least_w: int
    results_left: int

    @classmethod
    def from_ledger(cls, room: Mapping[str, Any]) -> Self:
        rooms_w = dict(zip(room["perimeters"], room["rooms_w"], strict=True))
        return cls(rooms_w, room["qualified_w"], room["least_w"], room["results_left"])

    def less(self, shares_w: Mapping[int, int]) -> "Room":
        rooms_w = {perimeter: room_w - shares_w.get(perimeter, 0) for perimeter, room_w in self.rooms_w.items()}
        return Room(rooms_w, self.qualified_w - sum(shares_w.values()), self.least_w, self.results_left - 1)


@dataclass(frozen=True, slots=True)
class Award:
    offer: int
    quantity_w: int
    price_cents_mwh: int
    shares_w: Mapping[int, int]


@dataclass(frozen=True, slots=True)
class Outcome:
    merit_order: list[int]
    weighed: int  # how many offers were reached before the need was met
    awards: list[Award]
    unmet_w: int
    uniform_cents_mwh: int  # zero for pay as bid


# Given a bid, and what its group's last award in this clearing left if it had one.
RoomFor = Callable[[Bid, Room | None], Room]


def clear(demand: Demand, bids: Iterable[Bid], room_for: RoomFor) -> Outcome:
    """Take offers by price, then by arrival, each for all that the need, the caps and its group still allow."""
    ranked = sorted(bids, key=attrgetter("price_cents_mwh", "arrival"))
    unmet_w, caps_w, weighed = demand.quantity_w, dict(demand.caps_w), 0
    left: dict[int, Room] = {}
    awards = []
    for bid in ranked:
        if not unmet_w:
            break
        weighed += 1
        room = room_for(bid, left.get(bid.group))
        quantity_w, rooms_w = _largest(room, caps_w, min(bid.quantity_w, unmet_w))
        if quantity_w < max(room.least_w, demand.least_w):
            continue
        shares_w = dict(zip(rooms_w, largest_remainder(quantity_w, list(rooms_w.values())), strict=True))
        for perimeter in shares_w.keys() & caps_w.keys():
            caps_w[perimeter] -= shares_w[perimeter]
        unmet_w -= quantity_w
        left[bid.group] = room.less(shares_w)
        awards.append(Award(bid.offer, quantity_w, bid.price_cents_mwh, shares_w))
    uniform_cents_mwh = awards[-1].price_cents_mwh if demand.uniform and awards else 0
    if demand.uniform:
        awards = [replace(award, price_cents_mwh=uniform_cents_mwh) for award in awards]
    return Outcome([bid.offer for bid in ranked], weighed, awards, unmet_w, uniform_cents_mwh)


def _largest(room: Room, caps_w: Mapping[int, int], wanted_w: int) -> tuple[int, dict[int, int]]:
    """The most that one result can take, and the rooms that it draws on.

    A result is shared in proportion to its rooms (MKT-4), so the perimeter whose cap is the smallest part of its
    room bounds the whole. Tighter perimeters are let in only while that lets more through.
    """
    most_w = min(wanted_w, room.qualified_w) if room.results_left else 0
    parts = {
        perimeter: Fraction(min(caps_w.get(perimeter, room_w), room_w), room_w)
        for perimeter, room_w in room.rooms_w.items()
        if room_w and caps_w.get(perimeter) != 0
    }
    best_w, best = 0, {}
    for part in sorted(set(parts.values()), reverse=True):
        rooms_w = {perimeter: room.rooms_w[perimeter] for perimeter, its_part in parts.items() if its_part >= part}
        quantity_w = min(most_w, int(part * sum(rooms_w.values())))
        if quantity_w > best_w:
            best_w, best = quantity_w, rooms_w
    return best_w, best
