"""Requests and answers about market results."""

from datetime import datetime
from decimal import Decimal
from typing import Self

from pydantic import BaseModel, Field, model_validator

from flexledger.register.choices import Choice, Direction, Market
from flexledger.register.values import (
    Figure,
    GroupKw,
    Label,
    LedgerRef,
    Money,
    Name,
    PartyCode,
    PerimeterIds,
    Price,
    Request,
    SlotTime,
)


class ResultStatus(Choice):
    RECORDED = "recorded"
    SETTLED = "settled"


class NewResult(Request):
    bsp_code: PartyCode
    group_id: Label | None = None
    group_name: Label | None = None
    request_id: Name
    direction: Direction
    start: SlotTime
    end: SlotTime
    quantity_kw: GroupKw
    price_eur_mwh: Price = Decimal("0.00")
    availability_price_eur_mw_h: Price = Decimal("0.00")
    product: Label | None = None
    perimeter_ids: PerimeterIds | None = Field(None, description="Draw only on the members in these perimeters.")

    @model_validator(mode="after")
    def _names_a_group(self) -> Self:
        if self.group_id is None and self.group_name is None:
            raise ValueError("give group_id or group_name")
        return self


class Share(BaseModel):
    dso_code: str
    perimeter_id: str
    quantity_kw: Figure


class Result(BaseModel):
    """A DSO that is not the buyer sees no prices, and only the members and shares on its own grid."""

    id: str
    bsp_code: str
    buyer_code: str
    group_id: str
    group_name: str
    market: Market
    request_id: str
    direction: Direction
    start: datetime
    end: datetime
    quantity_kw: Figure
    price_eur_mwh: Money | None
    availability_price_eur_mw_h: Money | None
    product: str
    status: ResultStatus
    held_gcp_ids: list[str]
    shares: list[Share]
    ledger: LedgerRef
