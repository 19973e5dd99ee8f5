from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.register.indicators.definition import indicators
from flexledger.register.indicators.facts import Award, Facts, Need, Settled, Volume
from flexledger.register.indicators.figures import percent, spread


@pytest.mark.parametrize(("moves_w", "error_percent"), [((4, 2), 0), ((3, 1), 25), ((5, 3), 25), ((-1, -1), 125)])
def test_two_results_of_a_group_are_tracked_against_the_sum_of_their_orders(moves_w, error_percent):
    slots = [{"start": 0, "ordered_w": 2, "moved_w": w, "delivered_w": min(max(w, 0), 2)} for w in moves_w]
    awards = [Award(1, 2, 3, Volume(False, "up", 0, 900, 2), ["a"], Settled(0, [slot])) for slot in slots]
    assert indicators(Facts(awards=awards), 0, 900).active.up.tracking_error_percent == error_percent


def test_ratios_are_rounded_half_up_and_p95_is_by_nearest_rank():
    assert (percent(1, 800), percent(1, 0), spread([])) == (Decimal("0.13"), None, None)
    assert dict(spread(range(1, 21))) == {"mean": Decimal("10.5"), "median": Decimal("10.5"), "p95": 19, "max": 20}
    assert spread(range(1, 22)).p95 == 20


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 100), st.integers(1, 10**12))), st.integers(0, 10))
def test_adjacent_periods_add_up(needs, cut):
    facts = Facts(needs=[Need(1, Volume(False, "up", 900 * at, 900 * (at + slots), w)) for at, slots, w in needs])
    parts = [indicators(facts, *period).active.up for period in ((0, 900 * cut), (900 * cut, 9_000))]
    assert 4_000 * sum(part.requested_kwh for part in parts if part) == sum(slots * w for _, slots, w in needs)
