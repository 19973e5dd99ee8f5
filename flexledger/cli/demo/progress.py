"""What the demo says as it goes: plain lines on standard output, and on a terminal a spinner below them."""

import textwrap
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.status import Status
from rich.text import Text

WIDTH = 80
_MARGIN = 11

Item = TypeVar("Item")


def say(text: str = "", label: str = "") -> None:
    margin = _MARGIN if label else 0
    lines = textwrap.fill(
        text,
        WIDTH,
        initial_indent=label.ljust(margin),
        subsequent_indent=" " * margin,
        break_long_words=False,
        break_on_hyphens=False,
    )
    print(lines, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Step:
    """A step under way. Its `outcome` is printed once it has ended well."""

    def __init__(self, label: str, status: Status) -> None:
        self.outcome = ""
        self._label = label
        self._status = status

    def show(self, text: str) -> None:
        self._status.update(Text(f"{self._label}: {text}"))

    def each(self, items: Collection[Item]) -> Iterator[Item]:
        for number, item in enumerate(items, 1):
            self.show(f"{number:,} of {len(items):,}")
            yield item


@contextmanager
def step(label: str) -> Iterator[Step]:
    with Console(stderr=True).status(label) as status:
        current = Step(label, status)
        yield current
    say(current.outcome, label)
