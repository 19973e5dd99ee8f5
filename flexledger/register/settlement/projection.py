"""Settlements, from the ledger's events."""

from flexledger.register.ids import public_id
from flexledger.register.journal.writer import News
from flexledger.register.market.models import ResultStatus
from flexledger.register.market.tables import ResultRow
from flexledger.register.projection import Change, Handlers
from flexledger.register.settlement.tables import SettlementRow
from flexledger.register.units import euros


def settled(change: Change) -> None:
    event = change.event
    settlement = SettlementRow(**{field: event[field] for field in FIELDS})
    settlement.stamp(event)
    change.session.add(settlement)
    result = change.session.get_one(ResultRow, event["result"])
    result.status = ResultStatus.SETTLED
    result.stamp(event)
    result_id = public_id("result", result.number)
    details = {
        "result_id": result_id,
        "revision": settlement.revision,
        "amount_eur": str(euros(settlement.amount_cents)),
    }
    change.tell(News("result.settled", result_id, [result.bsp, result.buyer], details, for_tso=False))


FIELDS = ("result", "revision", "last_batch", "amount_cents", "document")
HANDLERS: Handlers = {"ResultSettled": settled}
