"""A plain table of times and values."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

from flexledger.adapters.meter_files import headings
from flexledger.adapters.meter_files.intervals import read_intervals
from flexledger.adapters.meter_files.series import Series, flow_of, settled
from flexledger.register.dso_readings.models import Flow
from flexledger.tables import Table
from flexledger.tables.cells import quoted

Meaning = TypeVar("Meaning")

_UNITS = "unit=Wh, kWh or MWh for energy, or unit=W, kW or MW for mean power"


def read_plain(table: Table, series: Series) -> None:
    options = series.options
    times = headings.time_columns(table, options)
    columns = headings.value_columns(table, options, times)
    pod_column = headings.first_of(table, headings.PODS)
    own = range(len(table.rows)) if pod_column is None else series.own_rows(table, pod_column)
    row_flows = _stated(table, headings.FLOW_COLUMNS, headings.FLOW_WORDS)
    row_units = _stated(table, headings.UNIT_COLUMNS, headings.UNIT_WORDS)
    runs: dict[Flow | None, list[int]] = defaultdict(list)
    for position in own:
        runs[row_flows[position]].append(position)
    intervals = read_intervals(table, times, options, list(runs.values()))
    has_both = len(columns) == len(Flow) or runs.keys() >= set(Flow)
    for column, values in series.numbers(table, columns, None).items():
        column_flow = headings.meaning_of(column, headings.FLOW_WORDS)
        column_unit = headings.meaning_of(column, headings.UNIT_WORDS)
        for position, (start, length_s) in intervals.items():
            stated = row_flows[position] or column_flow
            if (value := values[position]) is not None:
                flow = stated if has_both and stated else flow_of(stated, options)
                unit = settled("unit", row_units[position] or column_unit, options.unit, _UNITS)
                series.add(table, table.rows[position], column, flow, start, length_s, value, unit)


def _stated(table: Table, names: tuple[str, ...], meanings: Mapping[str, Meaning]) -> Sequence[Meaning | None]:
    """What each row says in a column of one of those names, if the file has one."""
    if (column := headings.first_of(table, names)) is None:
        return [None] * len(table.rows)
    texts = table.texts(column)
    known = {text: headings.meaning_of(text or "", meanings) for text in set(texts)}
    for row, text in zip(table.rows, texts, strict=True):
        if text is not None and known[text] is None:
            choices = ", ".join(dict.fromkeys(map(str, meanings.values())))
            table.refuse(row, column, f"{quoted(text)} is none of {choices}")
    return [known[text] for text in texts]
