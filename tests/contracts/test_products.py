from tests.contracts.harness import (
    DOCUMENT,
    DOWN,
    DSO,
    GA1,
    GLOBAL,
    HOUR,
    KW,
    LA1,
    LOCAL,
    QUALIFIED,
    SLOT,
    TSO,
    UP,
    YELLOW,
    A,
    B,
    C,
    needs,
    product_terms,
    refused,
)


def define(ledger, by=DSO, name=None, **fields):
    name = name or 100 + ledger.view("Products", "product_count")
    return ledger.send(by, "Products", "define", name, needs(**fields), product_terms(), DOCUMENT)["product"]


def qualify(ledger, group, **fields):
    return ledger.set_status(group, QUALIFIED, product=define(ledger, ledger.buyer_of(group), **fields))


def test_grp_5_a_product_is_its_buyers_own_and_within_range(market):
    assert [define(market, party, name=1) for party in (DSO, TSO)] == [1, 2]
    with refused("GRP-5 name_taken"):
        define(market, name=1)
    for fields in ({"directions": 0}, {"directions": 4}, {"min_power_w": 2**40}, {"duration_s": 2**32}):
        with refused("LIMIT out_of_range"):
            define(market, **fields)
    for product in (2, 404):
        with refused("GRP-5 unknown_product"):
            market.set_status(LA1, QUALIFIED, product=product)
        with refused("GRP-5 unknown_product"):
            market.record(LA1, KW, product=product)


def test_grp_5_a_group_has_the_products_power_in_each_of_its_directions(market):
    market.light(A, 100 * KW, 40 * KW, colour_down=YELLOW)
    assert qualify(market, LA1, min_power_w=250 * KW)["product"] == 1
    with refused("GRP-5 too_weak", DOWN, 190 * KW, 191 * KW):
        qualify(market, LA1, directions=UP | DOWN, min_power_w=191 * KW)
    with refused("GRP-5 too_weak", UP, 80 * KW, 81 * KW):
        qualify(market, market.group(LOCAL, C, max_w=80 * KW), min_power_w=81 * KW)


def test_grp_5_a_group_is_quick_enough_and_lasts_long_enough(market):
    with refused("GRP-5 too_slow", 900, 899):
        qualify(market, LA1, activation_s=899)
    for duration_s in (SLOT - 1, 4 * HOUR + 1):
        with refused("GRP-5 duration", SLOT, 4 * HOUR, duration_s):
            qualify(market, LA1, duration_s=duration_s)
    for duration_s in (SLOT, 4 * HOUR):
        assert qualify(market, LA1, activation_s=900, duration_s=duration_s)["status"] == QUALIFIED
    market.remove(GA1, B)
    with refused("GRP-5 no_timings"):
        qualify(market, market.group(GLOBAL, B, timed=False), activation_s=900)


def test_grp_5_a_global_group_offers_a_service_in_the_products_direction(market):
    market.remove(GA1, B)
    products = {direction: define(market, TSO, directions=direction) for direction in (UP, DOWN)}
    for bit, offered in enumerate([UP, DOWN] * 4 + [UP | DOWN]):
        group = market.group(GLOBAL, B, services=1 << bit)
        for direction, product in products.items():
            if direction & offered:
                assert market.set_status(group, QUALIFIED, product=product)["product"] == product
            else:
                with refused("GRP-5 no_service", direction):
                    market.set_status(group, QUALIFIED, product=product)
        market.remove(group, B)


def test_grp_5_a_result_is_within_its_product(market):
    product = define(market, min_power_w=50 * KW)
    with refused("GRP-5 other_direction", DOWN):
        market.record(LA1, 50 * KW, direction=DOWN, product=product)
    with refused("GRP-5 below_minimum", 50 * KW - 1, 50 * KW):
        market.record(LA1, 50 * KW - 1, product=product)
    with refused("GRP-5 too_slow", 900, 60):
        market.record(LA1, KW, product=define(market, activation_s=60))
    assert market.record(LA1, 50 * KW, product=product)["order"]["product"] == product
