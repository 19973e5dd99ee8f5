"""Settlements, their revisions and the BSPs' answers, from the ledger's events."""

from flexledger.register.choices import SettlementStatus
from flexledger.register.ids import public_id
from flexledger.register.journal.writer import News
from flexledger.register.market.models import ResultStatus
from flexledger.register.market.tables import ResultRow
from flexledger.register.projection import Change, Handlers
from flexledger.register.settlement.tables import SettlementRow
from flexledger.register.units import euros


def settled(change: Change) -> None:
    event, session = change.event, change.session
    result = session.get_one(ResultRow, event["result"])
    previous = session.get(SettlementRow, (result.number, event["revision"] - 1))
    if previous is not None:
        previous.is_latest = False
    settlement = SettlementRow(
        **{field: event[field] for field in ("result", "revision", "last_batch", "amount_cents", "document")},
        bsp=result.bsp,
        buyer=result.buyer,
        difference_cents=event["amount_cents"] - (previous.amount_cents if previous else 0),
        settled_at=event.block.time,
        status=SettlementStatus.OPEN,
    )
    session.add(settlement)
    result.status = ResultStatus.SETTLED
    result.stamp(event)
    _tell(change, settlement, "settlement.revised" if previous else "result.settled")


def answered(change: Change) -> None:
    settlement = change.session.get_one(SettlementRow, (change.event["result"], change.event["revision"]))
    settlement.status = SettlementStatus.of(change.event["status"])
    settlement.reason = change.document.get("reason")
    _tell(change, settlement, f"settlement.{settlement.status}")


def _tell(change: Change, settlement: SettlementRow, kind: str) -> None:
    settlement.stamp(change.event)
    result_id = public_id("result", settlement.result)
    details = {
        "result_id": result_id,
        "revision": settlement.revision,
        "amount_eur": str(euros(settlement.amount_cents)),
        "difference_eur": str(euros(settlement.difference_cents)),
    }
    change.tell(News(kind, result_id, [settlement.bsp, settlement.buyer], details, for_tso=False))


HANDLERS: Handlers = {"ResultSettled": settled, "SettlementAnswered": answered}
