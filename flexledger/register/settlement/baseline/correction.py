"""Scaling a baseline by how far it was off somewhere else."""

from collections.abc import Mapping

from flexledger.register.settlement.shares import divide_half_up

MILLION = 1_000_000


def error_ppm(excess_wh: int, magnitude_wh: int, cap_percent: int) -> int:
    """The excess of readings over a baseline, as a share of the baseline's magnitude and within the cap."""
    cap_ppm = cap_percent * MILLION // 100
    return min(max(divide_half_up(excess_wh * MILLION, magnitude_wh), -cap_ppm), cap_ppm) if magnitude_wh else 0


def corrected(wh: Mapping[int, int], ppm: int) -> dict[int, int]:
    """A share of the magnitude is added, so that more withdrawal raises a generator's baseline too."""
    return {slot: value + divide_half_up(abs(value) * ppm, MILLION) for slot, value in wh.items()}
