import shutil

import pytest
from eth_hash.auto import keccak

from contracts.build import SOURCES, compile_contract
from flexledger.ledger.abi import artifact
from flexledger.ledger.contracts import NAMES
from tests.contracts.harness import (
    ADMIN_SLOT,
    DOCUMENT,
    DSO,
    GA1,
    IMPLEMENTATION_SLOT,
    KW,
    LA1,
    OPERATOR,
    STRANGER,
    TSO,
    A,
    refused,
)

ADDED = """

added: public(uint256)


@external
def add(number: uint256):
    self.added = number
"""


def stored_address(ledger, contract, slot):
    with ledger.state() as state:
        return state.get_storage(ledger.contracts.addresses[contract], slot).to_bytes(20)


def propose(ledger, peer, implementation):
    return ledger.send(OPERATOR, "Directory", "propose_upgrade", peer, implementation)


def approve(ledger, peer, implementation):
    return ledger.send(TSO, "Directory", "approve_upgrade", peer, implementation)


@pytest.mark.parametrize("contract", NAMES)
def test_neither_a_proxy_nor_its_bare_code_can_be_initialised(ledger, contract):
    settings = [False, DOCUMENT] if contract == "Directory" else []
    setup = artifact(contract).calldata("initialize", [STRANGER.account] * len(NAMES), *settings)
    for address in (ledger.contracts.addresses[contract], ledger.implementations[contract]):
        for party in (OPERATOR, STRANGER):
            with refused("UPGRADE initialised"):
                ledger.transact(party, address, setup)


def test_each_proxy_keeps_its_code_and_admin_where_erc_1967_says(ledger):
    for contract in NAMES:
        assert stored_address(ledger, contract, IMPLEMENTATION_SLOT) == ledger.implementations[contract]
        assert stored_address(ledger, contract, ADMIN_SLOT) == ledger.contracts.addresses["Directory"]


def test_an_upgrade_keeps_the_state_and_adds_to_it(market, tmp_path):
    market.send(DSO, "Metering", "enrol", A, DOCUMENT)
    market.anchor(1, 10)
    source = shutil.copytree(SOURCES, tmp_path / "contracts") / "Metering.vy"
    source.write_text(source.read_text() + ADDED)
    code = market.create(bytes.fromhex(compile_contract(source)["bytecode"][2:]))
    peer, proxy = NAMES.index("Metering"), market.contracts.addresses["Metering"]

    with market.state() as state:
        assert propose(market, peer, code)["code_hash"] == keccak(state.get_code(code))
    assert stored_address(market, "Metering", IMPLEMENTATION_SLOT) == market.implementations["Metering"]
    approve(market, peer, code)
    assert [(event.name, event["implementation"]) for event in market.events] == [
        ("Upgraded", code),
        ("UpgradeApproved", code),
    ]
    assert stored_address(market, "Metering", IMPLEMENTATION_SLOT) == code

    market.transact(STRANGER, proxy, keccak(b"add(uint256)")[:4] + (7).to_bytes(32))
    assert market.chain.call(STRANGER.account, proxy, keccak(b"added()")[:4]) == (7).to_bytes(32)
    assert market.view("Metering", "active_device", A) == 1
    assert market.anchor(11, 1)["batch"] == 2


def test_every_contract_can_be_replaced_the_directory_too(market):
    market.record(LA1, 80 * KW)
    for contract in NAMES:
        code = market.create(artifact(contract).bytecode)
        market.upgrade(contract, code)
        assert stored_address(market, contract, IMPLEMENTATION_SLOT) == code
    assert market.view("Directory", "sandbox")
    assert market.has(GA1, 300 * KW)


def test_a_proposal_names_a_contract_and_real_code(ledger):
    with refused("UPGRADE unknown_contract"):
        propose(ledger, len(NAMES), ledger.implementations["Groups"])
    with refused("UPGRADE no_code"):
        propose(ledger, 1, STRANGER.account)


def test_the_tso_approves_only_the_latest_proposal_and_only_once(ledger):
    peer, first, second = NAMES.index("Groups"), ledger.implementations["Results"], ledger.implementations["Groups"]
    with refused("UPGRADE not_proposed"):
        approve(ledger, peer, bytes(20))
    propose(ledger, peer, first)
    propose(ledger, peer, second)
    for wrong in ((peer, first), (peer + 1, second)):
        with refused("UPGRADE not_proposed"):
            approve(ledger, *wrong)
    approve(ledger, peer, second)
    with refused("UPGRADE not_proposed"):
        approve(ledger, peer, second)


def test_nobody_upgrades_a_proxy_past_the_directory(ledger):
    data = artifact("Proxy").calldata("upgrade_proxy_to", ledger.implementations["Parties"])
    for party in (OPERATOR, TSO):
        with refused("UPGRADE not_directory"):
            ledger.transact(party, ledger.contracts.addresses["Groups"], data)


@pytest.mark.parametrize("contract", ["Directory", "Parties"])
def test_code_that_would_end_all_upgrades_is_refused(ledger, contract):
    with refused("UPGRADE locks_out"):
        ledger.upgrade(contract, ledger.implementations["Groups"])
    assert stored_address(ledger, contract, IMPLEMENTATION_SLOT) == ledger.implementations[contract]
