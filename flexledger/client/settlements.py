"""Settlements and their revisions."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import path
from flexledger.register.metering.models import Reading
from flexledger.register.settlement.models import Answer, Revision, Settlement


class Settlements(Connection):
    def settle_result(self, result_id: str) -> Settlement:
        """Asking again gives the same, unless new readings make a revision. A 409 says what it still waits for."""
        return self._write(Settlement, "POST", path("/v1/market-results/{}/settlement", result_id))

    def get_settlement(self, result_id: str, *, revision: int | None = None) -> Settlement:
        return self._get(Settlement, path("/v1/market-results/{}/settlement", result_id), revision=revision)

    def answer_settlement(self, result_id: str, answer: Answer) -> Settlement:
        """Accept the latest revision, or dispute it with a reason."""
        return self._write(Settlement, "PATCH", path("/v1/market-results/{}/settlement", result_id), answer)

    def list_revisions(self, result_id: str) -> Listing[Revision]:
        return self._list(Revision, path("/v1/market-results/{}/settlement/revisions", result_id))

    def list_settled_readings(self, result_id: str, gcp_id: str) -> Listing[Reading]:
        """A member's readings on its baseline's days and in the result's slots."""
        return self._list(Reading, path("/v1/market-results/{}/settlement/readings/{}", result_id, gcp_id))
