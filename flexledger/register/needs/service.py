"""Publishing what a DSO wants to buy (LFM-1)."""

from flexledger.register.caller import Caller
from flexledger.register.core import Core
from flexledger.register.documents import seal
from flexledger.register.ids import public_id
from flexledger.register.market.models import Cancellation
from flexledger.register.market.packing import UNLIMITED_W
from flexledger.register.needs.models import Need, NeedFilter, NewNeed, Pricing
from flexledger.register.needs.tables import NeedRow
from flexledger.register.needs.views import has_status, need_view, require_need, visible_needs
from flexledger.register.paging import Paging, page
from flexledger.register.products.views import product_number
from flexledger.register.units import cents, from_kilo, seconds
from flexledger.register.values import Page

DEFAULT_GATE_S = 15 * 60


class Needs:
    def __init__(self, core: Core) -> None:
        self._core = core

    def publish(self, caller: Caller, need: NewNeed) -> Need:
        with self._core.db.read() as session:
            product = product_number(session, caller.party, need.product)
        demand = {
            "direction": need.direction.code,
            "start": seconds(need.start),
            "end": seconds(need.end),
            "quantity_w": from_kilo(need.quantity_kw),
            "max_price_cents_mwh": cents(need.max_price_eur_mwh),
            "availability_cents_mw_h": cents(need.availability_price_eur_mw_h),
            "product": product,
            "gate": seconds(need.gate_closure) if need.gate_closure else seconds(need.start) - DEFAULT_GATE_S,
            "uniform": need.pricing == Pricing.UNIFORM,
        }
        keys = [self._core.pseudonyms.of("perimeter", perimeter_id) for perimeter_id in need.perimeter_ids]
        capped_w = {perimeter_id: from_kilo(cap_kw) for perimeter_id, cap_kw in (need.caps_kw or {}).items()}
        caps_w = [capped_w.get(perimeter_id, UNLIMITED_W) for perimeter_id in need.perimeter_ids]
        document = seal("need", perimeter_ids=need.perimeter_ids)
        call = self._core.contracts.call("Market", "publish", demand, keys, caps_w, document.hash)
        written = self._core.write(caller, call, document)
        return written.answer(self.get(caller, public_id("need", written.event("NeedPublished")["need"])))

    def cancel(self, caller: Caller, need_id: str, cancellation: Cancellation) -> Need:
        with self._core.db.read() as session:
            need = require_need(session, caller, need_id)
        document = seal("cancellation", reason=cancellation.reason)
        call = self._core.contracts.call("Market", "cancel", need.number, document.hash)
        return self._core.write(caller, call, document).answer(self.get(caller, need_id))

    def get(self, caller: Caller, need_id: str) -> Need:
        with self._core.db.read() as session:
            return need_view(session, require_need(session, caller, need_id), self._core.chain.now())

    def search(self, caller: Caller, wanted: NeedFilter, paging: Paging) -> Page[Need]:
        now = self._core.chain.now()
        query = visible_needs(caller).where(
            wanted.status is None or has_status(wanted.status, now),
            wanted.start is None or NeedRow.end > seconds(wanted.start),
            wanted.end is None or NeedRow.start < seconds(wanted.end),
        )
        with self._core.db.read() as session:
            return page(session, query, NeedRow.number, paging, lambda rows: [need_view(session, r, now) for r in rows])
