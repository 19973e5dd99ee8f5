import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from zipfile import ZipFile

from flexledger.audit import agreement, readings, view
from flexledger.audit.verify import verify
from flexledger.ledger.abi import artifact
from flexledger.ledger.contracts import NAMES
from tests.audit.bundles import Parts, exported, key_of
from tests.support.world import CODE, NOW, PARTIES, make_template, refused


def test_an_honest_bundle_verifies_with_the_node_stopped(honest, parts):
    lines = []

    verified = verify(honest.path, report=lines.append)

    assert (verified.ledger_id, verified.sandbox) == (honest.node.ledger_id, True)
    assert (verified.frames, verified.settlements, verified.amount_cents) == (34, 3, 50 + 25 + 38)
    assert (verified.head_number, verified.head_hash) == (parts.blocks[-1]["number"], parts.blocks[-1]["hash"])
    assert (verified.blocks, verified.documents) == (len(parts.blocks), len(parts.documents))
    assert verified.transactions == sum(len(block["transactions"]) for block in parts.blocks)
    assert [line.partition(":")[0] for line in lines if line.startswith("[")] == [
        *("[1/7] blocks", "[2/7] code", "[3/7] transactions"),
        *("[4/7] documents", "[5/7] frames", "[6/7] clearings", "[7/7] settlements"),
    ]
    assert {line["document"]["kind"] for line in parts.documents} == {kind for kind, _ in agreement.KINDS.values()}


def test_a_kept_head_may_be_any_block_in_either_spelling(honest, parts):
    kept = parts.blocks[5]["hash"]
    assert verify(honest.earlier_path, head=kept) == verify(honest.earlier_path, head=kept[2:].upper())


def test_readings_that_left_memory_give_the_same_settlements(honest, monkeypatch):
    monkeypatch.setattr(readings, "PAGES_IN_MEMORY", 2)
    assert verify(honest.path).amount_cents == 113


def test_a_ledger_on_real_time_is_no_sandbox(tmp_path, out):
    with make_template(tmp_path / "node", sandbox=None).running() as world:
        exported(world, out)
    verified = verify(out)
    assert (verified.sandbox, verified.frames, verified.settlements) == (False, 0, 0)


def test_an_export_under_load_has_one_head_and_all_frames_accepted_before(world, tmp_path):
    device = world.device(world.resource(1))
    # One batch of more than two runs, with an odd remainder.
    frames = [device.write(NOW - 900 * slot, [slot]) for slot in range(1, 1_302)]
    world.post_frames(*frames[:1_000])
    world.post_frames(*reversed(frames[1_000:]))

    def load():
        for number in range(2, 8):
            world.meter(world.device(world.resource(number)), NOW - 900, [1])

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(load)
        paths = [exported(world, tmp_path / f"{number}.zip") for number in range(3)]
        writing.result()

    assert all(verify(path).frames >= 1_301 for path in paths)


def test_only_an_auditor_or_a_bsp_gets_a_bundle(world):
    refused(world.anyone.get("/v1/audit/bundle"), 401)
    for name in ["operator", *CODE.keys() - {"auditor", "bsp", "other_bsp"}]:
        refused(world.party(name).get("/v1/audit/bundle"), 403, "PTY-1")


def test_a_bundle_holds_no_secret(honest, tmp_path):
    with honest.node.copy_to(tmp_path / "node").running() as world:
        keys = [key_of(world, name).to_bytes() for name in ("operator", *PARTIES)]
        keys.append(world.node.core.keystore.consortium_secret)
    with ZipFile(honest.path) as archive:
        text = b"".join(map(archive.read, archive.namelist())).decode()
    assert not [secret for secret in (*(key.hex() for key in keys), *honest.node.tokens.values()) if secret in text]


def test_the_head_is_signed_as_an_ordinary_ethereum_message(honest):
    from eth_account import Account
    from eth_account.messages import encode_defunct

    parts = Parts.of(honest.path)
    (manifest,) = parts.manifest
    message = encode_defunct(text=f"flexledger bundle of {manifest['ledger_id']} up to {manifest['head_hash']}")
    deployer = Account.recover_transaction(parts.blocks[1]["transactions"][0])
    assert Account.recover_message(message, signature=manifest["signature"]) == deployer


def test_the_verifier_knows_every_event_of_the_contracts():
    events = [event for name in ("Proxy", *NAMES) for event in artifact(name).events.values()]
    assert sorted({event.name for event in events}) == sorted([*view.HANDLERS, *view.WITHOUT_EFFECT])
    assert {event.name for event in events if '"document"' in json.dumps(event.inputs)} == agreement.KINDS.keys()


def test_the_verifier_loads_nothing_of_a_node():
    script = "import sys, flexledger.audit.verify; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "eth" in loaded
    assert not {"fastapi", "httpx", "sqlalchemy", "holidays"} & set(loaded)
