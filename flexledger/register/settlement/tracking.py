"""How well a frequency reserve followed the frequency, judged on signed samples (SET-6)."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from flexledger.register.calendar import SLOT_S
from flexledger.register.settlement.report import Tracking
from flexledger.register.settlement.shares import divide_half_up
from flexledger.register.settlement.terms import WHOLE_BP, Terms
from flexledger.register.telemetry.series import Sample

NOMINAL_MHZ = 50_000
# With a longer silence a member's slot counts as unread, so that it cannot be judged on a few chosen seconds.
LONGEST_SILENCE_S = 180


class Series(NamedTuple):
    """One member's samples in one slot."""

    seconds: list[int]
    power_w: list[int]
    frequency_mhz: dict[int, int]


def setpoint_w(quantity_w: int, band_mhz: int, frequency_mhz: int) -> int:
    """Up when the frequency is low, in proportion, and in full at the band's edge."""
    deviation_mhz = max(-band_mhz, min(band_mhz, NOMINAL_MHZ - frequency_mhz))
    size_w = divide_half_up(quantity_w * abs(deviation_mhz), band_mhz)
    return size_w if deviation_mhz > 0 else -size_w


def series_of(samples: Iterable[Sample], slot: int) -> Series | None:
    """None unless both power and frequency were sampled throughout the slot."""
    taken = list(samples)
    power_w = {sample.time: sample.power_w for sample in taken if sample.power_w is not None}
    frequency_mhz = {sample.time: sample.frequency_mhz for sample in taken if sample.frequency_mhz is not None}
    for seconds in (power_w, frequency_mhz):
        if any(later - earlier > LONGEST_SILENCE_S for earlier, later in pairwise([slot, *seconds, slot + SLOT_S])):
            return None
    return Series(list(power_w), list(power_w.values()), frequency_mhz)


def track(quantity_w: int, terms: Terms, series: Mapping[str, Series], baseline_w: Mapping[str, int]) -> Tracking:
    """Over the seconds in which a member sampled the frequency. Without any series the slot is not passed."""
    errors_w, asked_w = [], 0
    for second in sorted({second for member in series.values() for second in member.frequency_mhz}):
        seen_mhz = [member.frequency_mhz[second] for member in series.values() if second in member.frequency_mhz]
        if wanted_w := setpoint_w(quantity_w, terms.band_mhz, median_low(seen_mhz)):
            response_w = sum(baseline_w[gcp_id] - _power_at(member, second) for gcp_id, member in series.items())
            errors_w.append(response_w - wanted_w)
            asked_w += abs(wanted_w)
    absolute_w = sum(map(abs, errors_w))
    return {
        "samples": len(errors_w),
        "setpoints_w": asked_w,
        "absolute_errors_w": absolute_w,
        "errors_w": sum(errors_w),
        "least_error_w": min(errors_w, default=0),
        "most_error_w": max(errors_w, default=0),
        "passed": bool(series) and absolute_w * WHOLE_BP <= asked_w * terms.tolerance_bp,
    }


def _power_at(member: Series, second: int) -> int:
    """Members need not sample in step: each counts with its latest value in the slot, or else its first."""
    return member.power_w[max(bisect_right(member.seconds, second) - 1, 0)]
