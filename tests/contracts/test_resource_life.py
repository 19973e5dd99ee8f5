from tests.contracts.harness import (
    BSP,
    BSP_ROLE,
    DAY,
    DOCUMENT,
    DSO,
    END,
    GA1,
    GLOBAL,
    HOUR,
    KW,
    LA1,
    NOW,
    OPERATOR,
    OTHER_BSP,
    OTHER_DSO,
    SLOT,
    START,
    A,
    B,
    at,
    refused,
    seats_of,
)

MIDNIGHT = at("00:00", "2026-06-11")
REJECTED, WITHDRAWN = 3, 4


def ask(ledger, resource=A, start=MIDNIGHT, by=OTHER_BSP):
    return ledger.send(by, "Switches", "request", resource, start, DOCUMENT)["switch"]


def confirm(ledger, switch=1, by=DSO):
    return ledger.send(by, "Switches", "confirm", switch, DOCUMENT)


def stop(ledger, switch=1, by=DSO):
    return ledger.send(by, "Switches", "stop", switch, DOCUMENT)


def complete(ledger, switch=1):
    return ledger.send(OPERATOR, "Switches", "complete", switch)


def outage(ledger, start, end, resource=A, by=BSP):
    return ledger.send(by, "Resources", "declare_outage", resource, start, end, DOCUMENT)["outage"]["number"]


def test_res_4_a_bsp_asks_once_for_anothers_resource_from_a_future_local_midnight(market):
    with refused("RES-4 unknown"):
        ask(market, 404)
    with refused("RES-4 holder"):
        ask(market, by=BSP)
    for start in (0, MIDNIGHT - 2 * DAY, MIDNIGHT + 1, MIDNIGHT + 2 * HOUR, 2**256 - 1):
        with refused("RES-4 not_midnight", start, NOW):
            ask(market, start=start)
    assert ask(market) == 1
    with refused("RES-4 requested"):
        ask(market, start=MIDNIGHT + DAY)
    market.advance(MIDNIGHT)
    with refused("RES-4 closed"):
        confirm(market)
    assert ask(market, start=at("00:00", "2026-10-26")) == 2


def test_res_4_its_dso_confirms_one_switch_by_whose_start_no_result_holds_it(market):
    ask(market)
    ask(market, by=market.admit(BSP_ROLE))
    for switch, party in ((1, OTHER_DSO), (404, DSO)):
        with refused("RES-4 not_yours"):
            confirm(market, switch, party)
    market.record(LA1, KW, MIDNIGHT - HOUR)
    market.record(LA1, KW, MIDNIGHT + 5 * DAY)
    with refused("RES-4 held", MIDNIGHT, MIDNIGHT + 5 * DAY + HOUR):
        confirm(market)
    market.cancel(2)
    confirm(market)
    for switch in (1, 2):
        with refused("RES-4 confirmed"):
            confirm(market, switch)
    assert market.has(LA1, 249 * KW, MIDNIGHT - HOUR)
    assert market.has(LA1, 149 * KW, MIDNIGHT - SLOT)


def test_res_4_a_leaving_resource_is_no_replacement_past_its_midnight(market):
    ask(market)
    confirm(market)
    assert seats_of(market.record(LA1, KW, MIDNIGHT - SLOT)) == [1]
    with refused("MKT-6 not_free"):
        market.replace(1, [1], [0])


def test_res_4_the_dso_rejects_and_the_asker_withdraws_before_the_start(market):
    ask(market)
    for party in (BSP, OTHER_DSO):
        with refused("RES-4 not_yours"):
            stop(market, by=party)
    assert stop(market)["status"] == REJECTED
    with refused("RES-4 closed"):
        stop(market)
    confirm(market, ask(market))
    assert stop(market, 2, OTHER_BSP)["status"] == WITHDRAWN
    assert market.has(LA1, 250 * KW, MIDNIGHT)
    confirm(market, ask(market))
    market.advance(MIDNIGHT)
    with refused("RES-4 closed"):
        stop(market, 3)


def test_res_4_from_its_start_the_resource_is_the_new_bsps_alone(market):
    outage(market, MIDNIGHT, MIDNIGHT + DAY)
    market.send(BSP, "Resources", "set_retired", A, True, DOCUMENT)
    confirm(market, ask(market))
    ask(market, B)
    market.advance(MIDNIGHT - 1)
    with refused("RES-4 not_due"):
        complete(market)
    market.advance(MIDNIGHT)
    with refused("RES-4 departed"):
        market.redeclare(A)
    complete(market)
    assert [event["group"] for event in market.events if event.name == "MembersRemoved"] == [LA1, GA1]
    for switch in (1, 2, 404):
        with refused("RES-4 not_due"):
            complete(market, switch)
    with refused("RES-1 not_holder"):
        market.redeclare(A)
    assert market.has(GA1, 450 * KW, MIDNIGHT + HOUR)
    assert market.has(market.group(GLOBAL, A, by=OTHER_BSP), 100 * KW, MIDNIGHT + HOUR)


def test_res_4_a_resource_does_not_switch_to_the_bsp_that_has_come_to_hold_it(market):
    confirm(market, ask(market))
    market.advance(MIDNIGHT)
    again = ask(market, start=MIDNIGHT + DAY)
    complete(market)
    with refused("RES-4 holder"):
        confirm(market, again)


def test_res_5_a_suspended_or_retired_resource_counts_as_zero_until_that_is_lifted(market):
    with refused("RES-5 not_its_dso"):
        market.send(OTHER_DSO, "Resources", "set_suspended", A, True, DOCUMENT)
    with refused("RES-1 not_holder"):
        market.send(OTHER_BSP, "Resources", "set_retired", A, True, DOCUMENT)
    for party, function in ((DSO, "set_suspended"), (BSP, "set_retired")):
        market.send(party, "Resources", function, A, True, DOCUMENT)
        market.redeclare(A, technology=2)
        market.light(A)
        assert market.has(LA1, 150 * KW)
        market.send(party, "Resources", function, A, False, DOCUMENT)
        assert market.has(LA1, 250 * KW)


def test_res_5_an_unavailability_bars_each_slot_that_it_touches(market):
    for period in ((END, START), (START, START), (0, NOW), (START, 7_258_118_400)):
        with refused("RES-5 bad_period", *period, NOW):
            outage(market, *period)
    with refused("RES-1 not_holder"):
        outage(market, START, END, by=OTHER_BSP)
    number = outage(market, END - 1, END)
    assert market.has(LA1, 150 * KW)
    assert market.has(LA1, 250 * KW, START, END - SLOT)
    assert market.has(LA1, 250 * KW, END)
    with refused("RES-1 not_holder"):
        market.send(OTHER_BSP, "Resources", "withdraw_outage", A, number)
    for resource, unknown in ((A, 0), (A, 2), (B, number)):
        with refused("RES-5 no_such_outage"):
            market.send(BSP, "Resources", "withdraw_outage", resource, unknown)
    market.send(BSP, "Resources", "withdraw_outage", A, number)
    assert market.has(LA1, 250 * KW)


def test_res_5_at_most_16_unavailabilities_are_open(market):
    for slots in range(1, 17):
        outage(market, START, START + slots * SLOT)
    with refused("LIMIT outages"):
        outage(market, START, END)
    market.advance(START + SLOT)
    with refused("RES-5 no_such_outage"):
        market.send(BSP, "Resources", "withdraw_outage", A, 1)
    assert outage(market, START, END) == 17
