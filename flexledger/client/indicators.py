"""How the market did in a period."""

from flexledger.client.connection import Connection
from flexledger.client.wire import Time
from flexledger.register.indicators.models import Indicators


class Reporting(Connection):
    def get_indicators(self, start: Time, end: Time) -> Indicators:
        """For up to 366 days, over what the caller may see."""
        return self._get(Indicators, "/v1/indicators", start=start, end=end)
