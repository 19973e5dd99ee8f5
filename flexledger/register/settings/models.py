"""Requests and answers about the ledger as a whole."""

from datetime import datetime

from pydantic import BaseModel, Field

from flexledger.register.values import Instant, LedgerRef, Request


class LedgerHead(BaseModel):
    ledger_id: str
    block_number: int
    block_hash: str
    time: datetime = Field(description="The head block's time.")
    now: datetime = Field(description="The time by which a write would be judged now.")
    sandbox: bool
    zone: str
    holiday_country: str


class MarketSettings(Request):
    global_results_from_hour: int | None = Field(
        ge=0, le=23, strict=True, description="The local hour of D-1 before which no global result for day D is taken."
    )


class RecordedSettings(MarketSettings):
    ledger: LedgerRef | None = Field(description="Only in the answer to a change.")


class ClockSetting(Request):
    now: Instant


class PublishedCalendar(BaseModel):
    start: datetime
    end: datetime
    ledger: LedgerRef
