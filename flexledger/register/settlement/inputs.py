"""What the pure settlement functions need, drawn from the read model."""

from collections.abc import Iterable, Mapping

from sqlalchemy import bindparam
from sqlmodel import Session, col, select

from flexledger.register.choices import Direction
from flexledger.register.market.models import ResultStatus
from flexledger.register.market.tables import HoldRow, ResultRow
from flexledger.register.metering.net import net_wh
from flexledger.register.resources.tables import ResourceRow
from flexledger.register.settlement.delivery import Hold, Order

ACTIVATIONS = select(HoldRow.start, HoldRow.end).where(
    col(HoldRow.resource) == bindparam("resource"),
    col(HoldRow.end) > bindparam("start"),
    col(HoldRow.start) < bindparam("end"),
)


class Inputs:
    """One result, the earlier ones that draw before it, and the readings up to an anchored batch."""

    def __init__(self, session: Session, result: ResultRow, last_batch: int, last_frame: int) -> None:
        self._session = session
        self._anchored = last_batch, last_frame
        self.resources: dict[str, int] = {}
        overlapping = select(ResultRow).where(
            ResultRow.group == result.group,
            ResultRow.end > result.start,
            ResultRow.start < result.end,
            ResultRow.number < result.number,
            ResultRow.status != ResultStatus.CANCELLED,
        )
        self.order = self._order(result)
        self.earlier = [self._order(row) for row in session.exec(overlapping.order_by(col(ResultRow.number))).all()]

    def net_wh(self, gcp_id: str, start: int, end: int) -> Mapping[int, int]:
        return net_wh(self._session, self.resources[gcp_id], start, end, *self._anchored)

    def activations(self, gcp_id: str, start: int, end: int) -> Iterable[tuple[int, int]]:
        window = {"resource": self.resources[gcp_id], "start": start, "end": end}
        return [(since, until) for since, until in self._session.connection().execute(ACTIVATIONS, window)]

    def _order(self, result: ResultRow) -> Order:
        held = self._session.exec(
            select(ResourceRow.gcp_id, HoldRow.resource, HoldRow.start, HoldRow.end)
            .join(HoldRow, col(HoldRow.resource) == ResourceRow.number)
            .where(HoldRow.result == result.number)
        ).all()
        self.resources.update((gcp_id, resource) for gcp_id, resource, _, _ in held)
        return Order(
            result_id=result.number,
            direction="up" if result.direction == Direction.UP else "down",
            start=result.start,
            end=result.end,
            quantity_w=result.quantity_w,
            price_cents_mwh=result.price_cents_mwh,
            availability_cents_mw_h=result.availability_cents_mw_h,
            holds=[Hold(gcp_id, start, end) for gcp_id, _, start, end in held],
        )
