"""The local market: needs, sealed offers and clearing."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import fields, path
from flexledger.register.market.models import Cancellation
from flexledger.register.needs.models import Clearing, Need, NeedFilter, NewNeed, NewOffer, Offer, OfferChange


class Needs(Connection):
    def publish_need(self, need: NewNeed) -> Need:
        """The BSPs with a resource on your grid are told, and can offer until the gate."""
        return self._write(Need, "POST", "/v1/needs", need)

    def list_needs(self, wanted: NeedFilter | None = None) -> Listing[Need]:
        return self._list(Need, "/v1/needs", **fields(wanted))

    def get_need(self, need_id: str) -> Need:
        return self._get(Need, path("/v1/needs/{}", need_id))

    def cancel_need(self, need_id: str, *, reason: str | None = None) -> Need:
        """Before its gate."""
        return self._write(Need, "POST", path("/v1/needs/{}/cancellation", need_id), Cancellation(reason=reason))

    def make_offer(self, need_id: str, offer: NewOffer) -> Offer:
        """Until the gate, only you and the node that hosts you know its figures."""
        return self._write(Offer, "POST", path("/v1/needs/{}/offers", need_id), offer)

    def list_offers(self, need_id: str) -> Listing[Offer]:
        """For a BSP its own; for the others, those that were revealed at the gate."""
        return self._list(Offer, path("/v1/needs/{}/offers", need_id))

    def get_offer(self, need_id: str, offer_id: str) -> Offer:
        return self._get(Offer, path("/v1/needs/{}/offers/{}", need_id, offer_id))

    def change_offer(self, need_id: str, offer_id: str, change: OfferChange) -> Offer:
        """It loses its place in the order of arrival."""
        return self._write(Offer, "PATCH", path("/v1/needs/{}/offers/{}", need_id, offer_id), change)

    def withdraw_offer(self, need_id: str, offer_id: str) -> Offer:
        return self._write(Offer, "DELETE", path("/v1/needs/{}/offers/{}", need_id, offer_id))

    def clear_need(self, need_id: str) -> Clearing:
        """Clear now, rather than wait for the node to. Asking again gives the same."""
        return self._write(Clearing, "POST", path("/v1/needs/{}/clearing", need_id))

    def get_clearing(self, need_id: str) -> Clearing:
        """A BSP sees only its own awards."""
        return self._get(Clearing, path("/v1/needs/{}/clearing", need_id))
