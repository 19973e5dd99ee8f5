"""Settling a result from anchored readings (SET-1 to 3)."""

import threading

from sqlmodel import Session, col, select

from flexledger.register.caller import Caller
from flexledger.register.choices import Role
from flexledger.register.core import Core
from flexledger.register.documents import seal
from flexledger.register.errors import Conflict, Forbidden, NotFound
from flexledger.register.market.models import ResultStatus
from flexledger.register.market.tables import ResultRow
from flexledger.register.market.views import require_result
from flexledger.register.metering.anchoring import Anchoring, last_batch
from flexledger.register.settings.projection import calendar_in
from flexledger.register.settlement.delivery import WAIT_S, measure, missing_readings
from flexledger.register.settlement.inputs import Inputs
from flexledger.register.settlement.models import Settlement
from flexledger.register.settlement.tables import SettlementRow
from flexledger.register.settlement.views import settlement_view
from flexledger.register.units import rfc3339


class Settlements:
    def __init__(self, core: Core, anchoring: Anchoring) -> None:
        self._core = core
        self._anchoring = anchoring
        # Python computes one at a time anyway, and this way two askers get one settlement.
        self._settling = threading.Lock()

    def settle(self, caller: Caller, result_id: str) -> tuple[Settlement, bool]:
        """The settlement, and whether this call made it."""
        with self._settling:
            with self._core.db.read() as session:
                result = require_result(session, caller, result_id)
                if result.buyer != caller.party:
                    raise Forbidden("Only the result's buyer settles it.", "SET-1")
                is_new = _latest(session, result) is None
            if is_new:
                self._settle(caller, result)
        return self.get(caller, result_id), is_new

    def get(self, caller: Caller, result_id: str) -> Settlement:
        with self._core.db.read() as session:
            return settlement_view(session, *require_settlement(session, caller, result_id))

    def _settle(self, caller: Caller, result: ResultRow) -> None:
        now = self._core.chain.now()
        if result.status == ResultStatus.CANCELLED:
            raise Conflict("The result was cancelled.", "SET-1")
        if now < result.end:
            raise Conflict(f"The result ends at {rfc3339(result.end)}; it is now {rfc3339(now)}.", "SET-1")
        self._anchoring.anchor_pending()
        with self._core.db.read() as session:
            batch, last_frame = last_batch(session)
            inputs = Inputs(session, result, batch, last_frame)
            if missing := awaited(inputs, now):
                gcp_id, slot = missing[0]
                raise Conflict(
                    f"The settlement waits for {len(missing)} reading(s), the first of {gcp_id} in the slot of "
                    f"{rfc3339(slot)}. From {rfc3339(result.end + WAIT_S)} they count as zero delivery.",
                    "SET-1",
                )
            report = measure(inputs.order, inputs.earlier, inputs, calendar_in(session))
        document = seal("settlement", report=report)
        moved_w = [slot["moved_w"] for slot in report["slots"]]
        call = self._core.contracts.call("Settlements", "settle", result.number, batch, moved_w, document.hash)
        self._core.write(caller, call, document)


def awaited(inputs: Inputs, now: int) -> list[tuple[str, int]]:
    """The readings that a settlement still waits for (SET-1)."""
    return [] if now >= inputs.order.end + WAIT_S else missing_readings(inputs.order, inputs.earlier, inputs)


def require_settlement(session: Session, caller: Caller, result_id: str) -> tuple[ResultRow, SettlementRow]:
    """It holds readings, so it is for its two sides and the auditor alone (PTY-3)."""
    result = require_result(session, caller, result_id)
    is_entitled = caller.role == Role.AUDITOR or caller.party in (result.bsp, result.buyer)
    if not is_entitled or (settlement := _latest(session, result)) is None:
        raise NotFound("The result has no settlement.")
    return result, settlement


def _latest(session: Session, result: ResultRow) -> SettlementRow | None:
    query = select(SettlementRow).where(SettlementRow.result == result.number)
    return session.exec(query.order_by(col(SettlementRow.revision).desc()).limit(1)).first()
