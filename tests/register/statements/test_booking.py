from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.register.statements.booking import Booked, added_up, by_brp, less

BRP_CODES = {"a": "X", "b": "X", "c": None}
MEMBER = st.tuples(st.integers(-(10**12), 10**12), st.integers(0, 10**9))


def report(members):
    named = zip(BRP_CODES, members, strict=True)
    return {"resources": [{"gcp_id": gcp, "amount_cents": cents, "delivered_w": [w, 1]} for gcp, (cents, w) in named]}


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(MEMBER, MEMBER, MEMBER), min_size=1, max_size=5))
def test_the_lines_of_all_revisions_pay_the_last_one_once(revisions):
    wholes = [{}, *(by_brp(report(members), BRP_CODES, "scheduled", False) for members in revisions)]
    booked = added_up(share for before, now in pairwise(wholes) for share in less(now, before).items())
    a, b, c = revisions[-1]
    assert booked == {"X": Booked(a[0] + b[0], a[1] + b[1] + 2), None: Booked(c[0], c[1] + 1)}


def test_reactive_energy_is_booked_apart_and_a_reserve_books_none():
    members = report([(1, 9), (2, 19), (4, 39)])
    assert by_brp(members, BRP_CODES, "conditional", True) == {"X": Booked(3, 0, 30), None: Booked(4, 0, 40)}
    assert by_brp(members, BRP_CODES, "frequency_reserve", False) == {"X": Booked(3), None: Booked(4)}
