"""The payment rule `linear` (SET-3). The settlement contract computes the same amount."""

from collections.abc import Sequence
from typing import NamedTuple

from flexledger.register.calendar import SLOTS_PER_HOUR
from flexledger.register.settlement.shares import divide_half_up, largest_remainder

RULE = "linear"

_WATT_SLOTS_PER_MWH = 1_000_000 * SLOTS_PER_HOUR


class Contribution(NamedTuple):
    """What one member gave to an order."""

    delivered_w: Sequence[int]
    slots_held: int


def amount_cents(
    delivered_w: Sequence[int], quantity_w: int, price_cents_mwh: int, availability_cents_mw_h: int
) -> int:
    """Energy and availability together, rounded once. `delivered_w` has an entry for every slot of the order."""
    value = sum(delivered_w) * price_cents_mwh + quantity_w * len(delivered_w) * availability_cents_mw_h
    return divide_half_up(value, _WATT_SLOTS_PER_MWH)


def member_amounts_cents(
    total_cents: int,
    members: Sequence[Contribution],
    *,
    slots: int,
    quantity_w: int,
    price_cents_mwh: int,
    availability_cents_mw_h: int,
) -> list[int]:
    """Share an amount: energy by who delivered it, availability by the slots that each member was held."""
    availability = quantity_w * slots * availability_cents_mw_h
    all_held = sum(member.slots_held for member in members)
    # Both terms are scaled by `all_held`, which keeps the weights whole.
    weights = [
        sum(member.delivered_w) * price_cents_mwh * all_held + availability * member.slots_held for member in members
    ]
    return largest_remainder(total_cents, weights)
