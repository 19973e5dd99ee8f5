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


class ClockSetting(Request):
    now: Instant


class PublishedCalendar(BaseModel):
    start: datetime
    end: datetime
    ledger: LedgerRef
