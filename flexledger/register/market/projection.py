"""Market results, from the ledger's events."""

from sqlalchemy import insert

from flexledger.register.choices import Direction
from flexledger.register.groups.tables import GroupRow
from flexledger.register.groups.views import members_of
from flexledger.register.market.models import ResultStatus
from flexledger.register.market.packing import seats_in, shares_in
from flexledger.register.market.products import DEFAULT_PRODUCT
from flexledger.register.market.tables import HoldRow, ResultRow, ShareRow
from flexledger.register.projection import Change, Handlers


def recorded(change: Change) -> None:
    event, order = change.event, change.event["order"]
    result = ResultRow(
        number=event["result"],
        group=order["group"],
        bsp=change.session.get_one(GroupRow, order["group"]).bsp,
        buyer=event["by"],
        request_id=change.document.get("request_id", ""),
        direction=Direction.of(order["direction"]),
        start=order["start"],
        end=order["end"],
        quantity_w=order["quantity_w"],
        price_cents_mwh=order["price_cents_mwh"],
        availability_cents_mw_h=order["availability_cents_mw_h"],
        product=DEFAULT_PRODUCT,
        status=ResultStatus.RECORDED,
    )
    result.stamp(event)
    change.session.add(result)
    _hold(change, result)


def _hold(change: Change, result: ResultRow) -> None:
    members = members_of(change.session, result.group)
    period = {"result": result.number, "start": result.start, "end": result.end}
    held = (members[seat] for seat in seats_in(change.event["held"]))
    change.session.exec(
        insert(HoldRow), params=[period | {"resource": r.number, "dso": r.dso, "brp_code": r.brp_code} for r in held]
    )
    change.session.add_all(
        ShareRow(result=result.number, perimeter=perimeter, share_w=share_w)
        for perimeter, share_w in shares_in(change.event["shares"]).items()
    )


HANDLERS: Handlers = {"ResultRecorded": recorded}
