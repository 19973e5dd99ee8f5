import pytest

from flexledger.ledger.contracts import NAMES
from tests.contracts.harness import (
    AUDITOR,
    AUDITOR_ROLE,
    BSP,
    BSP_ROLE,
    DOCUMENT,
    DSO,
    DSO_ROLE,
    KW,
    LA1,
    LOCAL,
    OPERATOR,
    QUALIFIED,
    STRANGER,
    TSO,
    TSO_ROLE,
    A,
    C,
    Party,
    capability,
    compiled,
    declaration,
    order,
    refused,
    setpoint,
    slot_of,
    static_light,
)


def admit(ledger, role=BSP_ROLE, codes=(100,), *, party=STRANGER, by=OPERATOR):
    return ledger.send(by, "Parties", "admit", party.account, role, codes, DOCUMENT)


def suspend(ledger, party, suspended=True, *, by=OPERATOR):
    return ledger.send(by, "Parties", "set_suspended", party.number, suspended, DOCUMENT)


@pytest.mark.parametrize("role", [TSO_ROLE, DSO_ROLE, BSP_ROLE, AUDITOR_ROLE])
def test_pty_1_the_operator_admits_a_party(ledger, role):
    admitted = admit(ledger, role)
    assert (admitted["by"], admitted["party"], admitted["account"]) == (1, 8, STRANGER.account)
    assert ledger.view("Parties", "role_of", 8) == role
    assert ledger.view("Parties", "acting", STRANGER.account, role) == 8


def test_pty_1_a_party_has_one_known_role_and_an_account_of_its_own(ledger):
    for role in (0, 1, DSO_ROLE | BSP_ROLE, 32):
        with refused("PTY-1 no_such_role"):
            admit(ledger, role)
    with refused("PTY-1 account_taken"):
        admit(ledger, party=BSP)


WRITES = [
    ([OPERATOR], "Parties", "admit", STRANGER.account, BSP_ROLE, [100], DOCUMENT),
    ([OPERATOR], "Parties", "set_suspended", BSP.number, True, DOCUMENT),
    ([OPERATOR], "Directory", "propose_upgrade", 1, STRANGER.account),
    ([TSO], "Directory", "approve_upgrade", 1, STRANGER.account),
    ([OPERATOR], "Calendar", "publish", [{"since": 0, "offset_s": 0}], []),
    ([BSP], "Resources", "register", [declaration(1)]),
    ([BSP], "Resources", "change", declaration(A)),
    ([DSO], "Resources", "set_static_lights", [static_light(A)]),
    ([BSP], "Groups", "create_group", DSO.number, LOCAL, 1, capability(), DOCUMENT),
    ([BSP], "Groups", "change", LA1, capability(), DOCUMENT),
    ([DSO, TSO], "Groups", "set_status", LA1, QUALIFIED, 0, 0, DOCUMENT),
    ([BSP], "Groups", "add_members", LA1, [C]),
    ([BSP], "Groups", "remove_members", LA1, [A]),
    ([DSO, TSO], "Results", "record", order(LA1, KW), 1, [], DOCUMENT),
    ([DSO], "Metering", "enrol", A, DOCUMENT),
    ([DSO], "Metering", "rotate_key", 1, 1, DOCUMENT),
    ([DSO], "Metering", "revoke", 1, DOCUMENT),
    ([DSO], "Metering", "import_readings", A, 0, DOCUMENT, 1, DOCUMENT),
    ([BSP, DSO], "Orders", "bind_key", 1, 2),
    ([BSP], "Orders", "issue_setpoint", setpoint(A), DOCUMENT),
    ([DSO], "Orders", "issue_configuration", 1, 1, 0, DOCUMENT),
    ([OPERATOR], "Metering", "anchor", DOCUMENT, 1, 1),
    ([DSO, TSO], "Settlements", "settle", 1, 0, [], DOCUMENT),
]


def test_pty_1_every_write_is_closed_to_other_roles_and_to_the_suspended(market):
    market.send(DSO, "Metering", "enrol", A, DOCUMENT)
    for allowed, *call in WRITES:
        for party in {OPERATOR, TSO, DSO, BSP, AUDITOR, STRANGER} - set(allowed):
            with refused("PTY-1 wrong_role"):
                market.send(party, *call)
    for party in (TSO, DSO, BSP):
        suspend(market, party)
    for allowed, *call in WRITES:
        for party in set(allowed) - {OPERATOR}:
            with refused("PTY-1 suspended"):
                market.send(party, *call)


def test_pty_1_no_write_is_missing_from_that_table():
    writes = {
        (contract, item["name"])
        for contract in NAMES
        for item in compiled(contract)["abi"]
        if item["type"] == "function" and item["stateMutability"] not in ("view", "pure")
    }
    assert writes - {(contract, "initialize") for contract in NAMES} == {write[1:3] for write in WRITES}


def test_pty_1_a_reinstated_party_writes_again(ledger):
    assert suspend(ledger, BSP)["suspended"]
    assert not suspend(ledger, BSP, False)["suspended"]
    assert ledger.register(A)["by"] == BSP.number


def test_pty_1_neither_the_operator_nor_an_unknown_party_is_suspended(ledger):
    for party in (OPERATOR, STRANGER):
        with refused("PTY-1 not_suspendable"):
            suspend(ledger, party)


def test_pty_2_a_party_has_one_or_two_codes_that_no_other_has(ledger):
    with refused("PTY-2 no_code"):
        admit(ledger, codes=[])
    assert admit(ledger, codes=[100, 101])["codes"] == [100, 101]
    for codes in ([100], [101], [102, 101]):
        with refused("PTY-2 code_taken"):
            admit(ledger, codes=codes, party=Party(9))
    assert admit(ledger, codes=[102], party=Party(9))["party"] == 9


def test_the_last_party_number_fits_a_resources_word(ledger):
    ledger.overwrite("Parties", slot_of("Parties", "party_count"), 2**20 - 2)
    last = ledger.admit(BSP_ROLE)
    ledger.register(A, by=last)
    standing = ledger.view("Resources", "standing", A)
    assert (standing["bsp"], standing["dso"]) == (1_048_575, DSO.number)
    with refused("LIMIT parties"):
        admit(ledger)
