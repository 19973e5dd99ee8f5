# pragma version 0.4.3
"""
@title Mutual unavailability and capacity (MKT-2 to 6)
@notice No resource is ever held by two groups in one slot, and no group sells more than it has.
        Only Results writes here, once it has checked who asks and when.
"""

from .modules import book
from .modules import peers
from .modules import refusal
from .modules import rooms
from .modules import terms

initializes: peers
initializes: book
initializes: rooms[book := book]

EVERY_BIT: constant(uint256) = max_value(uint256)
ALL_SEATS: constant(uint256[terms.SEAT_WORDS]) = [EVERY_BIT, EVERY_BIT, EVERY_BIT, EVERY_BIT]


@deploy
def __init__():
    peers.__init__()


@external
def initialize(addresses: DynArray[address, peers.MAX_PEERS]):
    """
    @notice Link to the other contracts.
    """
    peers.link(addresses)


@external
def place(
    result: uint256, order: terms.Order, group: terms.Group, within: DynArray[uint256, terms.MAX_PERIMETERS]
) -> terms.Hold:
    """
    @notice Hold the members that are free for a new result, and share it among their perimeters (MKT-4).
    """
    peers.only(peers.RESULTS)
    plan: rooms.Plan = self._fitting_plan(order, group, within)[0]
    return self._place(result, order, order.start, group, plan, rooms.held(plan))


@external
def release(result: uint256, order: terms.Order, group: terms.Group):
    """
    @notice Free a cancelled result's members.
    """
    peers.only(peers.RESULTS)
    self._withdraw(result, order, order.start, group)


@external
def narrow(result: uint256, order: terms.Order, group: terms.Group, named: uint256[terms.SEAT_WORDS]) -> terms.Hold:
    """
    @notice Keep only the named members, if they cover the result and those that overlap it (MKT-5).
    """
    peers.only(peers.RESULTS)
    for word: uint256 in range(terms.SEAT_WORDS):
        assert named[word] & ~book.held[result][word] == 0, "MKT-5 not_held"

    self._withdraw(result, order, order.start, group)
    plan: rooms.Plan = self._free_members(order, group, [], named)
    power_w: uint256 = rooms.total(plan.rooms_w)
    own: rooms.Own = empty(rooms.Own)
    plan, own = rooms.less_own_results(plan, order)
    left_w: uint256 = min(rooms.total(plan.rooms_w), power_w - min(power_w, own.peak_w))
    assert order.quantity_w <= left_w, refusal.because("MKT-5 too_little", [order.quantity_w, left_w, own.peak_slot])
    return self._place(result, order, order.start, group, plan, named)


@external
def swap(
    result: uint256,
    order: terms.Order,
    group: terms.Group,
    since: uint256,
    failing: uint256[terms.SEAT_WORDS],
    joining: uint256[terms.SEAT_WORDS],
) -> terms.Hold:
    """
    @notice From a slot on, hold free members in place of failing ones, and share the result out anew (MKT-6).
    """
    peers.only(peers.RESULTS)
    held: uint256[terms.SEAT_WORDS] = book.held[result]
    any_failing: uint256 = 0
    any_joining: uint256 = 0
    for word: uint256 in range(terms.SEAT_WORDS):
        assert failing[word] & ~held[word] == 0, "MKT-6 not_held"
        assert joining[word] & held[word] == 0, "MKT-6 already_held"
        held[word] = held[word] & ~failing[word] | joining[word]
        any_failing |= failing[word]
        any_joining |= joining[word]
    assert any_failing != 0 and any_joining != 0, "MKT-6 nobody"

    self._withdraw(result, order, since, group)
    rest: terms.Order = order
    rest.start = since
    plan: rooms.Plan = empty(rooms.Plan)
    own: rooms.Own = empty(rooms.Own)
    plan, own = rooms.less_own_results(self._free_members(rest, group, [], held), rest)
    if group.market == terms.GLOBAL_MARKET:
        limits: DynArray[terms.Limit, terms.MAX_PERIMETERS] = self._limits(plan, rest)
        # A light that tightened since does not take away a share that the result has (DTL-5).
        for share: uint256 in book.shares[result]:
            for at: uint256 in range(len(limits), bound=terms.MAX_PERIMETERS):
                if plan.perimeters[at] == share >> 40:
                    limits[at].left_w = max(limits[at].left_w, share & terms.BITS_40)
                    limits[at].red = limits[at].red and limits[at].left_w == 0
                    break
        plan = rooms.under_lights(plan, limits)
    free: uint256[terms.SEAT_WORDS] = rooms.held(plan)
    for word: uint256 in range(terms.SEAT_WORDS):
        assert joining[word] & ~free[word] == 0, refusal.because("MKT-6 not_free", [since])
    left_w: uint256 = rooms.total(plan.rooms_w)
    assert order.quantity_w <= left_w, refusal.because("MKT-6 too_little", [order.quantity_w, left_w, own.peak_slot])
    return self._place(result, order, since, group, plan, held)


@external
@view
def available(order: terms.Order, group: terms.Group, within: DynArray[uint256, terms.MAX_PERIMETERS]) -> uint256:
    """
    @notice The most that `place` would take for this order. Refuses as it would if not even that quantity fits.
    """
    plan: rooms.Plan = empty(rooms.Plan)
    own: rooms.Own = empty(rooms.Own)
    plan, own = self._fitting_plan(order, group, within)
    return min(rooms.total(plan.rooms_w), group.max_w - own.peak_w)


@external
@view
def room(order: terms.Order, group: terms.Group, within: DynArray[uint256, terms.MAX_PERIMETERS]) -> terms.Room:
    """
    @notice What `place` would draw on for an order like this, whatever its quantity.
    """
    nothing: terms.Order = order
    nothing.quantity_w = 0
    plan: rooms.Plan = empty(rooms.Plan)
    own: rooms.Own = empty(rooms.Own)
    plan, own = self._fitting_plan(nothing, group, within)
    return terms.Room(
        perimeters=plan.perimeters,
        rooms_w=plan.rooms_w,
        qualified_w=group.max_w - min(group.max_w, own.peak_w),
        least_w=group.min_w,
        results_left=book.MAX_A_DAY - len(book.entries[order.group][order.start // terms.DAY]),
    )


@external
@view
def held_until(group: uint256, seat: uint256, since: uint256) -> uint256:
    """
    @notice The end of the last result that holds a seat after `since`, or zero if none does.
    """
    return book.holding(group, seat, since, max_value(uint256))[1]


@internal
@view
def _fitting_plan(
    order: terms.Order, group: terms.Group, within: DynArray[uint256, terms.MAX_PERIMETERS]
) -> (rooms.Plan, rooms.Own):
    plan: rooms.Plan = empty(rooms.Plan)
    own: rooms.Own = empty(rooms.Own)
    plan, own = rooms.less_own_results(self._free_members(order, group, within, ALL_SEATS), order)
    if group.market == terms.GLOBAL_MARKET:
        plan = rooms.under_lights(plan, self._limits(plan, order))
    self._check_fit(order, group, plan, own)
    return plan, own


@internal
@view
def _free_members(
    order: terms.Order,
    group: terms.Group,
    within: DynArray[uint256, terms.MAX_PERIMETERS],
    among: uint256[terms.SEAT_WORDS],
) -> rooms.Plan:
    roster: DynArray[uint256, terms.MAX_MEMBERS] = staticcall peers.groups().roster(order.group)
    usable: DynArray[uint256, terms.MAX_MEMBERS] = staticcall peers.resources().usable_power(
        roster, group.buyer if group.market == terms.LOCAL_MARKET else 0, order.direction, order.start, order.end
    )
    if among[0] & among[1] & among[2] & among[3] != max_value(uint256):
        for seat: uint256 in range(len(usable), bound=terms.MAX_MEMBERS):
            if among[seat >> 8] >> (seat & 255) & 1 == 0:
                usable[seat] = 0
    return rooms.free_members(roster, usable, order.start, order.end, within)


@internal
@view
def _limits(plan: rooms.Plan, order: terms.Order) -> DynArray[terms.Limit, terms.MAX_PERIMETERS]:
    return staticcall peers.lights().limits(plan.perimeters, order.direction, order.start, order.end)


@internal
@view
def _check_fit(order: terms.Order, group: terms.Group, plan: rooms.Plan, own: rooms.Own):
    """
    @dev The refusal names what cut the group's power, with a slot in which it did. Of several causes it prefers the one
         without which the order would have fitted.
    """
    asked_w: uint256 = order.quantity_w
    room_w: uint256 = rooms.total(plan.rooms_w)
    qualified_w: uint256 = group.max_w - min(group.max_w, own.peak_w)
    assert own.opposite_slot == 0, refusal.because("MKT-3 other_direction", [own.opposite_slot])
    if qualified_w < room_w:
        assert asked_w <= qualified_w, refusal.because("MKT-3 above_maximum", [asked_w, qualified_w, own.peak_slot])
    if plan.cut_w != 0 and (plan.first_taken == 0 or room_w == 0 or asked_w <= room_w + plan.cut_w):
        assert asked_w <= room_w, refusal.because("DTL-4 capped", [asked_w, room_w, plan.cut_slot])
    if plan.first_taken != 0:
        assert asked_w <= room_w, refusal.because(
            "MKT-2 held", [asked_w, room_w, self._first_taken_slot(order, plan.first_taken)]
        )
    assert asked_w <= room_w, refusal.because("MKT-3 no_room", [asked_w, room_w, own.peak_slot])


@internal
@view
def _first_taken_slot(order: terms.Order, member: uint256) -> uint256:
    return max(order.start, book.holding(member >> 128 & terms.BITS_32, member >> 160, order.start, order.end)[0])


@internal
def _book_lights(result: uint256, order: terms.Order, since: uint256, group: terms.Group, sold: bool):
    if group.market == terms.GLOBAL_MARKET:
        extcall peers.lights().book(book.shares[result], order.direction, since, order.end, sold)


@internal
def _withdraw(result: uint256, order: terms.Order, since: uint256, group: terms.Group):
    """
    @dev Give back a result's room from a slot on. Its entry goes; its seats and shares stay readable.
    """
    book.strike(result, order)
    self._book_lights(result, order, since, group, False)


@internal
def _place(
    result: uint256,
    order: terms.Order,
    since: uint256,
    group: terms.Group,
    plan: rooms.Plan,
    seats: uint256[terms.SEAT_WORDS],
) -> terms.Hold:
    hold: terms.Hold = terms.Hold(seats=seats, shares=rooms.share_out(plan, order.quantity_w))
    book.enter(result, order)
    book.held[result] = seats
    book.shares[result] = hold.shares
    self._book_lights(result, order, since, group, True)
    return hold


@external
@view
def holds_seat(result: uint256, seat: uint256) -> bool:
    """
    @notice Whether a seat of its group is among those that a result holds now.
    """
    return book.held[result][seat >> 8] >> (seat & 255) & 1 == 1
