"""The two portals whose exports have a row a day: e-distribuzione's, and Portale Consumi."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

from flexledger.adapters.meter_files.day_rows import DayPlacer, DayRow
from flexledger.adapters.meter_files.italian import read_days, refuse_contrary
from flexledger.adapters.meter_files.series import Series, flow_of
from flexledger.register.calendar import SLOTS_PER_DAY
from flexledger.register.dso_readings.models import Flow
from flexledger.register.dso_readings.options import Mark
from flexledger.tables import Fault, Table, TableError, column_key

_CLOCK = [f"{minute // 60 % 24:02}:{minute % 60:02}" for minute in range(0, 24 * 60 + 1, 15)]
QUARTERS = [f"{_CLOCK[cell]}-{_CLOCK[cell + 1]}" for cell in range(SLOTS_PER_DAY)]
NUMBERED = [f"ea{cell + 1}" for cell in range(SLOTS_PER_DAY)]

E_DISTRIBUZIONE = ("Giorno", QUARTERS[0])
PORTALE_CONSUMI = ("pod", "data_lettura", NUMBERED[0])


def read_e_distribuzione(table: Table, series: Series) -> None:
    refuse_contrary(series.options)
    placer = DayPlacer(table, QUARTERS, series, flow_of(None, series.options))
    own = series.own_rows(table, "pod") if "pod" in table.columns else range(len(table.rows))
    for rows in _by_day(table, series, "Giorno", QUARTERS, Mark.COMMA, own):
        placer.place_day(rows, lone_row_is_whole=False)


def read_portale_consumi(table: Table, series: Series) -> None:
    refuse_contrary(series.options)
    placer = DayPlacer(table, NUMBERED, series, flow_of(Flow.IMPORT, series.options))
    for row, text in zip(table.rows, table.texts("ea97"), strict=True):
        if text is not None:
            table.refuse(row, "ea97", "this layout has 96 quarter-hours a row")
    reasons = zip(table.rows, table.texts("motivazione"), strict=True)
    substitutes = {row for row, reason in reasons if "sostitu" in (reason or "").casefold()}
    replaced = 0
    for rows in _by_day(table, series, "data_lettura", NUMBERED, Mark.POINT, series.own_rows(table, "pod")):
        # The portal also lists days with only a meter reading.
        curves = [found for found in rows if any(kwh is not None for kwh in found.kwh)]
        if counted := [found for found in curves if found.row in substitutes] or curves:
            replaced += len(curves) - len(counted)
            placer.place_day(counted, lone_row_is_whole=True)
    if replaced:
        series.notes.append(f"{replaced:,} row(s) are left out, as the file has a substitute reading for their day.")


def _by_day(
    table: Table, series: Series, day_column: str, columns: Sequence[str], mark: Mark, own: Iterable[int]
) -> Iterable[list[DayRow]]:
    if lacking := next((name for name in columns if column_key(name) not in table.columns), None):
        raise TableError(Fault(f"the header lacks the column {lacking}", table.header_row))
    days = read_days(table, day_column, series.options)
    cells = list(zip(*series.numbers(table, columns, mark).values(), strict=True))
    rows: dict[date, list[DayRow]] = defaultdict(list)
    for position in own:
        if (day := days[position]) is not None:
            rows[day].append(DayRow(table.rows[position], day, cells[position]))
    return rows.values()
