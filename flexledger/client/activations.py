"""Calls on reserved power."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import path
from flexledger.register.activations.models import Activation, Dispatch, Dispatched, NewActivation, Split
from flexledger.register.orders.models import Setpoint
from flexledger.register.values import Page


class Activations(Connection):
    def activate_result(self, result_id: str, activation: NewActivation) -> Activation:
        return self._write(Activation, "POST", path("/v1/market-results/{}/activations", result_id), activation)

    def list_activations(self, result_id: str) -> Listing[Activation]:
        return self._list(Activation, path("/v1/market-results/{}/activations", result_id))

    def dispatch(self, wanted: Dispatch) -> Dispatched:
        """Call for power from whichever reservations can serve it, the cheapest first."""
        return self._write(Dispatched, "POST", "/v1/activations", wanted)

    def split_into_setpoints(self, result_id: str, split: Split | None = None) -> list[Setpoint]:
        """Send each member its part of a scheduled result or of an activation."""
        return self._write(Page[Setpoint], "POST", path("/v1/market-results/{}/setpoints", result_id), split).items
