"""Crashes at each step of a write, lost receipts, and writes that share a block.

A crash here is a copy of the folder, taken while the writer stands at the step: what a killed process leaves.
"""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from flexledger.ledger.embedded import EmbeddedChain
from flexledger.ledger.port import Reverted
from flexledger.ledger.transactions import sign_transaction
from flexledger.register.documents import seal
from flexledger.register.resources.calls import declaration
from flexledger.register.resources.models import NewResource
from tests.support.history import events, failed_transactions
from tests.support.world import END, START, group_body, ok, pod, refused, resource_body

DSO, BSP, OTHER_BSP = 3, 5, 6
STEPS = {
    "stored and not sent": lambda node: (node.core.chain, "send"),
    "in a block and not projected": lambda node: (node.core.outbox._projector, "step"),
    "projected and the answer not kept": lambda node: (node.answers, "keep"),
}


def register(world, number, key=None, bsp="bsp"):
    headers = {"Idempotency-Key": key or f"resource-{number}"}
    return world.party(bsp).post("/v1/resources", json=resource_body(number, bsp=bsp), headers=headers)


def registrations(node, *numbers):
    """A call for each resource, and their documents."""
    declared = [declaration(node.core.pseudonyms, NewResource(**resource_body(number)), DSO) for number in numbers]
    calls = [node.core.contracts.call("Resources", "register", [figures]) for figures, _ in declared]
    return calls, [document for _, document in declared]


def crash_image(world, step, write):
    """The folder as it was when the write reached the step."""
    owner, name = STEPS[step](world.node)
    real, images = getattr(owner, name), []

    def copying(*arguments):
        if not images:
            images.append(world.stored.copy_to(world.stored.folder.with_name("crashed")))
        return real(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, copying)
        write()
    return images[0]


def move_clock(stored, now):
    chain = EmbeddedChain.open(stored.folder / "chain.db", None)
    chain.advance(now)
    chain.close()


@contextmanager
def writer_held(outbox):
    held, go = threading.Event(), threading.Event()
    holder = threading.Thread(target=outbox.between_writes, args=[lambda: (held.set(), go.wait())])
    holder.start()
    held.wait()
    try:
        yield
    finally:
        go.set()
        holder.join()


def together(world, *requests):
    """Queue the requests in this order, and only then let the writer take them."""
    outbox = world.node.core.outbox
    with ThreadPoolExecutor(len(requests)) as pool, writer_held(outbox):
        answers = []
        for request in requests:
            answers.append(pool.submit(request))
            while len(outbox._waiting) < len(answers):
                assert not answers[-1].done(), answers[-1].result().text
                time.sleep(0.001)
    return [answer.result() for answer in answers]


@pytest.mark.parametrize("step", STEPS)
def test_a_write_that_a_crash_cut_short_lands_once(world, step):
    with crash_image(world, step, lambda: ok(register(world, 1))).running() as again:
        assert ok(again.bsp.get(f"/v1/resources/{pod(1)}"))["gcp_id"] == pod(1)
        answer = ok(register(again, 1), 201)
        (event,) = events(again.node, "ResourceRegistered")
        assert answer["ledger"]["tx_hash"] == f"0x{event.tx_hash.hex()}"
        assert ok(register(again, 1), 201) == answer
        refused(register(again, 2, key="resource-1"), 409)


@pytest.mark.parametrize("step", ["stored and not sent", "projected and the answer not kept"])
def test_a_party_admitted_across_a_crash_gets_a_token_for_its_one_key(world, step):
    def admit(on):
        party = {"role": "bsp", "name": "Late", "vat": "10000070010"}
        return ok(on.operator.post("/v1/parties", json=party, headers={"Idempotency-Key": "late"}), 201)

    with crash_image(world, step, lambda: admit(world)).running() as again:
        late = again.client(admit(again)["token"])
        ok(late.post("/v1/resources", json=resource_body(1, bsp_code="10000070010")))
        assert len(events(again.node, "PartyAdmitted")) == 8


@pytest.mark.parametrize("step", ["stored and not sent", "in a block and not projected"])
def test_a_write_of_several_transactions_lands_whole_after_a_crash(world, step):
    outbox, bsp = world.node.core.outbox, world.node.parties.acting_as(BSP)
    with crash_image(world, step, lambda: outbox.write(bsp, *registrations(world.node, 1, 2, 3))).running() as again:
        assert len(events(again.node, "ResourceRegistered")) == 3
        assert len(again.all_items(again.bsp, "/v1/resources")) == 3


def test_a_write_of_several_transactions_is_refused_whole(world):
    node, head = world.node, world.head()
    with pytest.raises(Reverted):
        node.core.outbox.write(node.parties.acting_as(BSP), *registrations(node, 1, 2, 1))
    assert world.head() == head
    ok(register(world, 1), 201)
    assert len(events(node, "ResourceRegistered")) == 1


def test_no_part_of_a_write_lands_if_the_gate_of_another_part_has_passed(world):
    node = world.node
    world.group("LA1", [world.resource(1)])

    def record(start):
        order = {"group": 1, "direction": 1, "start": start, "end": start + 900, "quantity_w": 1_000, "product": 0}
        order |= {"price_cents_mwh": 0, "availability_cents_mw_h": 0}
        key = node.core.pseudonyms.of("request", str(start))
        return node.core.contracts.call("Results", "record", order, key, [], seal("result").hash)

    calls = [record(END), record(START)]
    crashed = crash_image(world, "stored and not sent", lambda: node.core.write(node.parties.acting_as(DSO), calls))
    move_clock(crashed, START)
    with crashed.running() as again:
        assert events(again.node, "ResultRecorded") == []
        assert failed_transactions(again.node) == []


def test_an_intent_whose_gate_has_passed_is_refused_and_harms_no_other(world):
    group = world.group("LA1", [world.resource(1)])

    def buy(on, start):
        result = {"bsp_code": group["bsp_code"], "group_id": group["id"], "request_id": str(start), "direction": "up"}
        result |= {"start": start, "end": start + 900, "quantity_kw": 10}
        return on.dso.post("/v1/market-results", json=result, headers={"Idempotency-Key": str(start)})

    requests = (lambda: buy(world, START), lambda: buy(world, END), lambda: register(world, 2))
    crashed = crash_image(world, "stored and not sent", lambda: together(world, *requests))
    move_clock(crashed, START)
    with crashed.running() as again:
        ok(again.bsp.get(f"/v1/resources/{pod(2)}"))
        refused(buy(again, START), 409, "MKT-1")
        ok(buy(again, END), 201)
        assert [event["order"]["start"] for event in events(again.node, "ResultRecorded")] == [END]
        assert failed_transactions(again.node) == []


def test_an_intent_whose_nonce_was_spent_past_the_node_does_not_keep_it_from_starting(world):
    core, account = world.node.core, world.node.parties.acting_as(BSP).account
    crashed = crash_image(world, "stored and not sent", lambda: ok(register(world, 1)))
    (call,), _ = registrations(world.node, 2)
    chain = EmbeddedChain.open(crashed.folder / "chain.db", None)
    chain.send([sign_transaction(core.keystore.key_of(account), chain.chain_id, 0, call.to, call.data)])
    chain.close()
    with crashed.running() as again:
        ok(register(again, 1), 201)
        assert len(events(again.node, "ResourceRegistered")) == 2


def test_twenty_writes_with_one_receipt_lost_all_land_once(world, monkeypatch):
    send = world.node.core.chain.send
    monkeypatch.setattr(world.node.core.chain, "send", lambda transactions: send(transactions)[1:])
    answers = together(world, *(lambda number=number: register(world, number) for number in range(20)))
    told = [ok(answer, 201)["ledger"]["tx_hash"] for answer in answers]
    assert told == [f"0x{event.tx_hash.hex()}" for event in events(world.node, "ResourceRegistered")]
    assert len(set(told)) == 20


@pytest.mark.parametrize("landed", [True, False])
def test_twenty_writes_whose_sending_fails_land_once_when_retried(world, monkeypatch, landed):
    send = world.node.core.chain.send

    def failing(transactions):
        if landed:
            send(transactions)
        raise ConnectionResetError

    with monkeypatch.context() as patch:
        patch.setattr(world.node.core.chain, "send", failing)
        for answer in together(world, *(lambda number=number: register(world, number) for number in range(20))):
            refused(answer, 503)
    assert [ok(register(world, number), 201)["gcp_id"] for number in range(20)] == [pod(n) for n in range(20)]
    assert len(events(world.node, "ResourceRegistered")) == 20


def test_writes_share_a_block_and_a_refused_one_harms_no_other(world):
    head = world.head()
    first, twin, last = together(
        world, lambda: register(world, 1), lambda: register(world, 1, key="twin"), lambda: register(world, 2)
    )
    refused(twin, 409)
    assert ok(first)["ledger"]["block_number"] == ok(last)["ledger"]["block_number"] == head + 1 == world.head()
    assert failed_transactions(world.node) == []


def test_one_key_on_two_routes_at_once_refuses_only_the_second(world):
    first, clash, last = together(
        world,
        lambda: register(world, 1, key="same"),
        lambda: world.bsp.post("/v1/groups", json=group_body("LA1"), headers={"Idempotency-Key": "same"}),
        lambda: register(world, 2),
    )
    assert "Idempotency-Key" in refused(clash, 409)
    assert (first.status_code, last.status_code) == (201, 201)
    assert events(world.node, "GroupCreated") == []


def test_a_party_whose_key_file_is_lost_harms_no_other(world):
    world.node.core.keystore.discard(world.node.parties.acting_as(OTHER_BSP).account)
    keyless, other = together(world, lambda: register(world, 1, bsp="other_bsp"), lambda: register(world, 2))
    refused(keyless, 503)
    ok(other, 201)
