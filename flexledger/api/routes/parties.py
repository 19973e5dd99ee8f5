"""Parties and their tokens."""

from flexledger.api.dependencies import Caller, Node, Paging
from flexledger.api.routes import EVERYONE, OPERATOR
from flexledger.api.routing import new_router
from flexledger.register.parties.models import AdmittedParty, IssuedToken, NewParty, NewToken, Party, Suspension, Token
from flexledger.register.values import Page

router = new_router("/v1", "parties")


@router.post("/parties", status_code=201, openapi_extra=OPERATOR)
def admit_party(party: NewParty, caller: Caller, node: Node) -> AdmittedParty:
    """Admit a party, with a key of its own and a first token."""
    return node.parties.admit(caller, party)


@router.get("/parties", openapi_extra=EVERYONE)
def list_parties(paging: Paging, caller: Caller, node: Node) -> Page[Party]:
    """The parties. A BSP does not see the other BSPs."""
    return node.parties.search(caller, paging)


@router.get("/parties/{party_id}", openapi_extra=EVERYONE)
def get_party(party_id: str, caller: Caller, node: Node) -> Party:
    """A party by its id, Partita IVA or EIC; `me` is the caller."""
    return node.parties.get(caller, party_id)


@router.patch("/parties/{party_id}/suspension", openapi_extra=OPERATOR)
def suspend_party(party_id: str, suspension: Suspension, caller: Caller, node: Node) -> Party:
    """Suspend a party, which can then read but not write, or lift its suspension."""
    return node.parties.set_suspended(caller, party_id, suspension)


@router.post("/tokens", status_code=201, openapi_extra=EVERYONE)
def issue_token(caller: Caller, node: Node, request: NewToken | None = None) -> IssuedToken:
    """Issue another token, so that clients can move over before the old one is revoked."""
    return node.tokens.issue(caller, request or NewToken(party_id=None))


@router.get("/tokens", openapi_extra=EVERYONE)
def list_tokens(paging: Paging, caller: Caller, node: Node) -> Page[Token]:
    """The caller's tokens, or all for the operator, without their secrets."""
    return node.tokens.search(caller, paging)


@router.post("/tokens/{token_id}/rotation", status_code=201, openapi_extra=EVERYONE)
def rotate_token(token_id: str, caller: Caller, node: Node) -> IssuedToken:
    """Revoke a token and issue its successor in one step."""
    return node.tokens.rotate(caller, token_id)


@router.post("/tokens/{token_id}/revocation", openapi_extra=EVERYONE)
def revoke_token(token_id: str, caller: Caller, node: Node) -> Token:
    """Revoke a token at once."""
    return node.tokens.revoke(caller, token_id)
