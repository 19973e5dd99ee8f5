"""Placing a row of 96 cells, one for each quarter-hour of the wall clock, also on the days when the clocks change."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import Enum

from flexledger.adapters.meter_files.italian import slots_of
from flexledger.adapters.meter_files.series import Series
from flexledger.register.calendar import SLOT_S, SLOTS_PER_DAY
from flexledger.register.dso_readings.models import Flow
from flexledger.register.dso_readings.options import Unit
from flexledger.tables import Table

# The cells of 02:00 to 03:00, which spring skips and autumn repeats.
CHANGE = range(8, 12)


class Part(Enum):
    """For each kind of row: the cells that it may fill, and how many slots its day has."""

    WHOLE = (range(SLOTS_PER_DAY), 96)
    SPRING = ((*range(CHANGE.start), *range(CHANGE.stop, SLOTS_PER_DAY)), 92)
    SUMMER_TIME = (range(CHANGE.stop), 100)
    WINTER_TIME = (range(CHANGE.start, SLOTS_PER_DAY), 100)

    def __init__(self, cells: Sequence[int], day_slots: int) -> None:
        self.cells = cells
        self.day_slots = day_slots


@dataclass(frozen=True, slots=True)
class DayRow:
    row: int
    day: date
    kwh: tuple[Decimal | None, ...]

    def strays(self, part: Part) -> list[int]:
        """The cells outside that part which hold more than padding."""
        return [cell for cell, kwh in enumerate(self.kwh) if kwh and cell not in part.cells]


@dataclass(frozen=True, slots=True)
class DayPlacer:
    table: Table
    columns: Sequence[str]
    series: Series
    flow: Flow

    def place(self, found: DayRow, part: Part) -> None:
        for cell in found.strays(part):
            hour = "the hour that the clocks skip" if part is Part.SPRING else "the other part"
            self.table.refuse(
                found.row, self.columns[cell], f"this is in {hour} on {found.day}, and must be 0 or empty"
            )
        slots = slots_of(found.day)
        starts = slots[-len(part.cells) :] if part is Part.WINTER_TIME else slots[: len(part.cells)]
        for cell, start in zip(part.cells, starts, strict=True):
            if (kwh := found.kwh[cell]) is not None:
                self.series.add(self.table, found.row, self.columns[cell], self.flow, start, SLOT_S, kwh, Unit.KWH)

    def place_day(self, rows: Sequence[DayRow], *, lone_row_is_whole: bool) -> None:
        """The rows of one date, in a layout that does not mark the clock changes."""
        day_slots = len(slots_of(rows[0].day))
        if day_slots > SLOTS_PER_DAY:
            self._place_autumn(rows, lone_row_is_whole)
        else:
            for found in rows:
                self.place(found, Part.WHOLE if day_slots == SLOTS_PER_DAY else Part.SPRING)

    def _place_autumn(self, rows: Sequence[DayRow], lone_row_is_whole: bool) -> None:
        # Files joined end to end repeat rows. Two alike are still the two parts, of a day without energy.
        rows = rows if len(rows) == 2 else list({found.kwh: found for found in rows}.values())
        first, last = rows[0], rows[-1]
        if len(rows) == 2:
            if first.strays(Part.SUMMER_TIME) or last.strays(Part.WINTER_TIME):
                is_reversed = not (last.strays(Part.SUMMER_TIME) or first.strays(Part.WINTER_TIME))
                first, last = (last, first) if is_reversed else (first, last)
            self.place(first, Part.SUMMER_TIME)
            self.place(last, Part.WINTER_TIME)
        elif len(rows) == 1 and lone_row_is_whole:
            gap = (None,) * SLOTS_PER_DAY
            self.place(DayRow(first.row, first.day, first.kwh[: CHANGE.start] + gap[CHANGE.start :]), Part.SUMMER_TIME)
            self.place(DayRow(first.row, first.day, gap[: CHANGE.stop] + first.kwh[CHANGE.stop :]), Part.WINTER_TIME)
            self.series.notes.append(
                f"Row {first.row} has 02:00 to 03:00 once, and {first.day} had it twice: both hours are left as gaps."
            )
        else:
            cause = f"the clocks go back on {first.day}, so it needs two rows: one up to 03:00 and one from 02:00"
            self.table.refuse(last.row, None, f"{cause}; it has {len(rows)}")
