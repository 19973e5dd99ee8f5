"""Gathering one GCP's slot energies from a table's cells, under the rules that all layouts share (MTR-4, MTR-5)."""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import TypeVar

from flexledger.devices.frames import CLOCK_SKEW_S, MAX_WH
from flexledger.register.calendar import SLOT_S
from flexledger.register.dso_readings.models import Flow, Meter
from flexledger.register.dso_readings.options import Mark, Options, Unit
from flexledger.register.dso_readings.statement import MAX_SLOTS
from flexledger.register.units import kilo, rfc3339
from flexledger.register.values import GCP_ID
from flexledger.tables import Fault, Table, TableError
from flexledger.tables.cells import quoted
from flexledger.tables.limits import check_count

# A wrong unit or a lost decimal mark multiplies by 1,000, and no connection carries this many times its contract.
EXCESS = 10
PODS_NAMED = 3

Value = TypeVar("Value")


class Series:
    def __init__(self, meter: Meter, options: Options) -> None:
        self.meter = meter
        self.options = options
        self.wh: dict[Flow, dict[int, int]] = {flow: {} for flow in Flow}
        self.other_pods: set[str] = set()
        self.notes: list[str] = []
        self.breaks_mtr_4 = False
        self._rows: dict[Flow, dict[int, int]] = {flow: {} for flow in Flow}

    def own_rows(self, table: Table, column: str) -> list[int]:
        """The positions, in the table, of this GCP's rows."""
        own = []
        for position, (row, text) in enumerate(zip(table.rows, table.texts(column), strict=True)):
            pod = (text or "").upper()
            if pod == self.meter.gcp_id:
                own.append(position)
            elif GCP_ID.fullmatch(pod):
                self.other_pods.add(pod)
            else:
                table.refuse(row, column, f"{quoted(text)} is not a POD code" if text else "the POD code is missing")
        if self.other_pods and not own:
            raise self.foreign(self.other_pods)
        return own

    def foreign(self, pods: set[str]) -> TableError:
        named = ", ".join(sorted(pods)[:PODS_NAMED]) + (" and others" if len(pods) > PODS_NAMED else "")
        return TableError(Fault(f"the file names {named}, and this import is for {self.meter.gcp_id}"))

    def numbers(self, table: Table, columns: Sequence[str], usual: Mark | None) -> dict[str, list[Decimal | None]]:
        """A layout's `usual` mark settles `1,234`, unless a spreadsheet has put the other one anywhere."""
        mark = self.options.decimal_mark
        if mark is None and usual is not None:
            other = "." if usual is Mark.COMMA else ","
            mark = None if any(other in text for name in columns for text in table.texts(name) if text) else usual
        return table.decimals(columns, decimal_mark=None if mark is None else mark.character)

    def add(
        self, table: Table, row: int, column: str, flow: Flow, start: int, length_s: int, value: Decimal, unit: Unit
    ) -> None:
        exact = unit.wh(value, length_s)
        wh = int(exact.to_integral_value(ROUND_HALF_UP))
        if cause := self._against_mtr_4(start, length_s, exact):
            self.breaks_mtr_4 = True
            table.refuse(row, column, cause)
        elif cause := self._doubt(length_s, exact, wh):
            table.refuse(row, column, f"{value:f} {unit} {cause}")
        else:
            share, remainder = divmod(wh, length_s // SLOT_S)
            for part, slot in enumerate(range(start, start + length_s, SLOT_S)):
                part_wh = share + (part < remainder)
                first_row = self._rows[flow].setdefault(slot, row)
                if self.wh[flow].setdefault(slot, part_wh) != part_wh:
                    table.refuse(row, column, f"row {first_row} has another value for the slot of {rfc3339(slot)}")
            check_count(len(self.wh[flow]), MAX_SLOTS, "slots")

    def _against_mtr_4(self, start: int, length_s: int, exact: Decimal) -> str | None:
        if start % SLOT_S or start < 0:
            return f"the reading starts at {rfc3339(start)}, which is not on a quarter-hour"
        if exact < 0:
            return "a reading cannot be negative; import and export each need a column or a file of their own"
        if exact > MAX_WH:
            return f"a reading is at most {MAX_WH:,} Wh"
        if start + length_s > self.meter.now + CLOCK_SKEW_S:
            return f"the reading ends at {rfc3339(start + length_s)}, and it is now {rfc3339(self.meter.now)}"
        return None

    def _doubt(self, length_s: int, exact: Decimal, wh: int) -> str | None:
        if exact != wh and not self.options.round:
            return "is finer than 1 Wh; give round=true to round it"
        if wh * 3_600 > EXCESS * self.meter.contracted_w * length_s > 0 and not self.options.allow_excess:
            contracted_kw = kilo(self.meter.contracted_w)
            return (
                f"in {length_s // 60} minutes is over {EXCESS} times the contracted {contracted_kw:f} kW;"
                " check the unit and the decimal mark, and that it is no running total, or give allow_excess=true"
            )
        return None


def settled(option: str, stated: Value | None, given: Value | None, choices: str) -> Value:
    """What the file states, or else the user. They may not differ."""
    if stated is not None and given not in (None, stated):
        raise TableError(Fault(f"{option}={given} was given, and the file's {option} is {stated}"))
    value = given if stated is None else stated
    if value is None:
        raise TableError(Fault(f"the file does not say its {option}; give {choices}"))
    return value


def flow_of(stated: Flow | None, options: Options) -> Flow:
    return settled("flow", stated, options.flow, "flow=import or flow=export")
