"""Turn a column of dates and times into UTC seconds, across clock changes."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from itertools import groupby, pairwise
from typing import NamedTuple

from flexledger.tables.faults import Unreadable

# A row further than this from a repeated hour says nothing about the direction in which the rows run.
_NEIGHBOUR_S = 2 * 3600


class _Repeated(NamedTuple):
    """A wall-clock time that occurs twice as the clocks go back."""

    earlier: int
    later: int
    refusal: Unreadable


def to_instants(moments: Sequence[datetime | Unreadable | None], zone: tzinfo | None) -> list[int | Unreadable | None]:
    placed = [_place(moment, zone) if isinstance(moment, datetime) else moment for moment in moments]
    instants: list[int | Unreadable | None] = []
    for _, group in groupby(placed, key=lambda value: isinstance(value, _Repeated)):
        values = list(group)
        run = [value for value in values if isinstance(value, _Repeated)]
        if run:
            end = len(instants) + len(run)
            before = instants[-1] if instants else None
            after = placed[end] if end < len(placed) else None
            instants += _by_row_order(run, before, after) or [value.refusal for value in run]
        else:
            instants += [value for value in values if not isinstance(value, _Repeated)]
    return instants


def _place(moment: datetime, zone: tzinfo | None) -> int | _Repeated | Unreadable:
    if moment.tzinfo is not None:
        return int(moment.timestamp())
    if zone is None:
        return Unreadable(f"{moment} has no UTC offset; add one, such as Z or +02:00", "zone")
    first, second = (int(moment.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    if first == second:
        return first
    if first > second:
        return Unreadable(f"{moment} does not exist in {zone}, as the clocks go forward; check the time and the zone")
    cause = f"{moment} occurs twice in {zone}, as the clocks go back, and the order of the rows does not tell which"
    return _Repeated(first, second, Unreadable(f"{cause} is meant; add its UTC offset"))


def _by_row_order(run: Sequence[_Repeated], before: object, after: object) -> list[int] | None:
    """The run's instants, if the rows beside it show which way time runs, and the clock goes back once within it."""
    middle = (run[0].earlier + run[0].later) // 2
    rising = {
        (neighbour < middle) == precedes
        for neighbour, precedes in ((before, True), (after, False))
        if isinstance(neighbour, int) and abs(neighbour - middle) <= _NEIGHBOUR_S
    }
    if len(rising) != 1:
        return None
    step = 1 if rising.pop() else -1
    ordered = run[::step]
    turns = [index for index, (one, two) in enumerate(pairwise(ordered), start=1) if two.earlier <= one.earlier]
    if len(turns) != 1:
        return None
    return [value.earlier if index < turns[0] else value.later for index, value in enumerate(ordered)][::step]
