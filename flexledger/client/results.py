"""Availability and market results."""

from pathlib import Path

from flexledger.client.connection import Connection
from flexledger.client.files import Locale
from flexledger.client.listing import Listing
from flexledger.client.wire import Time, fields, path
from flexledger.register.choices import Direction
from flexledger.register.market.models import (
    ActivatedGcps,
    Availability,
    Cancellation,
    NewResult,
    RecurringResults,
    Replacement,
    Result,
    ResultFilter,
)
from flexledger.register.values import Page


class Results(Connection):
    def get_availability(
        self, group_id: str, start: Time, end: Time, direction: Direction, *, perimeter_ids: list[str] | None = None
    ) -> Availability:
        """The most that one result over the window can take, and what limits each slot."""
        wanted = {"start": start, "end": end, "direction": direction, "perimeter_ids": perimeter_ids}
        return self._get(Availability, path("/v1/groups/{}/availability", group_id), **wanted)

    def export_availability(
        self,
        group_id: str,
        start: Time,
        end: Time,
        direction: Direction,
        out: Path,
        *,
        perimeter_ids: list[str] | None = None,
        locale: Locale = "en",
    ) -> None:
        """Save its slots as a `.csv` or `.xlsx` file."""
        wanted = {"start": start, "end": end, "direction": direction, "perimeter_ids": perimeter_ids}
        self._export(path("/v1/groups/{}/availability", group_id), out, locale, **wanted)

    def record_result(self, result: NewResult) -> Result:
        """The members that it holds become unavailable to every other group."""
        return self._write(Result, "POST", "/v1/market-results", result)

    def record_recurring_results(self, series: RecurringResults) -> list[Result]:
        """A long-term contract, as one result for each of its days: all of them, or none."""
        return self._write(Page[Result], "POST", "/v1/market-results/recurring", series).items

    def list_results(self, wanted: ResultFilter | None = None) -> Listing[Result]:
        return self._list(Result, "/v1/market-results", **fields(wanted))

    def get_result(self, result_id: str) -> Result:
        return self._get(Result, path("/v1/market-results/{}", result_id))

    def name_activated_gcps(self, result_id: str, gcp_ids: list[str]) -> Result:
        """Name, once and before the start, who will deliver a local result. The other members become free."""
        named = ActivatedGcps(gcp_ids=gcp_ids)
        return self._write(Result, "POST", path("/v1/market-results/{}/activated-gcps", result_id), named)

    def replace_members(self, result_id: str, replacement: Replacement) -> Result:
        """For the slots that have not begun."""
        return self._write(Result, "POST", path("/v1/market-results/{}/replacement", result_id), replacement)

    def cancel_result(self, result_id: str, *, reason: str | None = None) -> Result:
        cancellation = Cancellation(reason=reason)
        return self._write(Result, "POST", path("/v1/market-results/{}/cancellation", result_id), cancellation)
