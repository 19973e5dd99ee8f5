"""Requests and answers about products."""

from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field

from flexledger.register.choices import Direction
from flexledger.register.values import Duration, Figure, GroupKw, Label, LedgerRef, Remark, Request

# Every buyer has it: it asks nothing of a group, and is scheduled, `historic-mean/1` and `linear`.
DEFAULT_PRODUCT = "congestion"

ProductName = Annotated[Label, AfterValidator(str.lower)]


class NewProduct(Request):
    name: ProductName
    description: Remark | None = None
    directions: list[Direction] = Field(default_factory=lambda: list(Direction), min_length=1, max_length=2)
    min_power_kw: GroupKw = Decimal(0)
    activation_s: Duration = Field(default=0, description="The longest that a group may take to respond; 0 for any.")
    duration_s: Duration = Field(default=0, description="How long a group must be able to deliver; 0 for any.")


class Product(BaseModel):
    id: str
    buyer_code: str
    name: str
    description: str | None
    directions: list[Direction]
    min_power_kw: Figure
    activation_s: int
    duration_s: int
    ledger: LedgerRef
