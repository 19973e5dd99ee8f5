"""Dynamic lights as they were sent. What is in force at any time is worked out from these."""

from sqlalchemy import Index

from flexledger.register.columns import Recorded, big, json, key


class LightRow(Recorded, table=True):
    __tablename__ = "light"
    __table_args__ = (Index("ix_light_track", "perimeter", "direction", "end"),)

    number: int = key()
    perimeter: int = big()
    direction: str
    # A standing default is one step that never ends.
    is_default: bool
    start: int = big()
    end: int = big()
    step_s: int = big()
    effective_from: int = big()
    capabilities_w: list[int] = json()
    motivations: list[str | None] = json()
