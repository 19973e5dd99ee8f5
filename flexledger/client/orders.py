"""Setpoints and configuration updates, and the keys that sign them."""

from flexledger.client.connection import Connection
from flexledger.client.listing import Listing
from flexledger.client.wire import path
from flexledger.register.orders.models import (
    BoundKey,
    Configuration,
    NewConfiguration,
    NewSetpoint,
    OrderState,
    Setpoint,
)


class Orders(Connection):
    def send_setpoint(self, gcp_id: str, setpoint: NewSetpoint) -> Setpoint:
        """It supersedes earlier setpoints where they overlap."""
        return self._write(Setpoint, "POST", path("/v1/resources/{}/setpoints", gcp_id), setpoint)

    def list_resource_setpoints(self, gcp_id: str, *, state: OrderState | None = None) -> Listing[Setpoint]:
        return self._list(Setpoint, path("/v1/resources/{}/setpoints", gcp_id), state=state)

    def list_setpoints(self, *, result_id: str | None = None, state: OrderState | None = None) -> Listing[Setpoint]:
        return self._list(Setpoint, "/v1/setpoints", result_id=result_id, state=state)

    def get_setpoint(self, setpoint_id: str) -> Setpoint:
        return self._get(Setpoint, path("/v1/setpoints/{}", setpoint_id))

    def send_configuration(self, device_id: str, update: NewConfiguration) -> Configuration:
        return self._write(Configuration, "POST", path("/v1/devices/{}/configurations", device_id), update)

    def list_configurations(self, device_id: str) -> Listing[Configuration]:
        return self._list(Configuration, path("/v1/devices/{}/configurations", device_id))

    def bind_order_key(self) -> BoundKey:
        """Make your order key and bind it on the ledger, unless you have one."""
        return self._write(BoundKey, "POST", "/v1/order-keys")

    def get_order_key(self, party_id: str) -> BoundKey:
        return self._get(BoundKey, path("/v1/parties/{}/order-key", party_id))
