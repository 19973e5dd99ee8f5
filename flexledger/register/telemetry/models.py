"""Answers about samples, reactive energy, health and the chain of a device's frames."""

from datetime import datetime

from pydantic import BaseModel, Field


class Sample(BaseModel):
    time: datetime
    power_w: int | None = Field(description="Withdrawal is positive.")
    voltage_mv: int | None
    frequency_mhz: int | None


class ReactiveReading(BaseModel):
    start: datetime
    import_varh: int
    export_varh: int


class HealthReport(BaseModel):
    seq: int
    frame_id: str
    received_at: datetime
    healthy: bool = Field(description="The meter is ok, and the queue is below 80% of its bound.")
    report: dict[str, bool | int | str | None]


class BrokenLink(BaseModel):
    """A frame whose `prev` is not the id of the frame before it."""

    seq: int
    frame_id: str
    prev: str
    expected_prev: str
