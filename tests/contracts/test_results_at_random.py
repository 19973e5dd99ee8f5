"""Seeded runs of results against the rules worked out slot by slot, with none of the contract's shortcuts."""

import random

import pytest

from tests.contracts.harness import DAY, GA1, KW, LA1, P1, P2, SLOT, START, A, B, C, seats_of, shares_of

POWER_W = {A: 100 * KW, B: 150 * KW, C: 300 * KW}
PERIMETER = {A: P1, B: P1, C: P2}
MEMBERS = {LA1: [A, B], GA1: [A, B, C]}


def free_members_and_rooms(book, group, slots, within):
    taken = {member for other, held, _, when in book if other != group and when & slots for member in held}
    free = [member for member in MEMBERS[group] if member not in taken and PERIMETER[member] in within]
    rooms_w = {}
    for perimeter in {PERIMETER[member] for member in free}:
        own = [(shares.get(perimeter, 0), when) for other, _, shares, when in book if other == group]
        sold_w = max(sum(share_w for share_w, when in own if slot in when) for slot in slots)
        rooms_w[perimeter] = sum(POWER_W[member] for member in free if PERIMETER[member] == perimeter) - sold_w
    return free, rooms_w


@pytest.mark.parametrize("seed", range(2))
def test_mkt_2_to_4_no_kilowatt_is_sold_twice_and_none_is_withheld(market, seed):
    pick, book = random.Random(seed), []
    midnight = (START // DAY + 1) * DAY
    for _ in range(20):
        group, within = pick.choice([LA1, GA1]), pick.choice([[P1, P2], [P1, P2], [P1], [P2]])
        start = midnight + pick.randrange(-12, 12) * SLOT
        end = start + pick.randrange(1, 9) * SLOT
        slots = set(range(start, end, SLOT))
        free, rooms_w = free_members_and_rooms(book, group, slots, within)
        assert market.has(group, sum(rooms_w.values()), start, end, within=within)
        if sum(rooms_w.values()):
            quantity_w = pick.randint(1, sum(rooms_w.values()))
            recorded = market.record(group, quantity_w, start, end, within=within)
            shares = shares_of(recorded)
            assert [MEMBERS[group][seat] for seat in seats_of(recorded)] == free
            assert sum(shares.values()) == quantity_w
            assert all(share_w <= rooms_w[perimeter] for perimeter, share_w in shares.items())
            book.append((group, free, shares, slots))
    assert len(book) > 5
