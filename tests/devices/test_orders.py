import jwt
import pytest

from flexledger.devices import wire
from flexledger.devices.jws import JwsError, sign
from flexledger.devices.keys import SoftwareSigner, load_public_key
from flexledger.devices.orders import Issuer, OrderError, Trust, in_force, parse_order, verify_order

DSO, BSP = SoftwareSigner.generate(), SoftwareSigner.generate()
KEYS = Issuer("party-3", DSO.public_key_pem()), Issuer("party-5", BSP.public_key_pem())
TRUST = Trust("L", "IT001E00000001", "device-1", *KEYS)
COMMON = {"v": 1, "ledger": "L", "gcp_id": "IT001E00000001", "issued_at_ms": 1, "expires_at": 101}


def setpoint(signer=BSP, kid="party-5", **changes):
    """Signed by another JOSE library."""
    own = {"serial": 8, "result_id": "result-1", "start": 200, "end": 300, "direction": "up", "power_w": 5}
    return jwt.encode(COMMON | {"type": "setpoint"} | own | changes, signer.private_pem(), "ES256", {"kid": kid})


def configuration(signer=DSO, kid="party-3", **changes):
    own = {"type": "configuration", "device_id": "device-1", "version": 3, "settings": {"sample_step_s": 0}}
    return sign(COMMON | own | changes, kid, signer)


def verified(order, trust=TRUST):
    return verify_order(order, trust, now=100, last_serial=7, last_version=2)


def test_the_next_order_of_each_kind_is_taken_until_it_expires():
    assert verified(setpoint()).power_w == 5
    assert verified(configuration()).settings == {"sample_step_s": 0}


REFUSED = [
    (setpoint(DSO, "party-3"), "issuer"),
    (setpoint(DSO), "issuer"),
    (configuration(BSP, "party-5"), "issuer"),
    (setpoint(ledger="M"), "ledger"),
    (setpoint(gcp_id="IT001E00000002"), "gcp"),
    (configuration(device_id="device-2"), "device"),
    (setpoint(serial=7), "replay"),
    (configuration(version=2), "replay"),
    (setpoint(expires_at=100), "expired"),
    (configuration(expires_at=100), "expired"),
    ("", "malformed"),
    (setpoint(v=True), "malformed"),
    (setpoint(type=[]), "malformed"),
    (setpoint(power_w=5.0), "malformed"),
    (setpoint(power_w=-1), "malformed"),
    (setpoint(end=200), "malformed"),
    (setpoint(note=""), "malformed"),
    (configuration(settings={"dso_key": {}}), "malformed"),
    (configuration(settings={"meter_map": "../x"}), "malformed"),
    (configuration(settings={"bsp_key": {"party_id": "party-6", "public_key": "x"}}), "malformed"),
]


@pytest.mark.parametrize(("order", "cause"), REFUSED, ids=range(len(REFUSED)))
def test_an_order_is_refused_with_its_cause(order, cause):
    with pytest.raises(OrderError) as refusal:
        verified(order)
    assert refusal.value.cause == cause


def test_without_a_pinned_key_no_order_is_taken():
    with pytest.raises(OrderError, match="not the pinned BSP"):
        verified(setpoint(), Trust("L", "IT001E00000001", "device-1", KEYS[0], None))


def test_a_later_setpoint_supersedes_an_earlier_only_where_they_overlap():
    orders = [parse_order(setpoint(serial=9, start=220, end=240, power_w=0)), parse_order(setpoint())]
    applying = [in_force(orders, now) for now in (199, 200, 220, 239, 240, 300)]
    assert [order and order.power_w for order in applying] == [None, 5, 0, 0, 5, None]


@pytest.mark.parametrize("changes", [{"device_id": "device-2"}, {"ledger_id": "M"}, {"wait_s": 56}, {"cursor": -1}])
def test_an_inbox_request_is_for_one_device_and_ledger_and_within_limits(changes):
    def read(**changes):
        asked = {"device_id": "device-1", "ledger_id": "L", "challenge": "c", "cursor": 4, "wait_s": 55} | changes
        return wire.read_inbox_request(
            wire.inbox_request(DSO, **asked), load_public_key(KEYS[0].public_key), "device-1", "L"
        )

    assert read() == wire.InboxRequest("c", 4, 55)
    with pytest.raises(JwsError):
        read(**changes)
