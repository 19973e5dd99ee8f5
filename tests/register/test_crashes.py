"""A real node process that is killed under load, or whose disk stops taking writes."""

import itertools
import random
import resource
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from stdnum import luhn

from flexledger.devices.frames import parse_frame
from flexledger.ledger import merkle
from tests.support.history import events, failed_transactions
from tests.support.process import PATIENCE_S, ServedNode
from tests.support.world import NOW, START, ok, pod, refused, resource_body

KILLS = 4
SEED = 2


def eventually(holds):
    deadline = time.monotonic() + PATIENCE_S
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Load:
    """Clients that each write one thing after another, and repeat a request until it is answered."""

    def __init__(self, world):
        self.world = world
        self.group = world.group("LA1", [world.resource(0)])
        self.device = world.device(pod(0))
        self.answers = {kind: [] for kind in (self.resource, self.other_resource, self.result, self.party, self.frame)}
        self.cut_off = 0
        self.stopping, self.abandoned = threading.Event(), threading.Event()

    def keep_writing(self, kind):
        for number in itertools.count(1):
            if self.stopping.is_set():
                return
            self.answers[kind].append(kind(number))

    def resource(self, number):
        return self._post("bsp", "/v1/resources", resource_body(number), f"resource-{number}")

    def other_resource(self, number):
        return self.resource(1_000_000 + number)

    def result(self, number):
        start = START + 900 * number
        result = {"bsp_code": self.group["bsp_code"], "group_id": self.group["id"], "request_id": f"r{number}"}
        result |= {"direction": "up", "start": start, "end": start + 900, "quantity_kw": 10}
        return self._post("dso", "/v1/market-results", result, f"result-{number}")

    def party(self, number):
        digits = f"{2_000_000 + number}001"
        party = {"role": "bsp", "name": f"Party {number}", "vat": digits + luhn.calc_check_digit(digits)}
        return self._post("operator", "/v1/parties", party, f"party-{number}")

    def frame(self, number):
        frame = self.device.write(NOW - 900 * number, [number], [0])
        (result,) = self._post("anyone", "/v1/frames", {"frames": [frame]}, "")["results"]
        assert result["status"] in ("accepted", "duplicate"), result
        return frame

    def _post(self, party, path, body, key):
        while not self.abandoned.is_set():
            try:
                return ok(self.world.party(party).post(path, json=body, headers={"Idempotency-Key": key or "-"}))
            except httpx.TransportError as error:
                self.cut_off += not isinstance(error, httpx.ConnectError)
                time.sleep(0.1)
        raise AssertionError("the node did not come back")


def test_kills_under_load_lose_nothing_and_repeat_nothing(template, tmp_path):
    stored, chance = template.copy_to(tmp_path / "node"), random.Random(SEED)
    with ServedNode(stored) as served, ThreadPoolExecutor(5) as pool:
        load = Load(served.world)
        clients = [pool.submit(load.keep_writing, kind) for kind in load.answers]
        try:
            for _ in range(KILLS):
                # Some runs outlast the scheduler's first anchoring, and some do not.
                time.sleep(chance.uniform(0.2, 2.6))
                served.kill()
                served.start()
            load.stopping.set()
            for client in clients:
                client.result(PATIENCE_S)
        finally:
            load.stopping.set()
            load.abandoned.set()
        frames = load.answers[load.frame]
        eventually(lambda: served.world.bsp.get(f"/v1/frames/{parse_frame(frames[-1]).id}/proof").status_code == 200)
        assert served.stop() == 0
    assert load.cut_off >= KILLS
    assert "Traceback" not in served.log

    with stored.running() as world:
        for name, set_up, answers in (
            ("ResourceRegistered", 1, load.answers[load.resource] + load.answers[load.other_resource]),
            ("ResultRecorded", 0, load.answers[load.result]),
            ("PartyAdmitted", 7, load.answers[load.party]),
        ):
            landed = [(event.tx_hash.hex(), event.block.hash.hex()) for event in events(world.node, name)[set_up:]]
            told = [(answer["ledger"]["tx_hash"][2:], answer["ledger"]["block_hash"][2:]) for answer in answers]
            assert told and sorted(landed) == sorted(told)
        assert failed_transactions(world.node) == []

        anchored = 0
        for batch in events(world.node, "BatchAnchored"):
            assert batch["first"] == anchored + 1
            leaves = [merkle.leaf_hash(frame.encode()) for frame in frames[anchored : anchored + batch["size"]]]
            assert batch["root"] == merkle.root(leaves)
            anchored += batch["size"]
        assert anchored == len(frames)
        readings = world.all_items(world.bsp, f"/v1/resources/{pod(0)}/readings")
        assert [reading["import_wh"] for reading in readings] == list(range(len(frames), 0, -1))
        for party in load.answers[load.party]:
            assert world.node.tokens.authenticate(party["token"]).account.hex() == party["account"][2:]
            world.node.core.keystore.key_of(bytes.fromhex(party["account"][2:]))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit a running process")
def test_a_full_disk_gives_503_and_the_node_recovers_by_itself(template, tmp_path):
    stored = template.copy_to(tmp_path / "node")
    with ServedNode(stored) as served:
        world = served.world
        frame = world.device(world.resource(1)).write(NOW - 900, [5], [0])

        def register():
            return world.bsp.post("/v1/resources", json=resource_body(2), headers={"Idempotency-Key": "2"})

        soft, hard = resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (0, hard))
        for answer in (register(), register(), world.anyone.post("/v1/frames", json={"frames": [frame]})):
            refused(answer, 503)
            assert answer.headers["Retry-After"] == "5"
        ok(world.bsp.get(f"/v1/resources/{pod(1)}"))

        resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (soft, hard))
        ok(register(), 201)
        assert world.post_frames(frame)[0]["status"] == "accepted"
    with stored.running() as world:
        assert len(events(world.node, "ResourceRegistered")) == 2


def test_a_stored_write_lands_without_a_retry_once_the_chain_can_be_written_again(template, tmp_path):
    with template.copy_to(tmp_path / "node").running(scheduler=True) as world:
        chain_file = world.node.core.chain._store
        chain_file._query("PRAGMA query_only = ON")
        refused(world.bsp.post("/v1/resources", json=resource_body(1)), 503)
        refused(world.bsp.get(f"/v1/resources/{pod(1)}"), 404)
        chain_file._query("PRAGMA query_only = OFF")
        eventually(lambda: world.bsp.get(f"/v1/resources/{pod(1)}").status_code == 200)
        assert len(events(world.node, "ResourceRegistered")) == 1
