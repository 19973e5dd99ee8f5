from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jwt
import pytest

from flexledger.devices.keys import SoftwareSigner
from flexledger.devices.orders import Issuer, OrderError, verify_order
from flexledger.devices.rotation import rotation_request
from flexledger.register.errors import Conflict
from flexledger.register.orders.models import NewSetpoint
from flexledger.register.orders.setpoints import Setpoints
from tests.support.broker import wait_until
from tests.support.site import Site
from tests.support.world import CODE, END, NOW, START, ok, pod, refused, rome


@pytest.fixture
def site(world):
    return Site(world)


def waiting(world, site):
    return len(world.node.inbox._listeners.get(site.id, ()))


def test_a_setpoint_goes_from_the_ledger_to_its_signed_answer(world, site):
    sent = ok(site.setpoint("12.5"), 201)
    assert (sent["state"], sent["serial"], sent["power_kw"], sent["received_after_ms"]) == ("pending", 1, 12.5, None)
    assert site.poll() == []
    assert site.poll() == [sent["order"]]
    order = verify_order(sent["order"], site.trust, NOW, 0, 0)
    assert (order.start, order.end, order.direction, order.power_w, order.expires_at) == (START, END, "up", 12_500, END)
    key = ok(world.auditor.get(f"/v1/parties/{order.jws.kid}/order-key"))["public_key"]
    assert jwt.decode(sent["order"], key, ["ES256"])["gcp_id"] == pod(1)

    world.set_clock(NOW + 2)
    (result,) = world.post_frames(site.answer(sent["order"], at_ms=NOW * 1_000 + 340))
    seen = ok(world.bsp.get(f"/v1/setpoints/{sent['id']}"))
    assert (seen["state"], seen["acknowledged_after_ms"], seen["received_after_ms"]) == ("accepted", 340, 2_000)
    assert [ack["frame_id"] for ack in seen["acknowledgements"]] == [result["frame_id"]]
    site.cursor = 0
    assert site.poll() == []


def test_states_filter_the_lists_and_only_pending_orders_are_delivered(world, site):
    rejected, expired, pending = (ok(site.setpoint(expires_at=time)) for time in (END, NOW + 60, END))
    world.post_frames(site.answer(rejected["order"], "rejected", "EMS is off"))
    # Another GCP's device cannot answer for this one.
    world.post_frames(Site(world, 2).answer(pending["order"]))
    world.set_clock(NOW + 60)
    for state, sent in {"rejected": rejected, "expired": expired, "pending": pending}.items():
        found = world.all_items(world.bsp, "/v1/setpoints", state=state, result_id=site.result["id"])
        assert [item["id"] for item in found] == [sent["id"]]
    listed = world.all_items(world.dso, f"/v1/resources/{pod(1)}/setpoints", limit=1)
    assert [item["serial"] for item in listed] == [1, 2, 3]
    assert site.poll() + site.poll() == [pending["order"]]


def test_refusals_give_the_figures_and_spend_no_serial(world, site):
    head = world.head()
    assert "100.001 kW is above the 100 kW" in refused(site.setpoint("100.001"), 409, "STL-2")
    assert "which is up" in refused(site.setpoint(direction="down"), 422, "MKT-3")
    assert "2026-06-10T17:00:01Z" in refused(site.setpoint(end=END + 1), 422)
    refused(site.setpoint(end=START), 422)
    refused(site.setpoint(result_id="result-9"), 404)
    refused(site.setpoint(by="other_bsp"), 404)
    refused(site.setpoint(by="dso"), 403)
    assert world.head() == head
    first, again = (ok(site.setpoint(headers={"Idempotency-Key": "k"})) for _ in range(2))
    assert first == again
    assert ok(site.setpoint())["serial"] == 2


def test_pty_3_orders_do_not_exist_for_strangers(world, site):
    sent = ok(site.setpoint())
    for stranger in (world.other_bsp, world.other_dso):
        refused(stranger.get(f"/v1/setpoints/{sent['id']}"), 404)
        refused(stranger.get(f"/v1/resources/{pod(1)}/setpoints"), 404)
        refused(stranger.get(f"{site.path}/configurations"), 404)
        assert ok(stranger.get("/v1/setpoints"))["items"] == []
    for entitled in (world.bsp, world.dso, world.tso, world.auditor):
        assert ok(entitled.get("/v1/setpoints"))["items"] == [sent]


def test_setpoints_sent_at_once_get_serials_in_turn(site):
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(lambda _: ok(site.setpoint())["serial"], range(4))) == [1, 2, 3, 4]


def test_the_parts_of_an_activation_land_together_with_the_first_key_or_not_at_all(world):
    gcp_ids = [world.resource(1), world.resource(2)]
    result = ok(world.buy(world.group("LA1", gcp_ids), 150))
    bsp, head = world.node.tokens.authenticate(world.stored.tokens["bsp"]), world.head()

    def split(*powers_kw):
        window = {"result_id": result["id"], "start": START, "end": END, "direction": "up"}
        parts = {gcp_id: NewSetpoint(power_kw=kw, **window) for gcp_id, kw in zip(gcp_ids, powers_kw, strict=True)}
        return world.node.setpoints.send_all(bsp, parts)

    with pytest.raises(Conflict):
        split(49, 101)
    assert world.head() == head
    assert [(sent.gcp_id, sent.power_kw) for sent in split(50, 100)] == [(pod(1), 50), (pod(2), 100)]


def test_an_order_key_is_kept_encrypted_outlives_a_restart_and_is_never_made_again(template, tmp_path):
    stored = template.copy_to(tmp_path / "node")
    with stored.running() as world:
        key = ok(world.bsp.post("/v1/order-keys"))
        assert ok(world.bsp.post("/v1/order-keys")) == key
        (file,) = stored.folder.rglob("*.orders.json")
        account = bytes.fromhex(file.name.split(".")[0])
        assert world.node.core.keystore.order_secret(account, create=False).hex() not in file.read_text()
    with stored.running() as world:
        site = Site(world)
        assert jwt.decode(ok(site.setpoint())["order"], key["public_key"], ["ES256"])
    file.unlink()
    with stored.running() as site.world:
        assert "cannot be read" in refused(site.setpoint(), 503)
    assert not file.exists()


def test_a_configuration_is_signed_by_the_dso_and_its_last_answer_stands(world, site):
    sent = ok(site.configure(settings={"sample_step_s": 5}, pin_bsp_key=True), 201)
    order = verify_order(sent["order"], site.trust, NOW, 0, 0)
    assert order.settings == {"sample_step_s": 5, "bsp_key": ok(world.dso.get(site.path))["bsp_key"]}
    answers = site.answer(sent["order"]), site.answer(sent["order"], "rolled_back", "no meter")
    world.post_frames(*reversed(answers))
    assert ok(world.bsp.get(site.path))["configuration"] == {"version": 1, "state": "rolled_back"}
    assert ok(site.configure(pin_bsp_key=True))["version"] == 2
    listed = world.all_items(world.dso, f"{site.path}/configurations")
    assert [update["state"] for update in listed] == ["rolled_back", "pending"]

    for settings, cause in (
        ({}, "empty"),
        ({"node_url": "x"}, "'node_url' is no setting"),
        ({"sample_step_s": 7}, "divisor of 900"),
        ({"meter_poll_s": 1.5}, "an integer"),
        ({"bsp_key": order.settings["bsp_key"]}, "pin_bsp_key"),
    ):
        assert cause in refused(site.configure(settings=settings), 422)
    refused(site.configure("other_dso", pin_bsp_key=True), 404)


def test_a_replacement_device_gets_the_setpoints_and_not_the_old_ones_updates(world, site):
    ok(site.configure(settings={"meter_unit_id": 2}))
    sent = ok(site.setpoint())
    ok(world.dso.post(f"{site.path}/revocation", json={"reason": "Broken"}))
    refused(site.ask(site.request()), 403, "MTR-1")
    site.writer = world.device(pod(1))
    site.id = site.writer.device_id
    assert site.poll() + site.poll() == [sent["order"]]


def test_a_copied_request_gets_no_orders_and_does_not_lock_the_device_out(world, site):
    site.poll()
    copied = site.request()
    site.challenge = ok(site.ask(copied))["challenge"]
    sent = ok(site.setpoint())
    assert ok(site.ask(copied))["orders"] == []
    assert site.poll() == [sent["order"]]
    assert site.poll() == []
    refused(site.ask(site.writer.write(NOW, health={})), 403, "MTR-1")
    site.writer.signer = SoftwareSigner.generate()
    refused(site.ask(site.request()), 403, "MTR-1")


def test_more_polls_wait_than_there_are_worker_threads_and_all_wake(world, site):
    site.poll()
    with ThreadPoolExecutor(45) as pool:
        polls = []
        for count in range(1, 46):
            polls.append(pool.submit(site.ask, site.request(55)))
            wait_until(lambda count=count: waiting(world, site) == count)
            site.challenge = ""
            site.poll()
        sent = ok(site.setpoint())
        assert [ok(poll.result(30))["orders"] for poll in polls] == [[sent["order"]]] * 45


def test_a_poll_under_a_key_since_replaced_gets_nothing(world, site):
    site.poll()
    with ThreadPoolExecutor(1) as pool:
        poll = pool.submit(site.poll, 55)
        wait_until(lambda: waiting(world, site))
        successor = SoftwareSigner.generate().public_key_pem()
        request = rotation_request(site.writer.signer, site.id, world.ledger_id, 1, successor)
        ok(world.anyone.post(f"{site.path}/rotation", json={"request": request}))
        ok(site.setpoint())
        assert poll.result(30) == []


def test_a_stopping_node_answers_the_polls_that_wait(template, tmp_path):
    with ThreadPoolExecutor(1) as pool, template.copy_to(tmp_path / "node").running() as world:
        site = Site(world)
        site.poll()
        client = world.client(None)
        world._clients.remove(client)
        poll = pool.submit(client.post, f"{site.path}/inbox", json={"request": site.request(55)})
        wait_until(lambda: waiting(world, site))
    client.close()
    assert ok(poll.result())["orders"] == []


def test_a_cancelled_results_setpoints_are_no_longer_delivered(world, site):
    sent = ok(site.setpoint())
    ok(world.dso.post(f"/v1/market-results/{site.result['id']}/cancellation", json={}))
    assert ok(world.bsp.get(f"/v1/setpoints/{sent['id']}"))["state"] == "cancelled"
    assert site.poll() + site.poll() == []
    refused(site.setpoint(), 409, "MKT-6")


def test_mkt_6_a_site_is_released_once_from_a_result_that_lets_it_go(world, site):
    ok(site.setpoint())
    kept = ok(world.buy(site.result | {"id": site.result["group_id"]}, 1))
    ok(site.setpoint(result_id=kept["id"], start=START + 900, end=START + 1_800))
    world.node.recall.release_all()
    assert len(world.all_items(world.bsp, "/v1/setpoints")) == 2
    ok(world.dso.post(f"/v1/market-results/{site.result['id']}/cancellation"))

    for _ in range(2):
        world.node.recall.release_all()

    releases = world.all_items(world.bsp, "/v1/setpoints")[2:]
    assert [(one["start"][11:16], one["end"][11:16], one["power_kw"], one["state"]) for one in releases] == [
        ("16:00", "16:15", 0, "pending"),
        ("16:30", "17:00", 0, "pending"),
    ]
    assert len(site.poll() + site.poll()) == 3
    assert world.audit().orders == 4


def test_a_release_that_fails_holds_up_no_other_and_is_tried_again(world, site, monkeypatch):
    for each in (site, Site(world, 2)):
        ok(each.setpoint())
        ok(world.dso.post(f"/v1/market-results/{each.result['id']}/cancellation"))
    failures, send = [Conflict("Refused.")], Setpoints.send

    def fail_once(*arguments):
        if failures:
            raise failures.pop()
        return send(*arguments)

    def released():
        return sorted(one["gcp_id"] for one in world.all_items(world.bsp, "/v1/setpoints") if not one["power_kw"])

    monkeypatch.setattr(Setpoints, "send", fail_once)
    with pytest.raises(Conflict):
        world.node.recall.release_all()
    assert len(released()) == 1
    world.node.recall.release_all()
    assert released() == [pod(1), pod(2)]


def test_after_a_switch_the_dso_pins_the_new_bsp_whose_serials_go_on(world, site):
    old, trust, midnight = ok(site.setpoint()), site.trust, rome("2026-06-11 00:00")
    site.send(health={"meter": "ok"})
    asked = {"bsp_code": CODE["other_bsp"], "gcp_id": pod(1), "start": midnight}
    switch = ok(world.other_bsp.post("/v1/switches", json=asked))
    ok(world.dso.patch(f"/v1/switches/{switch['id']}", json={"status": "confirmed"}))
    world.set_clock(midnight)

    update = verify_order(ok(site.configure(pin_bsp_key=True))["order"], trust, midnight, 1, 0)
    window = {"start": START + 86_400, "end": END + 86_400}
    site.result = ok(world.buy(world.group("LA1", [pod(1)], bsp="other_bsp"), 50, **window))
    new = ok(site.setpoint(by="other_bsp", **window))
    with pytest.raises(OrderError, match="not the pinned BSP"):
        verify_order(new["order"], trust, midnight, 1, 1)
    assert (
        verify_order(new["order"], replace(trust, bsp=Issuer(**update.settings["bsp_key"])), midnight, 1, 1).serial == 2
    )

    assert ok(world.other_bsp.get(site.path))["health"] is None
    for bsp, sent in ((world.bsp, old), (world.other_bsp, new)):
        assert [item["id"] for item in world.all_items(bsp, "/v1/setpoints")] == [sent["id"]]
        events = [event for event in ok(bsp.get("/v1/events"))["items"] if event["type"] == "setpoint.issued"]
        assert [event["details"]["setpoint_id"] for event in events] == [sent["id"]]
