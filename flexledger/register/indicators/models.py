"""The indicators of a period. A share or a mean of nothing is null."""

from datetime import datetime

from pydantic import BaseModel, Field

from flexledger.register.values import Figure, Money


class Spread(BaseModel):
    mean: Figure
    median: Figure
    p95: Figure = Field(description="The least value that 95 % of them do not exceed.")
    max: Figure


class Decisions(BaseModel):
    requested: int
    decided: int
    passed: int
    success_percent: Figure | None
    duration_s: Spread | None


class Participants(BaseModel):
    buyers: int
    bsps: int
    groups: int
    resources: int


class Volumes(BaseModel):
    needs: int
    requested_kw: Figure
    requested_kwh: Figure
    offers: int
    offered_kw: Figure
    offered_kwh: Figure
    results: int
    awarded_kw: Figure
    awarded_kwh: Figure
    settled: int = Field(description="The results whose settlement the caller sees. What follows is over these.")
    ordered_kwh: Figure
    delivered_kw: Figure
    delivered_kwh: Figure
    delivered_percent: Figure | None
    cost_eur: Money
    cost_eur_mwh: Money | None
    tracking_error_percent: Figure | None


class ByDirection(BaseModel):
    """Null where nothing was requested, offered or awarded."""

    up: Volumes | None
    down: Volumes | None
    both: Volumes | None = Field(description="Frequency reserve, whose delivery is the reserve that it held.")


class Responses(BaseModel):
    setpoints: int
    answered: int
    answered_before_issue: int = Field(description="By the device's clock, which is then wrong. Left out of `time_ms`.")
    time_ms: Spread | None


class Indicators(BaseModel):
    start: datetime
    end: datetime
    static_lights: Decisions
    group_qualifications: Decisions
    participants: Participants
    active: ByDirection
    reactive: ByDirection = Field(description="Read var for W throughout.")
    cost_eur: Money
    response: Responses
