"""A party's feed of events, and the history of an object (PTY-3)."""

from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel
from sqlmodel import Session, col, or_, select
from sqlmodel.sql.expression import SelectOfScalar

from flexledger.register.caller import Caller
from flexledger.register.choices import Role
from flexledger.register.core import Core
from flexledger.register.errors import NotFound
from flexledger.register.ids import public_id
from flexledger.register.journal.models import Actor, Event, Version
from flexledger.register.journal.tables import AudienceRow, EntryRow
from flexledger.register.paging import Paging, page
from flexledger.register.parties.tables import PartyRow
from flexledger.register.projection import CursorRow
from flexledger.register.units import instant, rfc3339
from flexledger.register.values import Page

State = TypeVar("State", bound=BaseModel)


class Journal:
    def __init__(self, core: Core) -> None:
        self._core = core

    def feed(self, caller: Caller, paging: Paging) -> Page[Event]:
        """Each page with events has a cursor, since more may come; only an empty one has none."""
        if caller.sees_all:
            query = select(EntryRow).where(_concerns(caller), EntryRow.position > paging.after)
            query = query.order_by(col(EntryRow.position))
        else:
            # From the party's own index, so that a quiet tenant does not walk through everyone's events.
            query = select(EntryRow).join(AudienceRow, col(AudienceRow.position) == EntryRow.position)
            query = query.where(AudienceRow.party == caller.party, AudienceRow.position > paging.after)
            query = query.order_by(col(AudienceRow.position))
        with self._core.db.read() as session:
            events = _events(session, session.exec(query.limit(paging.limit)).all())
        return Page(items=events, next_cursor=events[-1].id if events else None)

    def last_block(self) -> int:
        """The last block whose events are in the feed."""
        with self._core.db.read() as session:
            return session.get_one(CursorRow, 1).block_number

    def history(self, caller: Caller, subject: str, state: type[State], paging: Paging) -> Page[Version[State]]:
        """Of an object that exists for the caller only if it has seen a version."""
        with self._core.db.read() as session:
            if session.exec(_versions(subject).where(_concerns(caller)).limit(1)).first() is None:
                raise NotFound(f"There is no {subject}.")
        return self.versions(caller, subject, state, paging)

    def versions(self, caller: Caller, subject: str, state: type[State], paging: Paging) -> Page[Version[State]]:
        """Those from the time in which the object was the caller's to see."""
        query = _versions(subject).where(_concerns(caller))
        with self._core.db.read() as session:

            def views(rows: Sequence[EntryRow]) -> list[Version[State]]:
                return [
                    Version(**dict(event), state=state.model_validate_json(row.version or ""))
                    for row, event in zip(rows, _events(session, rows), strict=True)
                ]

            return page(session, query, EntryRow.position, paging, views)

    def as_of(self, caller: Caller, subject: str, state: type[State], time: int) -> State:
        """The object as the ledger had it at a time."""
        latest = _versions(subject).where(EntryRow.changed_at <= time).order_by(col(EntryRow.position).desc()).limit(1)
        with self._core.db.read() as session:
            row = session.exec(latest).first()
            seen = (
                row
                and session.exec(
                    select(EntryRow.position).where(EntryRow.position == row.position, _concerns(caller))
                ).first()
            )
        if row is None or not seen:
            raise NotFound(f"There was no {subject} at {rfc3339(time)}.")
        return state.model_validate_json(row.version or "")


def _versions(subject: str) -> SelectOfScalar[EntryRow]:
    return select(EntryRow).where(EntryRow.subject == subject, col(EntryRow.version).is_not(None))


def _concerns(caller: Caller) -> Any:
    if caller.role == Role.AUDITOR:
        return col(EntryRow.for_auditor)
    told = select(AudienceRow).where(AudienceRow.party == caller.party, AudienceRow.position == EntryRow.position)
    return or_(col(EntryRow.for_tso), told.exists()) if caller.role == Role.TSO else told.exists()


def _events(session: Session, rows: Sequence[EntryRow]) -> list[Event]:
    parties = session.exec(select(PartyRow).where(col(PartyRow.number).in_({row.by for row in rows})))
    actors = {
        party.number: Actor(
            id=public_id("party", party.number), role=Role(party.role), name=party.name, code=party.code or None
        )
        for party in parties
    }
    return [
        Event(
            id=str(row.position),
            type=row.type,
            time=instant(row.changed_at),
            by=actors[row.by],
            details=row.details,
            ledger=row.ledger,
        )
        for row in rows
    ]
