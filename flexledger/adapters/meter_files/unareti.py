"""The export of Unareti and Duereti: a row a quarter-hour, with its UTC offset and both flows."""

from datetime import UTC, date, datetime, time, timedelta

from flexledger.adapters.meter_files.clock import read_clock
from flexledger.adapters.meter_files.italian import ROME, read_days, refuse_contrary, slots_of
from flexledger.adapters.meter_files.series import Series, flow_of
from flexledger.register.calendar import SLOT_S, SLOTS_PER_DAY
from flexledger.register.dso_readings.models import Flow
from flexledger.register.dso_readings.options import Mark, Unit
from flexledger.register.units import seconds
from flexledger.tables import Fault, Table, TableError

FLAG = "fl_ora_legale"
UNARETI = ("pod", "data", "ora", FLAG)
ENERGY = {
    "attiva_prelevata": Flow.IMPORT,
    "consumo_attiva_prelevata": Flow.IMPORT,
    "attiva_immessa": Flow.EXPORT,
}


def read_unareti(table: Table, series: Series) -> None:
    refuse_contrary(series.options)
    columns = [name for name in ENERGY if name in table.columns]
    if not columns:
        raise TableError(Fault("the header has neither ATTIVA_PRELEVATA nor ATTIVA_IMMESSA", table.header_row))
    if len(columns) == 1:
        flow_of(ENERGY[columns[0]], series.options)
    own = series.own_rows(table, "pod")
    days, clocks = read_days(table, "data", series.options), read_clock(table, "ora", packed=True)
    flags, kwh = table.decimals([FLAG])[FLAG], series.numbers(table, columns, Mark.COMMA)
    for position in own:
        row, day, clock, flag = table.rows[position], days[position], clocks[position], flags[position]
        values = {name: value for name in columns if (value := kwh[name][position]) is not None}
        if day is None or clock is None or not values:
            continue
        if flag in (1, 2) and flag is not None and (start := _start(day, clock, int(flag))) is not None:
            for name, value in values.items():
                series.add(table, row, name, ENERGY[name], start, SLOT_S, value, Unit.KWH)
        # The days of a clock change are padded with zeros, under times that never were.
        elif any(values.values()) or len(slots_of(day)) == SLOTS_PER_DAY:
            table.refuse(row, FLAG, "this is not the UTC offset of Italy at that time: 1 in winter, 2 in summer")


def _start(day: date, clock: int, offset_hours: int) -> int | None:
    offset = timedelta(hours=offset_hours)
    start = datetime.combine(day, time(), UTC) + timedelta(seconds=clock) - offset
    return seconds(start) if start.astimezone(ROME).utcoffset() == offset else None
