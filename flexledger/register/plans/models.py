"""Requests and answers about declared plans."""

from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field

from flexledger.register.plans.statement import MAX_SLOTS, MAX_WH
from flexledger.register.values import LedgerRef, Request, SlotTime, exact

NetWh = Annotated[int, BeforeValidator(exact("Wh", "1", MAX_WH, signed=True))]


class NewPlan(Request):
    start: SlotTime
    net_wh: list[NetWh] = Field(
        min_length=1, max_length=MAX_SLOTS, description="Import less export, for each quarter-hour from the start."
    )


class Plan(BaseModel):
    id: str
    gcp_id: str
    start: datetime
    end: datetime
    net_wh: list[int]
    declared_at: datetime
    ledger: LedgerRef
