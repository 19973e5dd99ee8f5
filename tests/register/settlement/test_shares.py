from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.register.settlement.shares import largest_remainder


@pytest.mark.parametrize(
    ("total", "weights", "shares"),
    [
        (100_000, [200_000, 300_000], [40_000, 60_000]),
        (10, [1, 2, 4], [1, 3, 6]),
        (5, [0, 1, 1, 1], [0, 2, 2, 1]),
        (1, [10**20, 10**20 + 1], [0, 1]),
        (0, [0, 0], [0, 0]),
        (0, [], []),
    ],
)
def test_set_3_left_over_units_go_to_the_largest_remainder_then_the_earlier(total, weights, shares):
    assert largest_remainder(total, weights) == shares


@pytest.mark.parametrize(("total", "weights"), [(1, []), (1, [0]), (-1, [1]), (1, [2, -1])])
def test_set_3_what_cannot_be_shared_is_refused(total, weights):
    with pytest.raises(ValueError, match="weight"):
        largest_remainder(total, weights)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**12), st.lists(st.integers(0, 10**12), min_size=1).filter(any))
def test_set_3_shares_add_up_and_stay_within_a_unit_of_their_quota(total, weights):
    shares = largest_remainder(total, weights)
    assert sum(shares) == total
    for share, weight in zip(shares, weights, strict=True):
        assert abs(share - Fraction(total * weight, sum(weights))) < 1
