"""Cutting a long list to what one query or one transaction takes."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")

SQL_PARAMETERS = 5_000


def batches(items: Sequence[Item], size: int = SQL_PARAMETERS) -> Iterator[Sequence[Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))
