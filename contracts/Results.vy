# pragma version 0.4.3
"""
@title Market results and mutual unavailability (MKT)
@notice No resource is ever held by two groups in one slot, and no group sells more than it has.
"""

from .modules import book
from .modules import peers
from .modules import refusal
from .modules import rooms
from .modules import terms

initializes: peers
initializes: book
initializes: rooms[book := book]

event ResultRecorded:
    by: uint256
    result: uint256
    order: terms.Order
    request_key: uint256
    held: uint256[book.SEAT_WORDS]
    shares: DynArray[uint256, terms.MAX_PERIMETERS]
    document: bytes32

result_count: public(uint256)
result: public(HashMap[uint256, terms.Result])
request_used: HashMap[uint256, HashMap[uint256, bool]]  # group, pseudonym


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
def record(
    order: terms.Order, request_key: uint256, within: DynArray[uint256, terms.MAX_PERIMETERS], document: bytes32
):
    """
    @notice A group's buyer records what it bought (MKT-1). That holds the members who are free (MKT-4).
    @param within The only perimeters to draw on, or none for all.
    """
    buyer: uint256 = peers.caller(terms.DSO | terms.TSO)
    group: terms.Group = staticcall peers.groups().groups(order.group)
    assert group.buyer == buyer, "MKT-1 not_buyer"
    self._check_order(order, group)
    assert not self.request_used[order.group][request_key], "MKT-1 request_used"

    plan: rooms.Plan = empty(rooms.Plan)
    own: rooms.Own = empty(rooms.Own)
    plan, own = self._plan(order, group, within)
    self._check_fit(order, group, plan, own)

    result: uint256 = self.result_count + 1
    shares: DynArray[uint256, terms.MAX_PERIMETERS] = rooms.share_out(plan, order.quantity_w)
    self.result_count = result
    self.request_used[order.group][request_key] = True
    self.result[result].order = order
    self.result[result].buyer = buyer
    book.enter(result, order)
    book.held[result] = plan.held
    book.shares[result] = shares
    log ResultRecorded(
        by=buyer, result=result, order=order, request_key=request_key, held=plan.held, shares=shares, document=document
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
def _check_order(order: terms.Order, group: terms.Group):
    assert group.status == terms.QUALIFIED, refusal.because("MKT-1 not_qualified", [group.status])
    self._check_window(order)
    assert block.timestamp < order.start, refusal.because("MKT-1 started", [order.start, block.timestamp])
    assert order.start < block.timestamp + book.HORIZON_DAYS * terms.DAY, "LIMIT horizon"
    assert group.valid_until == 0 or order.end <= group.valid_until, refusal.because(
        "GRP-4 expired", [group.valid_until, order.end]
    )
    assert order.quantity_w > 0 and order.quantity_w >= group.min_w, refusal.because(
        "MKT-1 below_minimum", [order.quantity_w, max(group.min_w, 1)]
    )
    # With 40 bits of power and 100 slots, this keeps any amount within the 64 bits of an SQL integer.
    assert (order.price_cents_mwh | order.availability_cents_mw_h) >> 32 == 0, "LIMIT out_of_range"
    assert order.product == 0, "GRP-5 unknown_product"


@internal
@pure
def _check_window(order: terms.Order):
    assert order.direction == terms.UP or order.direction == terms.DOWN, "MKT-1 no_direction"
    assert (
        order.start < order.end and order.start % terms.SLOT == 0 and order.end % terms.SLOT == 0
    ), refusal.because("MKT-1 not_slots", [order.start, order.end])
    assert order.end - order.start <= book.LONGEST_S, refusal.because("MKT-1 too_long", [order.end - order.start])


@internal
@view
def _plan(
    order: terms.Order, group: terms.Group, within: DynArray[uint256, terms.MAX_PERIMETERS]
) -> (rooms.Plan, rooms.Own):
    roster: DynArray[uint256, terms.MAX_MEMBERS] = staticcall peers.groups().roster(order.group)
    usable: DynArray[uint256, terms.MAX_MEMBERS] = staticcall peers.resources().usable_power(
        roster, group.buyer if group.market == terms.LOCAL_MARKET else 0, order.direction, order.start, order.end
    )
    return rooms.less_own_results(rooms.free_members(roster, usable, order.start, order.end, within), order)


@internal
@view
def _check_fit(order: terms.Order, group: terms.Group, plan: rooms.Plan, own: rooms.Own):
    asked_w: uint256 = order.quantity_w
    room_w: uint256 = rooms.total(plan.rooms_w)
    qualified_w: uint256 = group.max_w - min(group.max_w, own.peak_w)
    assert own.opposite_slot == 0, refusal.because("MKT-3 other_direction", [own.opposite_slot])
    if plan.first_taken != 0 and (len(plan.perimeters) == 0 or asked_w <= room_w + plan.taken_w):
        assert asked_w <= room_w, refusal.because(
            "MKT-2 held", [asked_w, min(room_w, qualified_w), self._first_taken_slot(order, plan.first_taken)]
        )
    assert asked_w <= room_w or qualified_w < room_w, refusal.because("MKT-3 no_room", [asked_w, room_w, own.peak_slot])
    assert asked_w <= qualified_w, refusal.because("MKT-3 above_maximum", [asked_w, qualified_w, own.peak_slot])


@internal
@view
def _first_taken_slot(order: terms.Order, member: uint256) -> uint256:
    return max(order.start, book.holding(member >> 128 & terms.BITS_32, member >> 160, order.start, order.end)[0])
