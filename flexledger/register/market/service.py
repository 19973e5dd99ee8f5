"""Recording what a buyer bought (MKT-1 to 4)."""

from collections.abc import Sequence

from sqlmodel import Session

from flexledger.register.caller import Caller
from flexledger.register.core import Core
from flexledger.register.documents import seal
from flexledger.register.errors import Invalid, NotFound
from flexledger.register.groups.tables import GroupRow
from flexledger.register.groups.views import members_of, require_group, visible_groups
from flexledger.register.ids import public_id
from flexledger.register.market.models import NewResult, Result
from flexledger.register.market.products import product_number
from flexledger.register.market.tables import ResultRow
from flexledger.register.market.views import require_result, result_view, visible_results
from flexledger.register.paging import Paging, page
from flexledger.register.parties.codes import number_named
from flexledger.register.units import cents, from_kilo, seconds
from flexledger.register.values import Page


class Results:
    def __init__(self, core: Core) -> None:
        self._core = core

    def record(self, caller: Caller, result: NewResult) -> Result:
        with self._core.db.read() as session:
            group = _group(session, caller, result)
            within = perimeters_named(session, group.number, result.perimeter_ids)
        order = {
            "group": group.number,
            "direction": result.direction.code,
            "start": seconds(result.start),
            "end": seconds(result.end),
            "quantity_w": from_kilo(result.quantity_kw),
            "price_cents_mwh": cents(result.price_eur_mwh),
            "availability_cents_mw_h": cents(result.availability_price_eur_mw_h),
            "product": product_number(result.product),
        }
        document = seal("result", request_id=result.request_id)
        request_key = self._core.pseudonyms.of("request", result.request_id)
        call = self._core.contracts.call("Results", "record", order, request_key, within, document.hash)
        written = self._core.write(caller, call, document)
        return written.answer(self.get(caller, public_id("result", written.event("ResultRecorded")["result"])))

    def get(self, caller: Caller, result_id: str) -> Result:
        with self._core.db.read() as session:
            return result_view(session, caller, require_result(session, caller, result_id))

    def search(self, caller: Caller, paging: Paging) -> Page[Result]:
        with self._core.db.read() as session:
            query = visible_results(caller)
            return page(
                session, query, ResultRow.number, paging, lambda r: [result_view(session, caller, x) for x in r]
            )


def perimeters_named(session: Session, group: int, perimeter_ids: Sequence[str] | None) -> list[int]:
    """An id is scoped to its DSO, so it stands for each perimeter of that name in which the group has members."""
    if perimeter_ids is None:
        return []
    known = {member.perimeter: member.perimeter_id for member in members_of(session, group).values()}
    if unknown := sorted(set(perimeter_ids) - set(known.values())):
        raise Invalid(f"The group has no member in perimeter {unknown[0]}.", "MKT-4")
    return [number for number, perimeter_id in known.items() if perimeter_id in perimeter_ids]


def _group(session: Session, caller: Caller, result: NewResult) -> GroupRow:
    bsp = number_named(session, result.bsp_code)
    name = result.group_name and result.group_name.upper()
    if result.group_id is None:
        group = session.exec(visible_groups(caller).where(GroupRow.bsp == bsp, GroupRow.name == name)).first()
        if group is None:
            raise NotFound(f"BSP {result.bsp_code} has no group {name}.")
        return group
    group = require_group(session, caller, result.group_id)
    if group.bsp != bsp:
        raise Invalid("bsp_code does not name the group's BSP.", "MKT-1")
    if name not in (None, group.name):
        raise Invalid("group_id and group_name name different groups.", "MKT-1")
    return group
