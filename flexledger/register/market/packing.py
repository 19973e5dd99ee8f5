"""Reading the words in which the Results contract logs held seats and shares."""

from collections.abc import Iterable, Sequence


def seats_in(held: Sequence[int]) -> list[int]:
    return [256 * index + bit for index, word in enumerate(held) for bit in range(word.bit_length()) if word >> bit & 1]


def shares_in(shares: Iterable[int]) -> dict[int, int]:
    """W by perimeter number."""
    return dict(divmod(share, 2**40) for share in shares)
