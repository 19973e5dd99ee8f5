import pytest

from tests.contracts.harness import (
    BOTH,
    BSP,
    DOWN,
    DSO,
    GA1,
    GLOBAL,
    GREEN,
    KW,
    LA1,
    LOCAL,
    OTHER_BSP,
    OTHER_DSO,
    P1,
    RED,
    TSO,
    UP,
    YELLOW,
    A,
    B,
    declaration,
    order,
    refused,
    shares_of,
    slot_of,
    static_light,
)


def standing(ledger, resource):
    return ledger.view("Resources", "standing", resource)


def test_res_1_a_gcp_is_registered_once(ledger):
    assert ledger.register(A)["declaration"] == declaration(A)
    for bsp in (BSP, OTHER_BSP):
        with refused("RES-1 registered"):
            ledger.register(A, by=bsp)
    with refused("RES-1 registered"):
        ledger.send(BSP, "Resources", "register", [declaration(B), declaration(B)])
    assert (standing(ledger, A)["bsp"], standing(ledger, B)["bsp"]) == (BSP.number, 0)


def test_res_1_the_other_market_is_added_and_the_light_stays(ledger):
    ledger.validated(A, markets=LOCAL)
    assert not ledger.redeclare(A, markets=BOTH)["light_voided"]
    assert list(standing(ledger, A).values()) == [BSP.number, DSO.number, BOTH, P1, 100 * KW, 100 * KW]


def test_res_1_only_the_holder_changes_a_resource(market):
    for resource, bsp in ((A, OTHER_BSP), (404, BSP)):
        with refused("RES-1 not_holder"):
            market.redeclare(resource, by=bsp)


@pytest.mark.parametrize("dso", [0, TSO.number, 404, 2**20 + DSO.number, 2**256 - 1])
def test_res_1_the_grid_is_a_dsos(market, dso):
    with refused("RES-1 not_a_dso"):
        market.register(1, dso=dso)
    with refused("RES-1 not_a_dso"):
        market.send(BSP, "Resources", "register", [declaration(1), declaration(2, dso=dso)])
    with refused("RES-1 not_a_dso"):
        market.redeclare(A, dso=dso)


def test_res_1_a_resource_is_in_a_known_market(ledger):
    for markets in (0, 4, 7):
        with refused("RES-1 no_market"):
            ledger.register(A, markets=markets)


def test_a_declaration_that_does_not_fit_its_word_is_refused(ledger):
    beyond = {"gcp_type": (0, 4), "voltage_level": (0, 11), "technology": (0, 9), "resource": (0, 2**128)}
    beyond |= dict.fromkeys(("contracted_w", "up_w", "down_w"), (2**32,))
    for field, values in beyond.items():
        for value in values:
            with refused("LIMIT out_of_range"):
                ledger.send(BSP, "Resources", "register", [declaration(A) | {field: value}])


def test_the_largest_declaration_keeps_its_fields_apart(ledger):
    resource, most = 2**128 - 1, 2**32 - 1
    ledger.register(resource, most, most - 1, contracted_w=most, gcp_type=3, voltage_level=10, technology=8)
    assert list(standing(ledger, resource).values()) == [BSP.number, DSO.number, BOTH, 0, 0, 0]
    ledger.light(resource, most, most - 1)
    assert list(standing(ledger, resource).values()) == [BSP.number, DSO.number, BOTH, P1, most, most - 1]


def test_res_2_the_global_market_needs_a_generation_unit(ledger):
    for markets in (GLOBAL, BOTH):
        with refused("RES-2 no_generation_unit"):
            ledger.register(A, markets=markets, has_generation_unit=False)
    ledger.register(A, markets=LOCAL, has_generation_unit=False)
    with refused("RES-2 no_generation_unit"):
        ledger.redeclare(A, markets=BOTH, has_generation_unit=False)


@pytest.mark.parametrize(("gcp_type", "most_w"), [(1, 3_000), (2, 3_000), (3, 6_000)])
def test_res_2_flexible_power_is_at_most_contracted_or_twice_that_if_mixed(ledger, gcp_type, most_w):
    for powers_w in ((most_w + 1, 0), (0, most_w + 1)):
        with refused("RES-2 above_contracted", most_w + 1, most_w):
            ledger.register(A, *powers_w, contracted_w=3_000, gcp_type=gcp_type)
    assert ledger.register(A, most_w, contracted_w=3_000, gcp_type=gcp_type)["declaration"]["up_w"] == most_w


@pytest.mark.parametrize(
    "change",
    [
        {"up_w": 100 * KW + 1, "down_w": 100 * KW},
        {"down_w": 100 * KW - 1},
        {"contracted_w": 1_000 * KW + 1},
        {"gcp_type": 2},
        {"voltage_level": 2},
        {"technology": 8},
        {"dso": OTHER_DSO.number},
    ],
    ids=lambda change: next(iter(change)),
)
def test_res_3_a_change_of_what_was_judged_voids_the_light(market, change):
    assert market.redeclare(A, **change)["light_voided"]
    assert list(standing(market, A).values())[3:] == [0, 0, 0]
    assert market.has(LA1, 150 * KW)


def test_res_3_another_change_keeps_the_light(market):
    assert not market.redeclare(A, document=bytes(32))["light_voided"]
    assert market.has(LA1, 250 * KW)


def test_res_3_a_recorded_result_stands_and_changing_back_restores_nothing(market):
    market.record(LA1, 80 * KW)
    market.redeclare(A, 90 * KW)
    assert not market.redeclare(A, 100 * KW)["light_voided"]
    assert standing(market, A)["validated_up_w"] == 0
    market.light(A)
    assert market.view("Results", "result", 1)["order"] == order(LA1, 80 * KW)
    assert market.has(GA1, 300 * KW)


def test_stl_1_only_its_dso_sets_a_light_and_sets_it_whole(market):
    for resource, dso in ((A, OTHER_DSO), (404, DSO)):
        with refused("STL-1 not_its_dso"):
            market.light(resource, by=dso)
    with refused("STL-1 other_bsp"):
        market.light(A, bsp=OTHER_BSP.number)
    for gap in ({"perimeter": 0}, {"measurement_treatment": 0}, {"measurement_treatment": 4}):
        with refused("STL-1 incomplete"):
            market.light(A, **gap)
    assert market.light(A, measurement_treatment=2)["light"] == static_light(A, measurement_treatment=2)


def test_stl_1_a_perimeter_belongs_to_one_dso(market):
    market.validated(1, perimeter=P1)
    assert [event.name for event in market.events] == ["StaticLightSet"]
    market.validated(2, perimeter=P1, dso=OTHER_DSO)
    assert market.events[0].fields == {"by": OTHER_DSO.number, "perimeter": 3, "perimeter_key": P1}
    assert [standing(market, resource)["perimeter"] for resource in (1, 2)] == [P1, 3]


def test_the_last_perimeter_number_fits_a_resources_word(market):
    market.overwrite("Resources", slot_of("Resources", "perimeter_count"), 2**28 - 2)
    market.light(A, perimeter=77)
    assert shares_of(market.record(LA1, 250 * KW)) == {268_435_455: 100 * KW, P1: 150 * KW}
    assert not market.redeclare(A)["light_voided"]
    with refused("LIMIT all_perimeters"):
        market.light(A, perimeter=78)


def test_stl_2_validated_power_never_exceeds_declared(ledger):
    ledger.register(A, 100, 40)
    with refused("STL-2 above_declared", UP, 101, 100):
        ledger.light(A, 101, 40, colour=YELLOW)
    with refused("STL-2 above_declared", DOWN, 41, 40):
        ledger.light(A, 100, 41, colour=YELLOW)
    ledger.light(A, 100, 40)
    assert list(standing(ledger, A).values())[4:] == [100, 40]


def test_stl_3_the_colour_agrees_with_the_power(ledger):
    ledger.register(A, 100)
    for colour, power_w in ((GREEN, 99), (GREEN, 0), (YELLOW, 0), (RED, 1), (RED, 100), (0, 0), (4, 100)):
        with refused("STL-3 wrong_colour", UP, colour, power_w, 100):
            ledger.light(A, power_w, 100, colour_up=colour)
        with refused("STL-3 wrong_colour", DOWN, colour, power_w, 100):
            ledger.light(A, 100, power_w, colour_down=colour)
    for colour, power_w in ((GREEN, 100), (YELLOW, 100), (YELLOW, 99), (YELLOW, 1), (RED, 0)):
        ledger.light(A, power_w, colour=colour)
        assert standing(ledger, A)["validated_up_w"] == power_w


def test_stl_3_only_green_both_ways_needs_no_motivation(ledger):
    ledger.register(A, 100)
    with refused("STL-3 no_motivation"):
        ledger.light(A, 100, 100, colour_up=YELLOW, motivated=False)
    with refused("STL-3 no_motivation"):
        ledger.light(A, 100, 0, colour_down=RED, motivated=False)
    assert ledger.light(A, 100, motivated=False)["perimeter"] == P1


def test_stl_4_without_hourly_measurements_both_directions_are_red(ledger):
    ledger.register(A, 100)
    with refused("STL-4 not_red"):
        ledger.light(A, 0, 100, colour_up=RED, measurement_treatment=3)
    with refused("STL-4 not_red"):
        ledger.light(A, 100, 0, colour_down=RED, measurement_treatment=3)
    assert ledger.light(A, 0, colour=RED, measurement_treatment=3)["perimeter"] == P1


def test_a_batch_takes_256_items_and_no_more(ledger):
    declarations = [declaration(resource) for resource in range(1, 258)]
    with refused("LIMIT out_of_range"):
        ledger.send(BSP, "Resources", "register", declarations)
    ledger.send(BSP, "Resources", "register", declarations[:256])
    assert [event["declaration"] for event in ledger.events] == declarations[:256]


def test_a_mined_transaction_that_breaks_a_rule_changes_nothing_but_its_senders_nonce(market):
    def storage_roots():
        with market.state() as state:
            return [state._get_storage_root(address) for address in market.contracts.addresses.values()]

    before, nonce = storage_roots(), market.chain.nonce(DSO.account)
    lights = [static_light(A, 0, colour=RED, perimeter=77), static_light(B, 200 * KW + 1)]
    receipt = market.mine(DSO, "Resources", "set_static_lights", lights)
    assert (receipt.failure, receipt.logs) == ("STL-2 above_declared 1 200001 200000", ())
    assert market.chain.receipt(receipt.tx_hash).block == market.chain.head()
    assert (storage_roots(), market.chain.nonce(DSO.account)) == (before, nonce + 1)
    assert market.mine(DSO, "Resources", "set_static_lights", lights[:1]).failure is None
    assert storage_roots() != before
