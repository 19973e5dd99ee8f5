"""The SII's PDO2G flow: XML with an `Ea` element for each day. A fault's row is its line."""

import re
from dataclasses import dataclass, field
from datetime import date
from xml.parsers import expat

from flexledger.adapters.meter_files.day_rows import DayPlacer, DayRow, Part
from flexledger.adapters.meter_files.italian import refuse_contrary, slots_of
from flexledger.adapters.meter_files.series import Series, flow_of
from flexledger.register.calendar import SLOTS_PER_DAY
from flexledger.register.dso_readings.models import Flow
from flexledger.register.dso_readings.options import OPTION_NAMES, Mark
from flexledger.register.values import GCP_ID
from flexledger.tables import Fault, Table, TableError
from flexledger.tables.cells import Cell, Record, clean_text, quoted
from flexledger.tables.limits import check_count

ROOT = "FlussoMisure"
CELLS = [f"E{cell + 1}" for cell in range(SLOTS_PER_DAY)]
PARTS = {"0": Part.WHOLE, "1": Part.SPRING, "2": Part.SUMMER_TIME, "3": Part.WINTER_TIME}
MAX_DEPTH = 32
MAX_ELEMENTS = 2_000_000
# Of one DatiPod, and of the GCP in all: over 27 years.
MAX_CURVES = 10_000
_FIELDS = ("Pod", "MeseAnno", "TipoDato", "Validato")
_DAY = re.compile(r"(\d\d?)/(\d\d?)/(\d{4})", re.ASCII)
_CELL = re.compile(r"E\d+", re.ASCII)


@dataclass(slots=True)
class _Curve:
    line: int
    attributes: dict[str, str]
    day: str = ""


@dataclass(slots=True)
class _DatiPod:
    line: int
    fields: dict[str, str] = field(default_factory=dict)
    curves: list[_Curve] = field(default_factory=list)


class _Parser:
    """Keeps only this GCP's curves: one file may have thousands of PODs."""

    def __init__(self, series: Series) -> None:
        self.own: list[_DatiPod] = []
        self._series = series
        self._path: list[str] = []
        self._text: list[str] = []
        self._current = _DatiPod(0)
        self._elements = self._curves = self._blank_lines = 0
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartDoctypeDeclHandler = self._doctype
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._text.append

    def parse(self, text: str) -> None:
        xml = text.lstrip()
        self._blank_lines = text.count("\n", 0, len(text) - len(xml))
        try:
            self._expat.Parse(xml, True)
        except expat.ExpatError as error:
            raise self._fault(f"the XML is not well-formed: {expat.ErrorString(error.code)}") from None

    @property
    def _line(self) -> int:
        return self._expat.CurrentLineNumber + self._blank_lines

    def _fault(self, cause: str) -> TableError:
        return TableError(Fault(cause, self._line))

    def _doctype(self, *_: object) -> None:
        """Entities and references to other files can only be declared in one."""
        raise self._fault("the XML has a DOCTYPE, which a meter file may not have")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._path.append(name.rpartition(":")[2])
        self._text.clear()
        self._elements += 1
        check_count(self._elements, MAX_ELEMENTS, "elements")
        check_count(len(self._path), MAX_DEPTH, "nested elements")
        if self._path[0] != ROOT:
            raise self._fault(f"the XML begins with {quoted(name)}, and a PDO2G file with {ROOT}")
        if self._path[1:] == ["DatiPod"]:
            self._current = _DatiPod(self._line)
        elif self._is_curve():
            self._current.curves.append(_Curve(self._line, attributes))
            check_count(len(self._current.curves), MAX_CURVES, "days for one POD")

    def _end(self, _: str) -> None:
        text = "".join(self._text).strip()
        self._text.clear()
        if self._is_curve():
            self._current.curves[-1].day = text
        elif self._path[1:] == ["DatiPod"]:
            self._close()
        elif self._path[1:2] == ["DatiPod"] and self._path[-1] in _FIELDS:
            name = self._path[-1]
            if self._current.fields.setdefault(name, text) != text and name in ("Pod", "MeseAnno"):
                raise self._fault(f"one DatiPod has two different {name} elements")
        self._path.pop()

    def _is_curve(self) -> bool:
        return self._path[1:] in (["DatiPod", "Misura", "Ea"], ["DatiPod", "Curva", "Ea"])

    def _close(self) -> None:
        pod = self._current.fields.get("Pod", "").upper()
        if not GCP_ID.fullmatch(pod):
            raise TableError(Fault(f"{quoted(pod)} is not a POD code", self._current.line, "Pod"))
        if pod != self._series.meter.gcp_id:
            self._series.other_pods.add(pod)
            return
        self.own.append(self._current)
        self._curves += len(self._current.curves)
        check_count(self._curves, MAX_CURVES, "days for one POD")


def read_pdo2g(text: str, series: Series) -> None:
    parser = _Parser(series)
    parser.parse(text)
    if series.other_pods and not parser.own:
        raise series.foreign(series.other_pods)
    refuse_contrary(series.options)
    curves = [(pod, curve) for pod in parser.own for curve in pod.curves]
    records = [Record(curve.line, _cells(curve)) for _, curve in curves]
    table = Table(Record(0, [*CELLS]), records, OPTION_NAMES)
    placer = DayPlacer(table, CELLS, series, flow_of(Flow.IMPORT, series.options))
    rows = zip(*series.numbers(table, CELLS, Mark.COMMA).values(), strict=True)
    for (pod, curve), kwh in zip(curves, rows, strict=True):
        if (day := _day(table, pod, curve)) and (part := _part(table, curve, day)):
            placer.place(DayRow(curve.line, day, kwh), part)
    if table.faults:
        raise TableError(*table.faults)
    if unsure := sum(pod.fields.get("TipoDato") == "S" or pod.fields.get("Validato") == "N" for pod, _ in curves):
        series.notes.append(f"The file marks {unsure:,} day(s) as estimated or not validated. They count all the same.")


def _cells(curve: _Curve) -> list[Cell]:
    return [clean_text(curve.attributes.get(name, "")) for name in CELLS]


def _day(table: Table, pod: _DatiPod, curve: _Curve) -> date | None:
    month = pod.fields.get("MeseAnno", "")
    try:
        if (parts := _DAY.fullmatch(f"{curve.day}/{month}")) and 1970 < int(parts[3]) < 2200:
            return date(int(parts[3]), int(parts[2]), int(parts[1]))
    except ValueError:
        pass
    table.refuse(curve.line, "Ea", f"{quoted(curve.day)} is not a day of MeseAnno {quoted(month)}, which is MM/YYYY")
    return None


def _part(table: Table, curve: _Curve, day: date) -> Part | None:
    for name in curve.attributes.keys() - CELLS:
        if _CELL.fullmatch(name):
            table.refuse(curve.line, name[:8], "a day's quarter-hours are E1 to E96")
    flag, day_slots = curve.attributes.get("Dst", "0").strip(), len(slots_of(day))
    fitting = {code: part for code, part in PARTS.items() if part.day_slots == day_slots}
    if flag not in fitting:
        table.refuse(curve.line, "Dst", f"{day} has {day_slots} slots, so Dst must be {' or '.join(fitting)}")
    return fitting.get(flag)
