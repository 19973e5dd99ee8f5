"""`meter-before/1`, `meter-after/1` and `meter-before-after/1`: the readings next to an order (BAS-2)."""

from flexledger.register.calendar import DAY_S, SLOT_S, Calendar
from flexledger.register.settlement.baseline.estimate import Estimate, History, Window, days_behind, slots_in
from flexledger.register.settlement.shares import divide_half_up

BEFORE = "meter-before/1"
AFTER = "meter-after/1"
BEFORE_AND_AFTER = "meter-before-after/1"

# Less than the time that a settlement waits, so that the reading after can arrive.
_REACH_S = DAY_S


def reference_slots(method: str, gcp_id: str, window: Window, history: History) -> list[int]:
    """On each side that the method uses, the nearest slot with no activation. Empty if a side has none in reach."""
    first, end = window.start - _REACH_S, window.end + _REACH_S
    activated = slots_in(history.activations(gcp_id, first, end), first, end)
    before, after = reversed(range(first, window.start, SLOT_S)), range(window.end, end, SLOT_S)
    sides = [before] if method == BEFORE else [after] if method == AFTER else [before, after]
    nearest = [next((slot for slot in side if slot not in activated), None) for side in sides]
    return [] if None in nearest else [slot for slot in nearest if slot is not None]


def meter(method: str, gcp_id: str, window: Window, history: History, calendar: Calendar) -> Estimate:
    """One reading held level, or the straight line between two."""
    slots = reference_slots(method, gcp_id, window, history)
    read = [wh for slot in slots for wh in history.net_wh(gcp_id, slot, slot + SLOT_S).values()]
    behind = days_behind(calendar.day_of(window.start))
    behind["slots_used"] = slots
    if not slots or len(read) < len(slots):
        return Estimate({}, [behind])
    if len(slots) == 1:
        return Estimate(dict.fromkeys(window.slots, read[0]), [behind])
    (before, after), (before_wh, after_wh) = slots, read
    line = {
        slot: divide_half_up(before_wh * (after - slot) + after_wh * (slot - before), after - before)
        for slot in window.slots
    }
    return Estimate(line, [behind])
