"""Settlements, from the ledger's events."""

from flexledger.register.market.models import ResultStatus
from flexledger.register.market.tables import ResultRow
from flexledger.register.projection import Change, Handlers
from flexledger.register.settlement.tables import SettlementRow


def settled(change: Change) -> None:
    event = change.event
    settlement = SettlementRow(**{field: event[field] for field in FIELDS})
    settlement.stamp(event)
    change.session.add(settlement)
    result = change.session.get_one(ResultRow, event["result"])
    result.status = ResultStatus.SETTLED
    result.stamp(event)


FIELDS = ("result", "revision", "last_batch", "amount_cents", "document")
HANDLERS: Handlers = {"ResultSettled": settled}
