"""What frames carry beside active energy."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import Time, path
from flexledger.register.telemetry.models import BrokenLink, HealthReport, ReactiveReading, Sample


class Telemetry(Connection):
    def list_samples(self, gcp_id: str, start: Time | None = None, end: Time | None = None) -> Listing[Sample]:
        return self._list(Sample, path("/v1/resources/{}/samples", gcp_id), start=start, end=end)

    def list_reactive_readings(
        self, gcp_id: str, start: Time | None = None, end: Time | None = None
    ) -> Listing[ReactiveReading]:
        return self._list(ReactiveReading, path("/v1/resources/{}/reactive-readings", gcp_id), start=start, end=end)

    def list_health(self, device_id: str) -> Listing[HealthReport]:
        return self._list(HealthReport, path("/v1/devices/{}/health", device_id))

    def list_broken_links(self, device_id: str) -> Listing[BrokenLink]:
        """The frames whose `prev` does not name the frame before."""
        return self._list(BrokenLink, path("/v1/devices/{}/broken-links", device_id))
