import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.register.settlement.payment import amount_cents


@pytest.mark.parametrize(
    ("delivered_w", "quantity_w", "price", "availability", "cents"),
    [
        ([0] * 4, 3_000_000, 10_000, 5_000, 15_000),
        ([3_000_000, 3_000_000, 0, 0], 3_000_000, 10_000, 5_000, 30_000),
        ([2000], 2000, 1000, 0, 1),
        ([1999], 2000, 1000, 0, 0),
        ([2000], 2000, 5000, 0, 3),
        ([1000] * 4, 1000, 1000, 0, 1),
        ([1000], 1000, 1000, 1000, 1),
    ],
    ids=["uncalled", "called", "a half", "under a half", "not to even", "not by slot", "not by part"],
)
def test_set_3_energy_and_availability_are_rounded_once_half_up(delivered_w, quantity_w, price, availability, cents):
    assert amount_cents(delivered_w, quantity_w, price, availability) == cents


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 10**6)), min_size=1), *[st.integers(0, 10**6)] * 2)
def test_set_3_more_delivery_never_pays_less(pairs, price, availability):
    less, more = [min(pair) for pair in pairs], [max(pair) for pair in pairs]
    assert amount_cents(less, 10**6, price, availability) <= amount_cents(more, 10**6, price, availability)
