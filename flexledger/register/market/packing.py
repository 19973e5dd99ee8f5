"""How the contracts encode held seats, shares and capabilities."""

from collections.abc import Iterable, Sequence

SEAT_WORDS = 4
# The capability of a green light.
UNLIMITED_W = 2**40


def seats_in(held: Sequence[int]) -> list[int]:
    return [256 * index + bit for index, word in enumerate(held) for bit in range(word.bit_length()) if word >> bit & 1]


def bitmap_of(seats: Iterable[int]) -> list[int]:
    words = [0] * SEAT_WORDS
    for seat in seats:
        words[seat // 256] |= 1 << seat % 256
    return words


def shares_in(shares: Iterable[int]) -> dict[int, int]:
    """W by perimeter number."""
    return dict(divmod(share, 2**40) for share in shares)
