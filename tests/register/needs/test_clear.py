"""The clearing function, against a linear-programming solver and against its own limits."""

from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from flexledger.register.needs.clearing import Bid, Demand, Room, clear

PERIMETERS, GROUPS, LIMIT_CENTS = range(3), range(5), 50
powers_w = st.integers(0, 10_000)
caps = st.dictionaries(st.sampled_from(PERIMETERS), powers_w)
books = st.lists(st.tuples(st.sampled_from(GROUPS), st.integers(1, 6_000), st.integers(0, LIMIT_CENTS)), max_size=14)


def for_each_group(strategy):
    return st.lists(strategy, min_size=len(GROUPS), max_size=len(GROUPS))


def cleared(demand, book, rooms):
    bids = [Bid(number, number, *figures) for number, figures in enumerate(book)]
    return clear(demand, bids, lambda bid, left: left or rooms[bid.group])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.integers(1, 30_000), caps, books.filter(bool), for_each_group(st.tuples(st.sampled_from(PERIMETERS), powers_w))
)
def test_one_perimeter_groups_clear_at_the_optimum_of_a_linear_programme(quantity_w, caps_w, book, groups):
    rooms = [Room({perimeter: power_w}, 10**9, 0, 128) for perimeter, power_w in groups]
    outcome = cleared(Demand(quantity_w, caps_w=caps_w), book, rooms)

    rows = [[1] * len(book)]
    rows += [[group == its for its, _, _ in book] for group in GROUPS]
    rows += [[groups[group][0] == perimeter for group, _, _ in book] for perimeter in caps_w]
    limits = {"A_ub": rows, "b_ub": [quantity_w, *(power_w for _, power_w in groups), *caps_w.values()]}
    limits["bounds"] = [(0, offered_w) for _, offered_w, _ in book]
    # First the most that can be bought, then the cheapest way to buy that much.
    most_w = round(-linprog([-1] * len(book), **limits).fun)
    cheapest = linprog([price for _, _, price in book], A_eq=rows[:1], b_eq=[most_w], **limits)

    assert outcome.unmet_w == quantity_w - most_w
    assert sum(award.quantity_w * award.price_cents_mwh for award in outcome.awards) == round(cheapest.fun)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.integers(1, 30_000),
    caps,
    books,
    for_each_group(st.builds(Room, caps, st.integers(0, 20_000), st.integers(0, 900), st.integers(0, 3))),
)
def test_no_book_oversells_a_need_a_cap_an_offer_or_a_group(quantity_w, caps_w, book, rooms):
    outcome = cleared(Demand(quantity_w, True, caps_w), book, rooms)

    in_perimeter, by_group, results = Counter(), [Counter() for _ in GROUPS], Counter()
    for award in outcome.awards:
        group, offered_w, _ = book[award.offer]
        assert max(rooms[group].least_w, 1) <= award.quantity_w == sum(award.shares_w.values()) <= offered_w
        assert award.price_cents_mwh == max(book[accepted.offer][2] for accepted in outcome.awards)
        in_perimeter.update(award.shares_w)
        by_group[group].update(award.shares_w)
        results[group] += 1
    assert 0 <= outcome.unmet_w == quantity_w - in_perimeter.total()
    assert all(in_perimeter[perimeter] <= cap_w for perimeter, cap_w in caps_w.items())
    for group, room in enumerate(rooms):
        assert by_group[group] <= Counter(room.rooms_w)
        assert by_group[group].total() <= room.qualified_w
        assert results[group] <= room.results_left
