"""How a plan looks to a caller, and which plans count for a result."""

from sqlalchemy import bindparam
from sqlmodel import Session, col, select

from flexledger.register.ids import public_id
from flexledger.register.plans.models import Plan
from flexledger.register.plans.tables import PlanRow
from flexledger.register.settlement.baseline.estimate import DeclaredPlan
from flexledger.register.units import instant

FIXED_BEFORE = (
    select(PlanRow.number, PlanRow.start, PlanRow.net_wh)
    .where(col(PlanRow.resource) == bindparam("resource"), col(PlanRow.bsp) == bindparam("bsp"))
    .where(col(PlanRow.end) > bindparam("start"), col(PlanRow.start) < bindparam("end"))
    .where(col(PlanRow.first_result) <= bindparam("result"))
    .order_by(col(PlanRow.number))
)


def plan_view(gcp_id: str, row: PlanRow) -> Plan:
    return Plan(
        id=public_id("plan", row.number),
        gcp_id=gcp_id,
        start=instant(row.start),
        end=instant(row.end),
        net_wh=row.net_wh,
        declared_at=instant(row.changed_at),
        ledger=row.ledger,
    )


def fixed_before(session: Session, result: int, bsp: int, resource: int, start: int, end: int) -> list[DeclaredPlan]:
    """A former BSP's plans do not bind its successor."""
    asked = {"resource": resource, "bsp": bsp, "result": result, "start": start, "end": end}
    return [DeclaredPlan(*row) for row in session.connection().execute(FIXED_BEFORE, asked)]
