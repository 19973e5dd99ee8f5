# pragma version 0.4.3
"""
@title How much of an offer fits its group's room and a need's caps (LFM-3)
@dev A result is shared among its perimeters in proportion to their rooms (MKT-4), so the perimeter whose cap is the
     smallest part of its room bounds the whole. Leaving that one out may let more through.
"""

from . import terms


@internal
@pure
def available_w(room: terms.Room) -> uint256:
    total_w: uint256 = 0
    for room_w: uint256 in room.rooms_w:
        total_w += room_w
    return min(total_w, room.qualified_w)


@internal
@pure
def largest(
    room: terms.Room, caps_w: DynArray[uint256, terms.MAX_PERIMETERS], wanted_w: uint256
) -> (uint256, DynArray[uint256, terms.MAX_PERIMETERS]):
    """
    @param caps_w What is left of the cap in each of the room's perimeters.
    @return The most that one result can take, and the perimeters for it: of equals, those that spare tight caps.
    """
    most_w: uint256 = 0 if room.results_left == 0 else min(wanted_w, room.qualified_w)
    allowed_w: DynArray[uint256, terms.MAX_PERIMETERS] = []
    for at: uint256 in range(len(caps_w), bound=terms.MAX_PERIMETERS):
        allowed_w.append(min(caps_w[at], room.rooms_w[at]))

    best_w: uint256 = 0
    best_total_w: uint256 = 0
    tightest: uint256 = 0
    tried_uncapped: bool = False
    for bound_by: uint256 in range(len(caps_w), bound=terms.MAX_PERIMETERS):
        part_w: uint256 = allowed_w[bound_by]
        whole_w: uint256 = room.rooms_w[bound_by]
        if part_w == 0 or (part_w == whole_w and tried_uncapped):
            continue
        tried_uncapped = tried_uncapped or part_w == whole_w
        total_w: uint256 = 0
        for at: uint256 in range(len(caps_w), bound=terms.MAX_PERIMETERS):
            room_w: uint256 = room.rooms_w[at]
            # Rooms have 42 bits at most.
            if unsafe_mul(allowed_w[at], whole_w) >= unsafe_mul(part_w, room_w):
                total_w = unsafe_add(total_w, room_w)
        quantity_w: uint256 = min(most_w, part_w * total_w // whole_w)
        if quantity_w > best_w or (quantity_w == best_w and total_w < best_total_w):
            best_w = quantity_w
            best_total_w = total_w
            tightest = bound_by

    within: DynArray[uint256, terms.MAX_PERIMETERS] = []
    if best_w != 0:
        for at: uint256 in range(len(caps_w), bound=terms.MAX_PERIMETERS):
            if allowed_w[at] != 0 and allowed_w[at] * room.rooms_w[tightest] >= allowed_w[tightest] * room.rooms_w[at]:
                within.append(room.perimeters[at])
    return best_w, within
