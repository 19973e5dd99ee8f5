"""`same-day/1`: scaling a baseline to the readings from just before the BSP learnt of the order (BAS-2)."""

from collections.abc import Callable, Iterable

from flexledger.register.calendar import SLOT_S, Calendar
from flexledger.register.settlement.baseline.correction import corrected, error_ppm
from flexledger.register.settlement.baseline.estimate import Estimate, History, Window, slots_in

METHOD = "same-day/1"


def reference_slots(count: int, gcp_id: str, window: Window, history: History, calendar: Calendar) -> list[int]:
    """The last `count` slots of the order's first day that were not activated and ended unaware; else none."""
    midnight, end = calendar.midnight(calendar.day_of(window.start)), window.unaware_until
    if end <= midnight:
        return []
    activated = slots_in(history.activations(gcp_id, midnight, end), midnight, end)
    free = [slot for slot in range(midnight, end, SLOT_S) if slot not in activated]
    return free[-count:] if len(free) >= count else []


def adjusted(
    estimate_of: Callable[[Iterable[int]], Estimate],
    reference: list[int],
    cap_percent: int,
    gcp_id: str,
    window: Window,
    history: History,
) -> Estimate:
    """Unless every reference slot has a reading and a baseline, the estimate stays as it is."""
    plain = estimate_of([*reference, *window.slots])
    wh = {slot: plain.wh[slot] for slot in window.slots if slot in plain.wh}
    readings = history.net_wh(gcp_id, reference[0], reference[-1] + SLOT_S) if reference else {}
    if not reference or not all(slot in readings and slot in plain.wh for slot in reference):
        return Estimate(wh, [{**day, "slots_used": [], "adjustment": None} for day in plain.days])
    expected = [plain.wh[slot] for slot in reference]
    baseline_wh, actual_wh = sum(expected), sum(readings[slot] for slot in reference)
    ppm = error_ppm(actual_wh - baseline_wh, sum(map(abs, expected)), cap_percent)
    for day in plain.days:
        day["slots_used"] = reference
        day["adjustment"] = {"baseline_wh": baseline_wh, "actual_wh": actual_wh, "applied_ppm": ppm}
    return Estimate(corrected(wh, ppm), plain.days)
