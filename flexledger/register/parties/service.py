"""Admitting and suspending parties (PTY-1, PTY-2)."""

from sqlmodel import Session, col, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from flexledger.register.caller import Caller
from flexledger.register.choices import Role
from flexledger.register.core import Core
from flexledger.register.documents import seal
from flexledger.register.errors import NotFound, Refusal, Unavailable
from flexledger.register.ids import number_in, public_id
from flexledger.register.paging import Paging, page
from flexledger.register.parties.codes import check_codes, number_named, vat_digits
from flexledger.register.parties.models import AdmittedParty, NewParty, Party, Suspension
from flexledger.register.parties.tables import PartyRow
from flexledger.register.parties.tokens import Tokens
from flexledger.register.values import Page


class Parties:
    def __init__(self, core: Core, tokens: Tokens) -> None:
        self._core = core
        self._tokens = tokens

    def admit(self, caller: Caller, party: NewParty) -> AdmittedParty:
        check_codes(party.vat, party.eic, overridden=bool(party.check_digit_override))
        codes = [code for code in (party.vat and vat_digits(party.vat), party.eic) if code]
        pseudonyms = [self._core.pseudonyms.of("party", code) for code in codes]
        document = seal("party", **party.model_dump(exclude={"role"}))
        account = self._core.keystore.new_account()
        call = self._core.contracts.call("Parties", "admit", account, party.role.bit, pseudonyms, document.hash)
        try:
            written = self._core.write(caller, call, document)
        except Refusal as refusal:
            if not isinstance(refusal, Unavailable):
                self._core.keystore.discard(account)
            raise
        admitted = written.event("PartyAdmitted")
        if admitted["account"] != account:  # an earlier try of this request landed, with its own key
            self._core.keystore.discard(account)
        view = self.get(caller, public_id("party", admitted["party"]))
        return AdmittedParty(**dict(view), token=self._tokens.issue_for(admitted["party"]).token)

    def set_suspended(self, caller: Caller, party_id: str, suspension: Suspension) -> Party:
        current = self.get(caller, party_id)
        document = seal("suspension", reason=suspension.reason)
        number = number_in("party", current.id)
        call = self._core.contracts.call("Parties", "set_suspended", number, suspension.suspended, document.hash)
        if suspension.suspended == current.suspended and suspension.reason in (None, current.suspension_reason):
            self._core.check(caller, call)
            return current
        return self._core.write(caller, call, document).answer(self.get(caller, party_id))

    def get(self, caller: Caller, party_id: str) -> Party:
        """By its id, its Partita IVA or its EIC; `me` is the caller."""
        with self._core.db.read() as session:
            number = caller.party if party_id == "me" else _number(session, party_id)
            party = session.exec(_visible(caller).where(PartyRow.number == number)).first()
        if party is None:
            raise NotFound("There is no such party.")
        return _view(party)

    def search(self, caller: Caller, paging: Paging) -> Page[Party]:
        with self._core.db.read() as session:
            return page(session, _visible(caller), PartyRow.number, paging, lambda rows: list(map(_view, rows)))

    def acting_as(self, number: int) -> Caller:
        """For the work that the node does on a tenant's behalf."""
        with self._core.db.read() as session:
            party = session.get_one(PartyRow, number)
        return Caller(party.number, Role(party.role), party.account)


def _number(session: Session, party_id: str) -> int:
    return number_in("party", party_id) or number_named(session, party_id.upper())


def _visible(caller: Caller) -> SelectOfScalar[PartyRow]:
    if caller.role == Role.BSP:
        return select(PartyRow).where(or_(PartyRow.number == caller.party, col(PartyRow.role) != Role.BSP))
    return select(PartyRow)


def _view(party: PartyRow) -> Party:
    return Party(
        id=public_id("party", party.number),
        role=Role(party.role),
        name=party.name,
        vat=party.vat,
        eic=party.eic,
        account=f"0x{party.account.hex()}",
        check_digit_override=party.check_digit_override,
        suspended=party.suspended,
        suspension_reason=party.suspension_reason,
        ledger=party.ledger,
    )
