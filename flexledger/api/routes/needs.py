"""The local market: needs, sealed offers and clearing."""

from typing import Annotated

from fastapi import Depends, Response

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import BSP, DSO, READER
from flexledger.api.routing import new_router
from flexledger.register.market.models import Cancellation
from flexledger.register.needs.models import Clearing, Need, NeedFilter, NewNeed, NewOffer, Offer, OfferChange
from flexledger.register.values import Page

router = new_router("/v1/needs", "local market")


@router.post("", status_code=201, openapi_extra=DSO)
def publish_need(need: NewNeed, caller: Caller, node: Node) -> Need:
    """Say what you want to buy. The BSPs with a resource on your grid are told, and can offer until the gate."""
    return node.needs.publish(caller, need)


@router.get("", openapi_extra=READER)
def list_needs(wanted: Annotated[NeedFilter, Depends()], paging: Paging, caller: Caller, node: Node) -> Page[Need]:
    """The needs that the caller may see, in the order published."""
    return node.needs.search(caller, wanted, paging)


@router.get("/{need_id}", openapi_extra=READER)
def get_need(need_id: str, caller: Caller, node: Node) -> Need:
    """A need. It says nothing of the offers made."""
    return node.needs.get(caller, need_id)


@router.post("/{need_id}/cancellation", openapi_extra=DSO)
def cancel_need(need_id: str, caller: Caller, node: Node, cancellation: Cancellation | None = None) -> Need:
    """Cancel a need before its gate. Its offers lapse, and are never revealed."""
    return node.needs.cancel(caller, need_id, cancellation or Cancellation())


@router.post("/{need_id}/offers", status_code=201, openapi_extra=BSP)
def make_offer(need_id: str, offer: NewOffer, caller: Caller, node: Node) -> Offer:
    """Offer a group's power, whole or in part. Until the gate the ledger has only a salted hash of it."""
    return node.offers.make(caller, need_id, offer)


@router.get("/{need_id}/offers", openapi_extra=READER)
def list_offers(need_id: str, paging: Paging, caller: Caller, node: Node) -> Page[Offer]:
    """For a BSP its own offers; for the others, those that were revealed at the gate."""
    return node.offers.search(caller, need_id, paging)


@router.get("/{need_id}/offers/{offer_id}", openapi_extra=READER)
def get_offer(need_id: str, offer_id: str, caller: Caller, node: Node) -> Offer:
    """An offer, and what came of it."""
    return node.offers.get(caller, need_id, offer_id)


@router.patch("/{need_id}/offers/{offer_id}", openapi_extra=BSP)
def change_offer(need_id: str, offer_id: str, change: OfferChange, caller: Caller, node: Node) -> Offer:
    """Change an offer before the gate. It loses its place in the order of arrival."""
    return node.offers.change(caller, need_id, offer_id, change)


@router.delete("/{need_id}/offers/{offer_id}", openapi_extra=BSP)
def withdraw_offer(need_id: str, offer_id: str, caller: Caller, node: Node) -> Offer:
    """Withdraw an offer before the gate. It is never revealed."""
    return node.offers.withdraw(caller, need_id, offer_id)


@router.post(
    "/{need_id}/clearing",
    status_code=201,
    responses={200: {"model": Clearing, "description": "It was cleared already"}},
    openapi_extra=DSO,
)
def clear_need(need_id: str, response: Response, caller: Caller, node: Node) -> Clearing:
    """Clear now, rather than wait for the node to. 409 before the gate, and while offers are awaited."""
    clearing, is_new = node.gate.clear(caller, need_id)
    response.status_code = 201 if is_new else 200
    return clearing


@router.get("/{need_id}/clearing", openapi_extra=READER)
def get_clearing(need_id: str, caller: Caller, node: Node) -> Clearing:
    """The awards, and what stayed unmet. A BSP sees only its own awards."""
    return node.gate.clearing_of(caller, need_id)
