# pragma version 0.4.3
"""
@title What each group has sold, and which seats that holds
@dev Results are listed under the UTC day of their start, so a question about a window
     reads four lists at most, however long the group's history is. An entry is
     `result << 128 | quantity << 88 | direction << 80 | end << 40 | start`.
"""

from . import terms

MAX_A_DAY: constant(uint256) = 128
MAX_OVERLAPPING: constant(uint256) = 4 * MAX_A_DAY

entries: HashMap[uint256, HashMap[uint256, DynArray[uint256, MAX_A_DAY]]]  # group, day
last_end: HashMap[uint256, uint256]
held: HashMap[uint256, uint256[terms.SEAT_WORDS]]  # a bit for each seat
shares: HashMap[uint256, DynArray[uint256, terms.MAX_PERIMETERS]]  # `perimeter << 40 | W`


@internal
def enter(result: uint256, order: terms.Order):
    day: uint256 = order.start // terms.DAY
    assert len(self.entries[order.group][day]) < MAX_A_DAY, "LIMIT results_a_day"
    self.entries[order.group][day].append(
        result << 128 | order.quantity_w << 88 | order.direction << 80 | order.end << 40 | order.start
    )
    self.last_end[order.group] = max(self.last_end[order.group], order.end)


@internal
def strike(result: uint256, order: terms.Order):
    day: uint256 = order.start // terms.DAY
    last: uint256 = self.entries[order.group][day].pop()
    for at: uint256 in range(len(self.entries[order.group][day]), bound=MAX_A_DAY):
        if self.entries[order.group][day][at] >> 128 == result:
            self.entries[order.group][day][at] = last
            break


@internal
@view
def overlapping(group: uint256, start: uint256, end: uint256) -> DynArray[uint256, MAX_OVERLAPPING]:
    found: DynArray[uint256, MAX_OVERLAPPING] = []
    if start < self.last_end[group]:
        for day: uint256 in range((start - terms.LONGEST_S) // terms.DAY, end // terms.DAY + 1, bound=4):
            for entry: uint256 in self.entries[group][day]:
                if entry & terms.BITS_40 < end and start < entry >> 40 & terms.BITS_40:
                    found.append(entry)
    return found


@internal
@view
def held_seats(group: uint256, word: uint256, start: uint256, end: uint256) -> uint256:
    """
    @dev One word of the seats that a group's results hold at any time in a window.
    """
    seats: uint256 = 0
    if start < self.last_end[group]:
        for day: uint256 in range((start - terms.LONGEST_S) // terms.DAY, end // terms.DAY + 1, bound=4):
            for entry: uint256 in self.entries[group][day]:
                if entry & terms.BITS_40 < end and start < entry >> 40 & terms.BITS_40:
                    seats |= self.held[entry >> 128][word]
    return seats


@internal
@view
def holding(group: uint256, seat: uint256, start: uint256, end: uint256) -> (uint256, uint256):
    """
    @dev The first start and the last end of the results that hold a seat in a window of any length.
    """
    first: uint256 = max_value(uint256)
    last: uint256 = 0
    until: uint256 = min(end, self.last_end[group])
    if start < until:
        for day: uint256 in range((start - terms.LONGEST_S) // terms.DAY, until // terms.DAY + 1, bound=terms.HORIZON_DAYS + 8):
            for entry: uint256 in self.entries[group][day]:
                ends: uint256 = entry >> 40 & terms.BITS_40
                if entry & terms.BITS_40 < end and start < ends:
                    if self.held[entry >> 128][seat >> 8] >> (seat & 255) & 1 == 1:
                        first = min(first, entry & terms.BITS_40)
                        last = max(last, ends)
    return first, last
