"""The ledger's settings and calendar, from its events."""

from sqlmodel import Session

from flexledger.register.calendar import Calendar
from flexledger.register.projection import Change, Handlers
from flexledger.register.settings.published import calendar_of, republished
from flexledger.register.settings.tables import SettingsRow


def settings_in(session: Session) -> SettingsRow:
    return session.get_one(SettingsRow, 1)


def calendar_in(session: Session) -> Calendar:
    settings = settings_in(session)
    return calendar_of(settings.offsets, settings.holidays)


def opened(change: Change) -> None:
    zone, country = change.document["zone"], change.document["country"]
    change.session.add(SettingsRow(id=1, sandbox=change.event["sandbox"], zone=zone, country=country))


def calendar_published(change: Change) -> None:
    settings = settings_in(change.session)
    offsets, settings.holidays = republished(settings.offsets, settings.holidays, change.event.fields)
    settings.offsets = list(offsets)


HANDLERS: Handlers = {"LedgerOpened": opened, "CalendarPublished": calendar_published}
