import threading

import pytest

from flexledger.devices import jws
from flexledger.devices.agent import Offer, Pace
from flexledger.devices.keys import SoftwareSigner
from tests.devices.agent.rig import DSO, Rig, SteadyMeter, setpoint, update
from tests.support.broker import wait_until
from tests.support.world import NOW, pod


def powers(rig):
    return [offer.current and offer.current.power_w for offer in rig.offers]


def answers(rig):
    return [(ack.status, ack.reason) for ack in rig.link.acks]


def test_a_setpoint_is_acknowledged_offered_superseded_and_withdrawn(tmp_path):
    rig = Rig(tmp_path)
    first = setpoint(1, start=NOW + 300)
    rig.order(first)
    assert [(ack.order, ack.at_ms, ack.status) for ack in rig.link.acks] == [
        (jws.parse(first).id, NOW * 1000, "accepted")
    ]
    assert [each.start for each in rig.offers[0].upcoming] == [NOW + 300]
    rig.order(setpoint(2, start=NOW + 600, end=NOW + 900, power_w=2_000))
    rig.pass_time(2_100, 300)
    assert powers(rig) == [None, None, 5_000, 2_000, 5_000, None]
    assert rig.offers[-1] == Offer()


@pytest.mark.parametrize(
    ("later_slots", "upcoming"),
    [
        ([(1, 3)], [2]),
        ([(2, 3), (1, 2)], [3, 2]),
        ([(0, 4)], []),
        ([(1, 2)], [1, 2]),
        ([(2, 4)], [1, 2]),
    ],
)
def test_the_ems_is_not_told_to_expect_a_setpoint_that_later_ones_cover_whole(tmp_path, later_slots, upcoming):
    rig = Rig(tmp_path)
    for serial, (first, last) in enumerate([(1, 3), *later_slots], 1):
        rig.order(setpoint(serial, start=NOW + 900 * first, end=NOW + 900 * last))
    assert [each.serial for each in rig.offers[-1].upcoming] == upcoming


def test_setpoints_and_the_guard_against_replay_outlast_a_restart(tmp_path):
    rig = Rig(tmp_path)
    old = setpoint(1, power_w=1_000)
    rig.order(old, setpoint(2))
    rig.restart()
    rig.order(old)
    assert powers(rig) == [1_000, 5_000, 5_000]
    assert len(rig.link.acks) == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"signer": SoftwareSigner.generate()}, "issuer"),
        ({"signer": DSO, "party": "party-2"}, "issuer"),
        ({"gcp_id": pod(2)}, "gcp"),
        ({"ledger": "another"}, "ledger"),
        ({"expires_at": NOW}, "expired"),
    ],
)
def test_a_refused_setpoint_is_answered_once_with_its_cause(tmp_path, changes, cause):
    rig = Rig(tmp_path)
    bad = setpoint(9, **changes)
    rig.order(bad, "no order", bad)
    assert [(status, reason.split(":")[0]) for status, reason in answers(rig)] == [("rejected", cause)]
    rig.order(setpoint(1))
    assert powers(rig) == [None, 5_000]


def test_an_acknowledgement_overtakes_a_backlog(tmp_path):
    rig = Rig(tmp_path, now=NOW - 150 * 900)
    rig.pass_time(150 * 900, job="measure")
    rig.order(setpoint())
    assert (rig.link.frames[0].seq, len(rig.link.frames[0].acks)) == (152, 1)


def test_a_setpoint_acts_only_once_it_is_on_disk(tmp_path):
    rig = Rig(tmp_path)
    rig.store.sql("PRAGMA query_only = ON")
    rig.order(setpoint())
    rig.store.sql("PRAGMA query_only = OFF")
    rig.agent.step()
    assert (powers(rig), answers(rig)) == ([None, 5_000], [("accepted", "")])


def test_a_link_that_hangs_stalls_neither_metering_nor_a_withdrawal(tmp_path):
    rig, stop = Rig(tmp_path), threading.Event()
    rig.order(setpoint(end=NOW + 900))
    rig.link.send = rig.link.orders = lambda _: stop.wait() and []
    running = threading.Thread(target=rig.agent.run, args=[stop])
    running.start()
    try:
        for slot in range(3):
            rig.clock.now += 900
            wait_until(lambda: rig.depth.frames == slot + 1)  # noqa: B023
        wait_until(lambda: powers(rig) == [5_000, None])
    finally:
        stop.set()
        running.join()


def with_meters(tmp_path):
    """Unit 2 is another meter, 50 Wh ahead; no other answers."""

    def reopen(changes):
        if "map" in changes:
            raise ValueError("meter.map: there is no such map")
        return SteadyMeter(50, works=changes["unit"] == 2) if changes else SteadyMeter()

    rig = Rig(tmp_path, reopen_meter=reopen)
    rig.agent.step()
    return rig


def test_an_update_that_works_is_kept_and_two_meters_are_never_subtracted(tmp_path):
    rig = with_meters(tmp_path)
    rig.order(update(1, meter_unit_id=2), update(2, sample_step_s=300))
    rig.pass_time(5, 1)
    assert answers(rig) == [("accepted", "")] * 2
    rig.clock.now = NOW + 900
    rig.restart()
    rig.pass_time(900, 300)
    assert rig.link.slots == [(NOW + 900, 900, 0)]
    assert rig.link.frames[-1].samples.step_s == 300
    assert [frame.health for frame in rig.link.frames if frame.health][-1]["config_version"] == 2


def test_an_update_that_loses_the_meter_is_rolled_back_without_a_gap(tmp_path):
    rig = with_meters(tmp_path)
    rig.order(update(meter_unit_id=3, sample_step_s=1))
    rig.pass_time(900, 100)
    assert answers(rig) == [("rolled_back", "the meter is unreachable with these settings")]
    assert rig.link.slots == [(NOW, 900, 0)]
    assert not any(frame.samples for frame in rig.link.frames)


def test_an_update_that_loses_the_node_is_rolled_back(tmp_path):
    rig = Rig(tmp_path)
    rig.order(update(meter_poll_s=5))
    rig.link.up = False
    rig.pass_time(120, 60)
    rig.link.up = True
    rig.agent.step()
    assert answers(rig) == [("rolled_back", "the node did not answer within 120 s")]


def test_an_update_is_rolled_back_if_the_agent_dies_in_its_trial(tmp_path):
    rig = Rig(tmp_path, pace=Pace())
    rig.order(update(sample_step_s=1))
    rig.agent.measure()
    rig.restart()
    rig.order(update(sample_step_s=1))
    rig.pass_time(120, 1)
    assert answers(rig) == [("rolled_back", "the agent stopped during the trial")]
    assert not any(frame.samples for frame in rig.link.frames)


def test_an_update_that_cannot_be_applied_is_rejected(tmp_path):
    rig = with_meters(tmp_path)
    rig.order(update(meter_map="unknown"))
    rig.pass_time(900)
    assert answers(rig) == [("rejected", "meter.map: there is no such map")]
    assert rig.link.slots == [(NOW, 900, 0)]


def test_the_dso_can_pin_another_bsp(tmp_path):
    rig, new = Rig(tmp_path), SoftwareSigner.generate()
    key = {"party_id": "party-5", "public_key": new.public_key_pem()}
    rig.order(update(bsp_key=key), setpoint(1, new, "party-5", power_w=1))
    rig.pass_time(2, 1)
    rig.restart()
    rig.order(setpoint(2), setpoint(3, new, "party-5", power_w=3))
    assert powers(rig) == [1, 3]
    assert [status for status, _ in answers(rig)] == ["accepted", "accepted", "rejected", "accepted"]
