# pragma version 0.4.3
"""
@title How much a group can still sell in a window (MKT-2 to 4)
@dev Arrays go by seat, or by a perimeter's position in the plan.
"""

from . import book
from . import terms

uses: book

struct Plan:
    perimeters: DynArray[uint256, terms.MAX_PERIMETERS]
    seats: DynArray[uint256[terms.SEAT_WORDS], terms.MAX_PERIMETERS]
    rooms_w: DynArray[uint256, terms.MAX_PERIMETERS]
    # The roster's entry of the first member that another group holds.
    first_taken: uint256
    # What dynamic lights took off the rooms, and the first slot in which one did.
    cut_w: uint256
    cut_slot: uint256

struct Own:
    peak_w: uint256
    peak_slot: uint256
    opposite_slot: uint256

TABLE: constant(uint256) = 512
CACHE: constant(uint256) = 64


@internal
@view
def free_members(
    roster: DynArray[uint256, terms.MAX_MEMBERS],
    usable: DynArray[uint256, terms.MAX_MEMBERS],
    start: uint256,
    end: uint256,
    within: DynArray[uint256, terms.MAX_PERIMETERS],
) -> Plan:
    """
    @dev The members that no other group holds in the window, and their power by perimeter.
    @param within The only perimeters that count, or none for all.
    """
    plan: Plan = empty(Plan)
    # Open addressing, `perimeter << 8 | position`: a search of the list would cost millions of gas.
    positions: uint256[TABLE] = empty(uint256[TABLE])
    cached_for: uint256[CACHE] = empty(uint256[CACHE])
    cached: uint256[CACHE] = empty(uint256[CACHE])
    for seat: uint256 in range(len(roster), bound=terms.MAX_MEMBERS):
        member: uint256 = usable[seat]
        perimeter: uint256 = member >> 32
        if perimeter == 0:
            continue
        cell: uint256 = perimeter % TABLE
        for _: uint256 in range(TABLE):
            if positions[cell] == 0 or positions[cell] >> 8 == perimeter:
                break
            cell = (cell + 1) % TABLE
        if positions[cell] == 0 and len(within) > 0:
            if perimeter not in within:
                continue

        other_group: uint256 = roster[seat] >> 128 & terms.BITS_32
        if other_group != 0:
            other_seat: uint256 = roster[seat] >> 160
            word: uint256 = other_group | other_seat >> 8 << 32
            line: uint256 = unsafe_add(other_group, other_seat >> 8 << 4) % CACHE
            if cached_for[line] != word:
                cached_for[line] = word
                cached[line] = book.held_seats(other_group, other_seat >> 8, start, end)
            if cached[line] >> (other_seat & 255) & 1 == 1:
                if plan.first_taken == 0:
                    plan.first_taken = roster[seat]
                continue

        if positions[cell] == 0:
            # Members can move after they joined, and so outgrow the limit.
            if len(plan.perimeters) == terms.MAX_PERIMETERS:
                continue
            positions[cell] = perimeter << 8 | len(plan.perimeters)
            plan.perimeters.append(perimeter)
            plan.seats.append(empty(uint256[terms.SEAT_WORDS]))
            plan.rooms_w.append(0)
        plan.rooms_w[positions[cell] & 255] += member & terms.BITS_32
        plan.seats[positions[cell] & 255][seat >> 8] |= 1 << (seat & 255)
    return plan


@internal
@view
def less_own_results(unsold: Plan, order: terms.Order) -> (Plan, Own):
    """
    @dev Take from each room the most that the group's own results have there in any one slot.
    """
    plan: Plan = unsold
    own: Own = Own(peak_w=0, peak_slot=order.start, opposite_slot=0)
    entries: DynArray[uint256, book.MAX_OVERLAPPING] = book.overlapping(order.group, order.start, order.end)
    seen_slots: uint256 = 0
    # A sum of results can only rise in a slot where one of them starts.
    for rising: uint256 in entries:
        slot: uint256 = max(rising & terms.BITS_40, order.start)
        # A frequency reserve shares its slots with nothing, as its response could not be told apart.
        is_opposite: bool = rising >> 80 & 3 != order.direction or order.direction == terms.BOTH
        if is_opposite and (own.opposite_slot == 0 or slot < own.opposite_slot):
            own.opposite_slot = slot
        slot_bit: uint256 = 1 << (slot - order.start) // terms.SLOT
        if seen_slots & slot_bit != 0:
            continue
        seen_slots |= slot_bit
        total_w: uint256 = 0
        sold_w: uint256[terms.MAX_PERIMETERS] = empty(uint256[terms.MAX_PERIMETERS])
        for entry: uint256 in entries:
            if entry & terms.BITS_40 > slot or entry >> 40 & terms.BITS_40 <= slot:
                continue
            total_w += entry >> 88 & terms.BITS_40
            at: uint256 = 0
            for share: uint256 in book.shares[entry >> 128]:
                # Shares are mostly in the plan's order, so the search goes on where it stopped.
                for _: uint256 in range(len(plan.perimeters), bound=terms.MAX_PERIMETERS):
                    if plan.perimeters[at] == share >> 40:
                        sold_w[at] += share & terms.BITS_40
                        power_w: uint256 = unsold.rooms_w[at]
                        plan.rooms_w[at] = min(plan.rooms_w[at], power_w - min(power_w, sold_w[at]))
                        break
                    at = (at + 1) % len(plan.perimeters)
        if total_w > own.peak_w:
            own.peak_w = total_w
            own.peak_slot = slot
    return plan, own


@internal
@pure
def under_lights(unlit: Plan, limits: DynArray[terms.Limit, terms.MAX_PERIMETERS]) -> Plan:
    """
    @dev Cap each room at what the lights leave (DTL-4), and leave out the red perimeters (MKT-4).
    """
    plan: Plan = unlit
    plan.perimeters = []
    plan.seats = []
    plan.rooms_w = []
    for at: uint256 in range(len(limits), bound=terms.MAX_PERIMETERS):
        limit: terms.Limit = limits[at]
        room_w: uint256 = min(unlit.rooms_w[at], limit.left_w)
        if room_w < unlit.rooms_w[at]:
            plan.cut_w += unlit.rooms_w[at] - room_w
            plan.cut_slot = limit.slot if plan.cut_slot == 0 else min(plan.cut_slot, limit.slot)
        if not limit.red:
            plan.perimeters.append(unlit.perimeters[at])
            plan.seats.append(unlit.seats[at])
            plan.rooms_w.append(room_w)
    return plan


@internal
@pure
def held(plan: Plan) -> uint256[terms.SEAT_WORDS]:
    all_seats: uint256[terms.SEAT_WORDS] = empty(uint256[terms.SEAT_WORDS])
    for seats: uint256[terms.SEAT_WORDS] in plan.seats:
        for word: uint256 in range(terms.SEAT_WORDS):
            all_seats[word] |= seats[word]
    return all_seats


@internal
@pure
def total(rooms_w: DynArray[uint256, terms.MAX_PERIMETERS]) -> uint256:
    total_w: uint256 = 0
    for room_w: uint256 in rooms_w:
        total_w += room_w
    return total_w


@internal
@pure
def share_out(plan: Plan, quantity_w: uint256) -> DynArray[uint256, terms.MAX_PERIMETERS]:
    """
    @dev Split a quantity in proportion to the rooms, by largest remainder; ties go to the earlier seat.
    @return `perimeter << 40 | W` for each perimeter of the plan.
    """
    total_w: uint256 = self.total(plan.rooms_w)
    shares: DynArray[uint256, terms.MAX_PERIMETERS] = []
    remainders: DynArray[uint256, terms.MAX_PERIMETERS] = []
    left_w: uint256 = quantity_w
    for at: uint256 in range(len(plan.perimeters), bound=terms.MAX_PERIMETERS):
        exact: uint256 = quantity_w * plan.rooms_w[at]
        shares.append(plan.perimeters[at] << 40 | exact // total_w)
        remainders.append(exact % total_w << 8 | 255 - at)
        left_w -= exact // total_w
    for _: uint256 in range(left_w, bound=terms.MAX_PERIMETERS):
        largest: uint256 = 0
        for remainder: uint256 in remainders:
            largest = max(largest, remainder)
        winner: uint256 = 255 - (largest & 255)
        shares[winner] += 1
        remainders[winner] = 0
    return shares
