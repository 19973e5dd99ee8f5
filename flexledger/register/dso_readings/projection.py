"""DSOs' readings, from the ledger's events and their documents."""

import logging

from sqlalchemy import insert

from flexledger.register.dso_readings.statement import Statement, StatementError
from flexledger.register.dso_readings.tables import DsoReadingRow, ImportRow
from flexledger.register.ids import public_id
from flexledger.register.journal.writer import News
from flexledger.register.projection import Change, Handlers
from flexledger.register.resources.projection import resource_of
from flexledger.register.settlement.late import note_readings

logger = logging.getLogger(__name__)


def imported(change: Change) -> None:
    event, document = change.event, change.document
    resource = resource_of(change.session, event["resource"])
    row = ImportRow(
        batch=event["batch"], resource=resource.number, dso=event.by, root=event["root"], document=event["document"]
    )
    row.stamp(event)
    change.session.add(row)
    try:
        statement = Statement.read(document)
        statement.check(event, resource.gcp_id)
    except StatementError as error:
        logger.warning("the readings of batch %d do not count, because of its document: %s", row.batch, error)
        return
    row.layout, row.file_sha256 = str(document.get("layout", "")), str(document.get("file_sha256", ""))
    versions = [{"resource": row.resource, "batch": row.batch, **slot._asdict()} for slot in statement.slots]
    change.session.connection().execute(insert(DsoReadingRow), versions)
    note_readings(change.session, {row.resource: min(slot.start for slot in statement.slots)}, event.block.time)
    details = {"import_id": public_id("import", row.batch), "gcp_id": resource.gcp_id}
    change.tell(News("readings.imported", details["import_id"], [resource.bsp, event.by], details, for_tso=False))


HANDLERS: Handlers = {"ReadingsImported": imported}
