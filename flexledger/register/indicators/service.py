"""Indicators for a period, over what the caller may see."""

from flexledger.register.calendar import DAY_S
from flexledger.register.caller import Caller
from flexledger.register.core import Core
from flexledger.register.errors import Invalid
from flexledger.register.indicators.definition import indicators
from flexledger.register.indicators.models import Indicators
from flexledger.register.indicators.views import Sight
from flexledger.register.units import rfc3339

MAX_DAYS = 366


class Reporting:
    def __init__(self, core: Core) -> None:
        self._core = core

    def indicators(self, caller: Caller, start: int, end: int) -> Indicators:
        if not 0 < end - start <= MAX_DAYS * DAY_S:
            raise Invalid(
                f"end must lie after start, by at most {MAX_DAYS} days; they are {rfc3339(start)} and {rfc3339(end)}."
            )
        with self._core.db.read() as session:
            return indicators(Sight(session, caller, start, end).facts(), start, end)
