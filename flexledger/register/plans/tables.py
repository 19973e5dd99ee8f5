"""The plans that BSPs have declared."""

from sqlalchemy import Index

from flexledger.register.columns import Recorded, big, json, key


class PlanRow(Recorded, table=True):
    __tablename__ = "plan"
    __table_args__ = (Index("ix_plan_resource_end", "resource", "end"),)

    number: int = key()
    resource: int = big()
    bsp: int = big()
    start: int = big()
    end: int = big()
    first_result: int = big()
    net_wh: list[int] = json()
