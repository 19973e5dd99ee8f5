"""The register's rules in plain Python, slot by slot. It shares no code with the product, and knows only the future."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

ROME = ZoneInfo("Europe/Rome")
SLOT = 900
GREEN = float("inf")
# For each four hours of a day: the days before it, and the hour, by which its lights are received (DTL-2).
GATES = [(1, 16), (1, 23), (0, 3), (0, 7), (0, 11), (0, 15)]


def local(day, hour):
    return int(datetime.combine(day, time(hour), ROME).timestamp())


def gate_of(slot):
    wall = datetime.fromtimestamp(slot, ROME)
    days_before, hour = GATES[wall.hour // 4]
    return local(wall.date() - timedelta(days_before), hour)


@dataclass(eq=False)
class Resource:
    gcp_id: str
    bsp: str
    dso: str
    declared_w: int
    validated_w: dict | None = None
    perimeter: tuple | None = None
    suspended: bool = False
    retired: bool = False
    outages: dict = field(default_factory=dict)
    switch: tuple | None = None
    free_from: int = 0


@dataclass(eq=False)
class Group:
    shown: dict
    bsp: str
    buyer: str
    max_w: int
    members: list = field(default_factory=list)

    @property
    def is_global(self):
        return self.buyer == "tso"


@dataclass(eq=False)
class Result:
    id: str
    group: Group
    direction: str
    slots: range
    quantity_w: int
    held: set
    shares_w: dict
    named: bool = False


class Model:
    def __init__(self, now):
        self.now = now
        self.resources, self.groups, self.results = [], [], []
        self.lights, self.defaults = {}, []

    def advance(self, now):
        """Returns the resources that changed hands (RES-4)."""
        self.now = now
        self.results = [result for result in self.results if result.slots.stop > now]
        moved = [resource for resource in self.resources if resource.switch and resource.switch[1] <= now]
        for resource in moved:
            resource.bsp, resource.switch, resource.outages, resource.retired = resource.switch[0], None, {}, False
            for group in self.groups:
                group.members = [member for member in group.members if member is not resource]
        return moved

    def held_until(self, resource, group=None):
        ends = [r.slots.stop for r in self.results if resource in r.held and group in (None, r.group)]
        return max(ends, default=0)

    def validate(self, resource, perimeter, validated_w):
        # Its shares stay in the perimeter that it leaves, so it must not count in the new one while they do.
        if resource.perimeter not in (None, perimeter):
            resource.free_from = self.held_until(resource) or resource.free_from
        resource.perimeter, resource.validated_w = perimeter, validated_w

    def may_join(self, resource, group):
        """GRP-3"""
        taken = any(resource in other.members for other in self.groups if other.is_global == group.is_global)
        is_lit = resource.validated_w is not None and any(resource.validated_w.values())
        return resource.bsp == group.bsp and is_lit and group.buyer in ("tso", resource.dso) and not taken

    def set_lights(self, perimeter, direction, capabilities_w):
        """Returns the first slot that changes, if any does."""
        in_time = {slot: power_w for slot, power_w in capabilities_w.items() if self.now <= gate_of(slot)}
        self.lights |= {(perimeter, direction, slot): power_w for slot, power_w in in_time.items()}
        return min(in_time, default=None)

    def capability_w(self, perimeter, direction, slot):
        """DTL-3"""
        standing = [w for *track, w, at in self.defaults if track == [perimeter, direction] and at <= gate_of(slot)]
        return self.lights.get((perimeter, direction, slot), standing[-1] if standing else GREEN)

    def in_slot(self, slot, but=None):
        return [result for result in self.results if slot in result.slots and result is not but]

    def sold_globally_w(self, perimeter, direction, slot, but=None):
        capped = [r for r in self.in_slot(slot, but) if r.group.is_global and r.direction == direction]
        return sum(result.shares_w.get(perimeter, 0) for result in capped)

    def conflicts(self):
        """DTL-5"""
        return {
            (result.id, perimeter)
            for result in self.results
            for perimeter, share_w in result.shares_w.items()
            for slot in result.slots
            if result.group.is_global
            and share_w
            and slot >= self.now
            and self.sold_globally_w(perimeter, result.direction, slot)
            > self.capability_w(perimeter, result.direction, slot)
        }

    def is_free(self, member, group, slot):
        """RES-3 to 5, GRP-3 and MKT-2"""
        return not (
            member.validated_w is None
            or member.suspended
            or member.retired
            or any(start < slot + SLOT and slot < end for start, end in member.outages.values())
            or (member.switch and member.switch[1] <= slot)
            or slot < member.free_from
            or group.buyer not in ("tso", member.dso)
            or any(member in result.held for result in self.in_slot(slot) if result.group is not group)
        )

    def rooms(self, group, direction, slots, among=None, again=None):
        """The members that a result would hold, and each perimeter's least room (MKT-3, MKT-4).

        `again` is a result that is being shared out anew. What it has under a light it keeps (DTL-5).
        """
        free = [m for m in (group.members if among is None else among) if all(self.is_free(m, group, s) for s in slots)]
        power_w = Counter()
        for member in free:
            power_w[member.perimeter] += member.validated_w[direction]
        rooms_w = {}
        for perimeter in power_w:
            own_w = max(
                sum(r.shares_w.get(perimeter, 0) for r in self.in_slot(slot, again) if r.group is group)
                for slot in slots
            )
            room_w = max(power_w[perimeter] - own_w, 0)
            if group.is_global:
                lights_w = {slot: self.capability_w(perimeter, direction, slot) for slot in slots}
                kept_w = again.shares_w.get(perimeter, 0) if again else 0
                if 0 in lights_w.values() and not kept_w:
                    continue
                left_w = min(w - self.sold_globally_w(perimeter, direction, s, again) for s, w in lights_w.items())
                room_w = min(room_w, max(left_w, kept_w))
            rooms_w[perimeter] = room_w
        return {member for member in free if member.perimeter in rooms_w}, rooms_w

    def peak_w(self, group, slots, but=None):
        return max(sum(r.quantity_w for r in self.in_slot(slot, but) if r.group is group) for slot in slots)

    def available_w(self, group, direction, slots, among=None):
        if any(r.group is group and r.direction != direction for slot in slots for r in self.in_slot(slot)):
            return 0
        room_w = sum(self.rooms(group, direction, slots, among)[1].values())
        return min(room_w, max(group.max_w - self.peak_w(group, slots), 0))


def is_by_largest_remainder(shares_w, rooms_w, quantity_w):
    """The rules leave ties open, so this checks a split and does not make one."""
    exact = {perimeter: divmod(quantity_w * room_w, sum(rooms_w.values())) for perimeter, room_w in rooms_w.items()}
    raised = [rest for perimeter, (whole, rest) in exact.items() if shares_w.get(perimeter, 0) == whole + 1]
    others = [rest for perimeter, (whole, rest) in exact.items() if shares_w.get(perimeter, 0) == whole]
    return (
        sum(shares_w.values()) == sum(shares_w.get(perimeter, 0) for perimeter in rooms_w) == quantity_w
        and len(raised) + len(others) == len(rooms_w)
        and all(rest > 0 and rest >= max(others, default=0) for rest in raised)
    )
