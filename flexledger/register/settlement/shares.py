"""Whole shares that add up exactly."""

from collections.abc import Sequence


def largest_remainder(total: int, weights: Sequence[int]) -> list[int]:
    """Split a total in proportion to the weights.

    Each share is rounded down; the units left over go to the largest remainders, and among equals to the earlier.
    """
    if total < 0 or any(weight < 0 for weight in weights):
        raise ValueError("neither the total nor a weight may be negative")
    if total == 0:
        return [0] * len(weights)
    whole = sum(weights)
    if whole == 0:
        raise ValueError(f"{total} cannot be shared when no weight is above zero")
    quotas = [divmod(total * weight, whole) for weight in weights]
    shares = [share for share, _ in quotas]
    by_remainder = sorted(range(len(quotas)), key=lambda position: -quotas[position][1])
    for position in by_remainder[: total - sum(shares)]:
        shares[position] += 1
    return shares


def divide_half_up(dividend: int, divisor: int) -> int:
    """The nearest whole quotient for a positive divisor. A half goes towards plus infinity, also below zero."""
    return (2 * dividend + divisor) // (2 * divisor)
