"""Importing a meter file as new versions of a GCP's readings (MTR-6)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from sqlmodel import Session, col, func, select

from flexledger.ledger import merkle
from flexledger.ledger.contracts import NO_DOCUMENT, Call
from flexledger.register.caller import Caller
from flexledger.register.choices import GcpType
from flexledger.register.core import Core, Written
from flexledger.register.dso_readings.models import Flow, Import, Meter, MeterFile, OtherFlow
from flexledger.register.dso_readings.statement import Slot, Statement
from flexledger.register.dso_readings.tables import DsoReadingRow, ImportRow
from flexledger.register.ids import public_id
from flexledger.register.metering.tables import ReadingRow
from flexledger.register.resources.tables import ResourceRow
from flexledger.register.resources.views import require_resource
from flexledger.register.units import instant, kilo

# The flow that a type of GCP does not have. A mixed one has both.
ABSENT_FLOW: Mapping[str, Flow] = {GcpType.CONSUMPTION: Flow.EXPORT, GcpType.GENERATION: Flow.IMPORT}


@dataclass(slots=True)
class _Comparison:
    """A file's slots, set against the versions in force."""

    starts: list[int]
    changes: list[Slot] = field(default_factory=list)
    corrected: int = 0
    incomplete: int = 0
    covered_by_device: int = 0
    taken_as_zero: Flow | None = None


class DsoImports:
    def __init__(self, core: Core) -> None:
        self._core = core

    def take(
        self, caller: Caller, gcp_id: str, read: Callable[[Meter], MeterFile], other: OtherFlow | None, dry_run: bool
    ) -> Import:
        """`read` is called only once the caller is known to be entitled, as a large file takes seconds."""
        with self._core.db.read() as session:
            resource = require_resource(session, caller, gcp_id)
        editing = self._core.editing("dso_readings", resource.number)
        with editing:
            self._core.check(caller, self._call(resource, self._last_import(resource), NO_DOCUMENT, 1, NO_DOCUMENT))
        file = read(Meter(resource.gcp_id, resource.contracted_w, self._core.chain.now()))
        with editing:
            follows = self._last_import(resource)
            with self._core.db.read() as session:
                comparison = _compare(session, resource, file, other)
            written = None
            if comparison.changes and not dry_run:
                statement = Statement.new(resource.gcp_id, comparison.changes)
                document, root = statement.sealed(file.layout, file.sha256), merkle.root(statement.leaf_hashes())
                call = self._call(resource, follows, root, len(statement.slots), document.hash)
                written = self._core.write(caller, call, document)
        return _answer(resource, file, comparison, dry_run, written)

    def _call(self, resource: ResourceRow, follows: int, root: bytes, size: int, document: bytes) -> Call:
        arguments = resource.on_ledger, follows, root, size, document
        return self._core.contracts.call("Metering", "import_readings", *arguments)

    def _last_import(self, resource: ResourceRow) -> int:
        self._core.outbox.finish_pending()
        with self._core.db.read() as session:
            query = select(func.max(ImportRow.batch)).where(ImportRow.resource == resource.number)
            return session.exec(query).one() or 0


def _compare(session: Session, resource: ResourceRow, file: MeterFile, other: OtherFlow | None) -> _Comparison:
    starts = sorted({start for flow in Flow for start in file.wh[flow]})
    found = _Comparison(starts)
    versions = (
        select(DsoReadingRow.start, DsoReadingRow.import_wh, DsoReadingRow.export_wh)
        .where(DsoReadingRow.resource == resource.number, col(DsoReadingRow.start).between(starts[0], starts[-1]))
        .order_by(col(DsoReadingRow.start), col(DsoReadingRow.batch))
    )
    in_force = {start: (imported, exported) for start, imported, exported in session.exec(versions)}
    zero = next((flow for flow in Flow if not file.wh[flow] and _is_zero(session, resource, flow, other)), None)
    for start in starts:
        before = in_force.get(start, (None, None))
        after = []
        for flow, known in zip(Flow, before, strict=True):
            wh = file.wh[flow].get(start, known)
            if wh is None and flow is zero:
                wh, found.taken_as_zero = 0, flow
            after.append(wh)
        if tuple(after) != before:
            found.changes.append(Slot(start, *after))
        found.corrected += any(known not in (None, wh) for known, wh in zip(before, after, strict=True))
        found.incomplete += None in after
    metered = select(ReadingRow.start).where(
        ReadingRow.resource == resource.number, col(ReadingRow.start).between(starts[0], starts[-1])
    )
    found.covered_by_device = len(set(session.exec(metered)).intersection(starts))
    return found


def _is_zero(session: Session, resource: ResourceRow, flow: Flow, other: OtherFlow | None) -> bool:
    """Whether a flow that the file lacks is zero. The BSP declares a GCP's type, so readings can overrule it."""
    if other is not None:
        return other is OtherFlow.ZERO
    if ABSENT_FLOW.get(resource.gcp_type) is not flow:
        return False
    for table in (DsoReadingRow, ReadingRow):
        wh = col(table.import_wh if flow is Flow.IMPORT else table.export_wh)
        if session.exec(select(wh).where(table.resource == resource.number, wh > 0).limit(1)).first():
            return False
    return True


def _answer(resource: ResourceRow, file: MeterFile, found: _Comparison, dry_run: bool, wrote: Written | None) -> Import:
    def kwh(flow: Flow) -> Decimal | None:
        return kilo(sum(file.wh[flow].values())) if file.wh[flow] else None

    notes = list(file.notes)
    if file.other_pods:
        notes.append(f"The rows of {file.other_pods:,} other POD(s) are left out.")
    if found.taken_as_zero:
        notes.append(f"The file gives no {found.taken_as_zero}, which is recorded as zero where none was known.")
    if found.incomplete:
        notes.append(
            f"{found.incomplete:,} slot(s) have one flow only, and count as gaps until the other is imported. "
            "If the GCP has no such flow, import the file again with other_flow=zero."
        )
    return Import(
        id=None if wrote is None else public_id("import", wrote.event("ReadingsImported")["batch"]),
        gcp_id=resource.gcp_id,
        dry_run=dry_run,
        layout=file.layout,
        flows=[flow for flow in Flow if file.wh[flow]],
        slots=len(found.starts),
        first_slot=instant(found.starts[0]),
        last_slot=instant(found.starts[-1]),
        import_kwh=kwh(Flow.IMPORT),
        export_kwh=kwh(Flow.EXPORT),
        new=len(found.changes) - found.corrected,
        corrected=found.corrected,
        unchanged=len(found.starts) - len(found.changes),
        incomplete=found.incomplete,
        covered_by_device=found.covered_by_device,
        other_pods=file.other_pods,
        notes=notes,
        ledger=None if wrote is None else wrote.ledger,
    )
