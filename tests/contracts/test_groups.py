import pytest

from tests.contracts.harness import (
    BOTH,
    BSP,
    DOCUMENT,
    DSO,
    END,
    GA1,
    GLOBAL,
    INFO_REQUESTED,
    KW,
    LA1,
    LOCAL,
    NOW,
    OTHER_BSP,
    OTHER_DSO,
    P2,
    QUALIFIED,
    RED,
    REJECTED,
    REQUESTED,
    STRANGER,
    SUSPENDED,
    TSO,
    A,
    B,
    C,
    capability,
    refused,
    seats_of,
    slot_of,
)

TIMINGS = ("activation_s", "min_delivery_s", "max_delivery_s", "ramp_start_s", "ramp_end_s", "recovery_s")


def change(ledger, group, *, by=BSP, **fields):
    return ledger.send(by, "Groups", "change", group, capability(**fields), DOCUMENT)


def test_grp_1_a_local_group_sells_to_a_dso_and_a_global_one_to_the_tso(ledger):
    for market, buyer in ((LOCAL, TSO), (GLOBAL, DSO), (LOCAL, BSP), (LOCAL, STRANGER), (BOTH, DSO), (0, TSO)):
        with refused("GRP-1 wrong_buyer"):
            ledger.create_group(market, buyer=buyer)
    for number, (market, buyer) in enumerate(((LOCAL, DSO), (GLOBAL, TSO)), 1):
        assert ledger.create_group(market, buyer=buyer)["group"] == number
        stored = ledger.view("Groups", "groups", number)
        assert list(stored.values()) == [BSP.number, buyer.number, market, REQUESTED, 0, 0, 10_000 * KW]


def test_grp_1_a_name_is_unique_for_its_bsp(ledger):
    ledger.create_group(LOCAL, name=7)
    with refused("GRP-1 name_taken"):
        ledger.create_group(LOCAL, name=7, buyer=OTHER_DSO)
    assert ledger.create_group(LOCAL, name=7, by=OTHER_BSP)["group"] == 2


def test_grp_1_only_its_bsp_changes_a_group(market):
    for group, bsp in ((LA1, OTHER_BSP), (0, BSP), (404, BSP)):
        with refused("GRP-1 not_owner"):
            change(market, group, by=bsp)
        with refused("GRP-1 not_owner"):
            market.add(group, C, by=bsp)
        with refused("GRP-1 not_owner"):
            market.remove(group, A, by=bsp)


@pytest.mark.parametrize(
    ("group", "fields", "reason"),
    [
        (LA1, {"timed": False}, ["GRP-2 no_timings"]),
        (GA1, {"aggregation_perimeter": 0}, ["GRP-2 no_aggregation"]),
        (GA1, {"services": 0}, ["GRP-2 no_service"]),
        (LA1, {"max_w": 0}, ["GRP-2 powers", 0, 0]),
        (LA1, {"min_w": 6, "max_w": 5}, ["GRP-2 powers", 6, 5]),
        (LA1, {"min_delivery_s": 901, "max_delivery_s": 900}, ["GRP-2 durations", 901, 900]),
    ],
)
def test_grp_2_an_incomplete_capability_is_refused(market, group, fields, reason):
    with refused(*reason):
        market.create_group(LOCAL if group == LA1 else GLOBAL, **fields)
    with refused(*reason):
        change(market, group, **fields)


def test_grp_2_each_market_asks_only_for_its_own_fields(ledger):
    ledger.create_group(LOCAL, services=0, aggregation_perimeter=0)
    ledger.create_group(GLOBAL, timed=False)
    assert ledger.view("Groups", "capabilities", 2) == capability(timed=False)


def test_grp_2_every_figure_has_a_bound(ledger):
    most = {"min_w": 2**40 - 1, "max_w": 2**40 - 1, "services": 2**9 - 1, "aggregation_perimeter": 18}
    most |= dict.fromkeys(TIMINGS, 366 * 86_400)
    for field, value in most.items():
        with refused("LIMIT out_of_range"):
            ledger.create_group(GLOBAL, **most | {field: value + 1})
    assert ledger.create_group(GLOBAL, **most)["capability"] == capability(**most)


def test_grp_3_a_member_is_the_bsps_in_that_market_validated_and_not_red(market):
    market.validated(1, bsp=OTHER_BSP)
    for resource in (1, 0, 404, 2**128 + C):
        with refused("GRP-3 foreign_resource"):
            market.add(LA1, resource)
    with refused("GRP-3 other_market", 2):
        market.add(LA1, market.validated(2, markets=GLOBAL))
    market.register(3)
    with refused("GRP-3 not_validated", 3):
        market.add(LA1, 3)
    market.light(3, 0, colour=RED)
    with refused("GRP-3 red", 3):
        market.add(LA1, 3)
    market.light(3, 0, 100 * KW, colour_up=RED)
    market.redeclare(C, 1)
    with refused("GRP-3 not_validated", C):
        market.add(LA1, C)
    assert market.add(LA1, 3)["seats"] == [2]


def test_grp_3_only_a_global_group_spans_grids(market):
    market.validated(1, dso=OTHER_DSO)
    with refused("GRP-3 other_grid", 1):
        market.add(LA1, 1)
    market.add(GA1, 1)
    assert market.has(GA1, 650 * KW)


def test_grp_3_a_member_that_moved_to_another_grid_counts_only_globally(market):
    market.redeclare(A, dso=OTHER_DSO.number)
    market.light(A, by=OTHER_DSO)
    assert market.has(LA1, 150 * KW)
    assert market.has(GA1, 550 * KW)


@pytest.mark.parametrize(("kind", "first", "other_kind"), [(LOCAL, LA1, GLOBAL), (GLOBAL, GA1, LOCAL)])
def test_grp_3_a_resource_is_in_one_group_of_each_market(market, kind, first, other_kind):
    second = market.create_group(kind)["group"]
    for group in (first, second):
        with refused("GRP-3 in_a_group", B):
            market.add(group, B)
    with refused("GRP-3 not_a_member"):
        market.remove(second, B)
    with refused("GRP-3 not_a_member"):
        market.remove(first, B, B)
    with refused("GRP-3 still_member"):
        market.redeclare(B, 200 * KW, markets=other_kind)
    market.remove(first, B)
    with refused("GRP-3 in_a_group", B):
        market.add(second, B, B)
    market.add(second, B)
    assert market.view("Groups", "place", B, kind) == (second, 0)
    assert market.view("Groups", "place", B, other_kind) == (LA1 + GA1 - first, 1)
    market.remove(second, B)
    assert market.redeclare(B, 200 * KW, markets=other_kind)["declaration"]["markets"] == other_kind


def test_a_group_has_1000_seats_and_the_last_is_held_like_the_first(market):
    market.overwrite("Groups", slot_of("Groups", "seats", LA1), 999)
    assert market.add(LA1, C)["seats"] == [999]
    with refused("LIMIT members"):
        market.add(LA1, market.validated(1))
    market.remove(LA1, A)
    assert market.add(LA1, 1)["seats"] == [0]
    assert seats_of(market.record(LA1, 550 * KW)) == [0, 1, 999]
    assert market.has(GA1, 100 * KW)


def test_a_group_spans_200_perimeters_and_an_emptied_one_makes_room(market):
    market.overwrite("Groups", slot_of("Groups", "perimeter_count", LA1), 199)
    market.add(LA1, C, market.validated(1, perimeter=P2))
    market.validated(2, perimeter=3)
    for member in (C, 1):
        with refused("LIMIT perimeters"):
            market.add(LA1, 2)
        market.remove(LA1, member)
    assert market.add(LA1, 2)["resources"] == [2]


def test_grp_4_the_buyer_sets_the_status(market):
    for group, party in ((LA1, OTHER_DSO), (LA1, TSO), (GA1, DSO), (404, DSO)):
        with refused("GRP-4 not_buyer"):
            market.set_status(group, QUALIFIED, by=party)
    for status in (0, 6):
        with refused("GRP-4 no_such_status"):
            market.set_status(LA1, status)
    for status in (REQUESTED, INFO_REQUESTED, QUALIFIED, REJECTED, SUSPENDED):
        market.set_status(LA1, status)
        assert market.view("Groups", "groups", LA1)["status"] == status


def test_grp_4_only_a_qualification_expires_and_at_a_time_that_can_be_shown(market):
    year_2200 = 7_258_118_400
    for status, until in ((QUALIFIED, NOW), (REJECTED, END), (QUALIFIED, year_2200), (QUALIFIED, 2**40 - 1)):
        with refused("GRP-4 bad_expiry", until, NOW):
            market.set_status(LA1, status, until)
    for until in (NOW + 1, year_2200 - 1):
        assert market.set_status(LA1, QUALIFIED, until)["valid_until"] == until


def test_grp_4_a_result_ends_within_the_qualification(market):
    market.set_status(LA1, QUALIFIED, END - 1)
    with refused("GRP-4 expired", END - 1, END):
        market.record(LA1, KW)
    market.set_status(LA1, QUALIFIED, END)
    assert market.record(LA1, KW)["result"] == 1


@pytest.mark.parametrize("fields", [{"min_w": 1}, {"max_w": 1}, {"services": 2}, {"recovery_s": 1}])
def test_grp_4_a_changed_capability_returns_a_group_to_requested(market, fields):
    market.set_status(GA1, QUALIFIED, END)
    assert change(market, GA1)["status"] == QUALIFIED
    assert change(market, GA1, **fields)["status"] == REQUESTED
    wanted = capability(**fields)
    assert market.view("Groups", "capabilities", GA1) == wanted
    assert list(market.view("Groups", "groups", GA1).values())[3:] == [REQUESTED, 0, wanted["min_w"], wanted["max_w"]]


def test_grp_5_only_the_default_product_is_known(market):
    with refused("GRP-5 unknown_product"):
        market.set_status(LA1, QUALIFIED, product=1)
    with refused("GRP-5 unknown_product"):
        market.record(LA1, KW, product=1)
