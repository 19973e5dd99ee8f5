"""`init`, `serve` and `token`, as real processes."""

import json
import signal
import stat
import time

import pytest

from flexledger.api.server import listen
from flexledger.register.node import Node
from tests.support.process import PATIENCE_S, ServedNode, finish, launch, run
from tests.support.world import END, PARTIES, StoredNode, ok, pod, refused, resource_body

PASSPHRASE = "correct hörse battery"


def failure(done):
    """The one line of a command that gave up."""
    assert (done.returncode, done.stdout) == (1, ""), done
    (line,) = done.stderr.splitlines()
    assert line.startswith("flexledger: ")
    return line


def stored_by(done, folder):
    assert (done.returncode, done.stderr) == (0, ""), done
    printed = json.loads(done.stdout)
    assert printed.keys() == {"ledger_id", "operator_token"}
    return StoredNode(folder, printed["ledger_id"], {"operator": printed["operator_token"]})


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stored(template, tmp_path):
    return template.copy_to(tmp_path / "node")


def test_of_two_inits_at_once_one_makes_the_node(tmp_path):
    folder = tmp_path / "a b" / "node"
    options = ("--sandbox", "2026-06-09T10:00:00+02:00", "--zone", "Europe/London", "--json")
    both = [launch("init", "--dir", folder, *options) for _ in range(2)]
    winner, loser = sorted(map(finish, both), key=lambda done: done.returncode)
    assert failure(loser).endswith(("is in use by another flexledger process", "holds a node", "an empty folder"))
    with stored_by(winner, folder).running() as world:
        head = ok(world.operator.get("/v1/ledger"))
    assert (head["now"], head["sandbox"], head["holiday_country"]) == ("2026-06-09T08:00:00Z", True, "GB")


def test_init_over_a_node_changes_nothing(stored):
    before = files_of(stored.folder)
    assert "already holds a node" in failure(run("init", "--dir", stored.folder))
    assert files_of(stored.folder) == before


def test_init_refuses_a_time_without_an_offset(tmp_path):
    assert "--sandbox has no UTC offset" in failure(run("init", "--dir", tmp_path, "--sandbox", "2026-06-09T10:00:00"))
    assert list(tmp_path.iterdir()) == []


def test_a_real_time_node_under_a_passphrase(tmp_path, monkeypatch):
    folder = tmp_path / "node"
    stored = stored_by(run("init", "--dir", folder, "--json", passphrase=PASSPHRASE), folder)
    assert "set FLEXLEDGER_PASSPHRASE" in failure(run("serve", "--dir", folder, "--port", 0))
    assert "the passphrase is wrong" in failure(run("serve", "--dir", folder, "--port", 0, passphrase="wrong"))

    with ServedNode(stored, PASSPHRASE) as served:
        world = served.world
        refused(world.operator.post("/v1/sandbox/clock", json={"now": int(time.time()) + 900}), 404)
        for name in ("dso", "bsp"):
            party = {"role": name, "name": name, "vat": PARTIES[name][1]}
            admitted = world.operator.post("/v1/parties", json=party, headers={"Idempotency-Key": name})
            stored.tokens[name] = ok(admitted)["token"]
            setattr(world, name, world.client(stored.tokens[name]))
        refused(world.client(stored.tokens["bsp"] + "x").get("/v1/ledger"), 401)
        frame_id = world.meter(world.device(world.resource(1)), int(time.time()) // 900 * 900 - 1_800, [5], [0])
        deadline = time.monotonic() + PATIENCE_S
        while (proof := world.bsp.get(f"/v1/frames/{frame_id}/proof")).status_code == 409:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert ok(proof)["tree_size"] == 1
        # Killed, so that the databases' journals are searched too.
        served.kill()
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in (folder, *folder.rglob("*"))}
    assert modes == {(True, 0o700), (False, 0o600)}
    written = b"".join(files_of(folder).values()) + served.log.encode()
    assert pod(1).encode() in written
    assert pod(1) not in served.log

    monkeypatch.setenv("FLEXLEDGER_PASSPHRASE", PASSPHRASE)
    with Node.open(folder) as node:
        keystore = node.core.keystore
        keys = [keystore.key_of(node.parties.acting_as(party).account).to_bytes() for party in (1, 2, 3)]
        keys += [keystore._master, keystore.consortium_secret, keystore.local_secret("answers")]
    texts = [PASSPHRASE, *stored.tokens.values(), *(key.hex() for key in keys)]
    assert [secret for secret in (*keys, *(text.encode() for text in texts)) if secret in written] == []


def test_a_sandbox_stops_cleanly_and_keeps_its_clock(stored):
    with ServedNode(stored) as served:
        moved = served.world.set_clock(END)
        assert "in use by another" in failure(run("serve", "--dir", stored.folder, "--port", served.port))
        assert "in use by another" in failure(run("rebuild", "--dir", stored.folder))
        assert served.stop(signal.SIGTERM) == 0
        served.start()
        assert ok(served.world.bsp.get("/v1/ledger")) == moved
        ok(served.world.bsp.post("/v1/resources", json=resource_body(1)))
        assert served.stop(signal.SIGINT) == 0
    assert served.log == ""
    assert list(stored.folder.glob("*-wal")) == []


def test_a_port_in_use_is_told_before_the_node_is_opened(stored):
    (stored.folder / "chain.db").unlink()
    with listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: it is already in use" in failure(run("serve", "--dir", stored.folder, "--port", port))


def test_a_folder_without_a_node_is_told_and_not_made(tmp_path):
    assert "holds no node" in failure(run("serve", "--dir", tmp_path / "none", "--port", 0))
    assert list(tmp_path.iterdir()) == []


def test_token_lets_the_operator_in_again(stored):
    done = run("token", "--dir", stored.folder)
    assert done.returncode == 0, done
    with stored.running() as world:
        assert ok(world.client(done.stdout.strip()).get("/v1/parties/me"))["role"] == "operator"
        ok(world.operator.get("/v1/ledger"))
