"""Order keys and orders from the ledger's events."""

from typing import Any

from flexledger.devices.orders import OrderError, parse_order
from flexledger.register.ids import public_id
from flexledger.register.journal.writer import News
from flexledger.register.metering.tables import DeviceRow
from flexledger.register.orders.points import key_at
from flexledger.register.orders.tables import CONFIGURATION, SETPOINT, OrderKeyRow, OrderRow
from flexledger.register.projection import Change, Handlers
from flexledger.register.resources.projection import resource_of
from flexledger.register.resources.tables import ResourceRow


def key_bound(change: Change) -> None:
    if public_key := key_at(change.event["x"], change.event["y"]):
        row = OrderKeyRow(party=change.event.by, public_key=public_key)
        row.stamp(change.event)
        change.session.add(row)


def setpoint_issued(change: Change) -> None:
    setpoint = change.event["setpoint"]
    resource = resource_of(change.session, setpoint["resource"]).number
    _add(
        change,
        SETPOINT,
        resource=resource,
        **{field: setpoint[field] for field in ("result", "start", "end", "power_w", "expires_at")},
    )


def configuration_issued(change: Change) -> None:
    device = change.session.get_one(DeviceRow, change.event["device"])
    _add(change, CONFIGURATION, resource=device.resource, device=device.number, expires_at=change.event["expires_at"])


def _add(change: Change, kind: str, **columns: Any) -> None:
    """An order that was sent past this node has no text here, so there is nothing to deliver or show."""
    try:
        order = parse_order(change.document.get("order", ""))
    except OrderError:
        return
    if order.jws.payload["type"] == kind:
        event, order_id = change.event, bytes.fromhex(order.id)
        row = OrderRow(
            number=event["number"], kind=kind, issuer=event.by, id=order_id, compact=order.jws.compact, **columns
        )
        row.stamp(event)
        change.session.add(row)
        resource, subject = change.session.get_one(ResourceRow, row.resource), public_id(kind, row.number)
        details = {f"{kind}_id": subject, "gcp_id": resource.gcp_id}
        change.tell(News(f"{kind}.issued", subject, [row.issuer, resource.dso], details))


HANDLERS: Handlers = {
    "OrderKeyBound": key_bound,
    "SetpointIssued": setpoint_issued,
    "ConfigurationIssued": configuration_issued,
}
