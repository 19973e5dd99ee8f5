"""A settlement as both of its sides see it. Energy is net withdrawal: import less export."""

from datetime import datetime

from pydantic import BaseModel, Field

from flexledger.register.choices import Direction
from flexledger.register.values import Figure, LedgerRef, Money


class Slot(BaseModel):
    start: datetime
    baseline_wh: int = Field(description="Summed over the members that have both a baseline and a reading.")
    actual_wh: int
    ordered_kw: Figure
    drawn_earlier_kw: Figure = Field(description="What results recorded earlier took of the members' move.")
    moved_kw: Figure = Field(description="The rest of the move; negative if it went the wrong way.")
    delivered_kw: Figure
    delivered_kwh: Figure
    missing_gcp_ids: list[str]


class DayLeftOut(BaseModel):
    day: str
    reason: str


class BaselineDays(BaseModel):
    day: str
    days_used: list[str]
    days_left_out: list[DayLeftOut]


class Member(BaseModel):
    gcp_id: str
    brp_code: str | None
    baseline_wh: list[int | None] = Field(description="One for each slot, like `actual_wh`.")
    actual_wh: list[int | None]
    delivered_kwh: Figure
    amount_eur: Money
    flags: list[str]
    baselines: list[BaselineDays]


class BrpShare(BaseModel):
    brp_code: str | None
    delivered_kwh: Figure
    amount_eur: Money


class Settlement(BaseModel):
    id: str
    result_id: str
    revision: int
    direction: Direction
    ordered_kwh: Figure
    delivered_kwh: Figure
    amount_eur: Money
    baseline_method: str
    payment_rule: str
    flags: list[str]
    last_batch: int = Field(description="The last batch, of frames or of a DSO's readings, that went into it.")
    inputs_hash: str
    settled_at: datetime
    slots: list[Slot]
    resources: list[Member]
    balance_responsible_parties: list[BrpShare]
    ledger: LedgerRef
