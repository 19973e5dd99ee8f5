import pytest

from tests.contracts.harness import DOCUMENT, DSO, END, KW, LA1, OTHER_DSO, SLOT, START, TSO, A, refused, slot_of

IN_FULL = [2_000] * 4


@pytest.fixture
def ended(market):
    market.record(LA1, 2 * KW)
    market.advance(END)
    return market


def test_set_1_a_result_is_settled_after_its_end_and_once(market):
    market.record(LA1, 2 * KW)
    market.advance(END - 1)
    with refused("SET-1 not_ended", END, END - 1):
        market.settle(1, IN_FULL)
    market.advance(END)
    assert market.settle(1, IN_FULL)["revision"] == 1
    stored = market.view("Settlements", "settlements", 1, 1)
    assert stored == {"amount_cents": 50, "last_batch": 0, "document": DOCUMENT, "status": 1}
    with refused("SET-1 settled"):
        market.settle(1, IN_FULL)


def test_set_1_only_the_buyer_settles(ended):
    for result, party in ((1, OTHER_DSO), (1, TSO), (0, DSO), (2, DSO)):
        with refused("SET-1 not_buyer"):
            ended.settle(result, IN_FULL, by=party)


def test_set_1_a_cancelled_result_is_not_settled(ended):
    after_order_and_buyer = 9
    ended.overwrite("Results", slot_of("Results", "result", 1) + after_order_and_buyer, True)
    with refused("SET-1 cancelled"):
        ended.settle(1, IN_FULL)


def test_set_1_no_old_import_is_left_out(ended):
    ended.import_readings(A)
    ended.advance(END + 601)
    with refused("SET-1 ignores_batches"):
        ended.settle(1, IN_FULL, 0)
    assert ended.settle(1, IN_FULL, 1)["last_batch"] == 1


def test_set_1_the_last_batch_is_anchored_and_no_old_one_is_left_out(ended):
    ended.anchor(1, 5)
    with refused("SET-1 unknown_batch"):
        ended.settle(1, IN_FULL, 2)
    ended.advance(END + 601)
    ended.anchor(6, 5)
    with refused("SET-1 ignores_batches"):
        ended.settle(1, IN_FULL, 0)
    ended.advance(END + 601 + 600)
    assert ended.settle(1, IN_FULL, 1)["last_batch"] == 1


def test_set_2_each_slot_has_one_figure(ended):
    for slots in (0, 3, 5):
        with refused("SET-2 wrong_slots"):
            ended.settle(1, [2_000] * slots)


@pytest.mark.parametrize(
    ("quantity_w", "price", "availability", "moved_w", "cents"),
    [
        (2_000, 25_000, 0, IN_FULL, 50),
        (2_000, 25_000, 0, [4_000, 1_000, 0, -800], 19),  # 0.75 kWh: 18.75
        (2_000, 25_000, 0, [2_000, 0, 2_000, 2_000], 38),  # 1.5 kWh: 37.5
        (2_000, 25_000, 0, [2**255 - 1, 1 - 2**45], 13),  # 0.5 kWh: 12.5
        (2_000, 25_000, 0, [79], 0),
        (2_000, 25_000, 0, [80], 1),
        (2_000, 25_000, 0, [64] * 4, 2),  # 0.4 a slot, rounded once
        (12_500, 100_000, 0, [12_500] * 4, 1_250),
        (30_000, 10_000, 500_000, [0] * 4, 15_000),
        (30_000, 1_000_000, 500_000, [30_000, 30_000, 0, 0], 30_000),
        (2_000, 600, 600, [2_000], 1),  # 0.3 for energy and 0.3 for availability
    ],
)
def test_set_2_and_3_linear_payment(market, quantity_w, price, availability, moved_w, cents):
    end = START + len(moved_w) * SLOT
    market.record(LA1, quantity_w, START, end, price_cents_mwh=price, availability_cents_mw_h=availability)
    market.advance(end)
    settled = market.settle(1, moved_w)
    assert (settled["amount_cents"], settled["moved_w"]) == (cents, moved_w)


def test_set_3_prices_are_bounded_so_that_any_amount_fits_64_bits(market):
    dearest = dict.fromkeys(("price_cents_mwh", "availability_cents_mw_h"), 2**32 - 1)
    for field in dearest:
        with refused("LIMIT out_of_range"):
            market.record(LA1, KW, **{field: 2**32})
    market.record(LA1, 40 * KW, START, START + 100 * SLOT, **dearest)
    market.advance(START + 100 * SLOT)
    one_mwh = market.settle(1, [40 * KW] * 100)["amount_cents"]
    assert one_mwh == 2 * (2**32 - 1)
    assert one_mwh * 2**40 // (40 * KW) < 2**63
