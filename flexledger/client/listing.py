"""What every `list_` method gives."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from flexledger.client.files import Locale

Item = TypeVar("Item")


class Listing(Iterator[Item]):
    """An iterator that asks for each page when it gets there. Nothing is asked before you iterate or export."""

    def __init__(self, items: Iterator[Item], export: Callable[[Path, Locale], None]) -> None:
        self._items = items
        self._export = export

    def __next__(self) -> Item:
        return next(self._items)

    def export(self, out: Path, *, locale: Locale = "en") -> None:
        """Save the whole list as the `.csv` or `.xlsx` file that `out` names."""
        self._export(out, locale)
