"""Random steps through a real node. The model says beforehand how each must end, and the node must agree."""

import random
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal

from tests.coordination.model import GREEN, ROME, SLOT, Group, Model, Resource, Result, is_by_largest_remainder, local
from tests.support.world import CODE, light_body, ok, pod, resource_body

HOUR = 3_600
BSPS, DIRECTIONS = ("bsp", "other_bsp"), ("up", "up", "up", "down")
PERIMETERS = [("dso", "P1"), ("dso", "P2"), ("other_dso", "P1")]
NAME_OF = {code: name for name, code in CODE.items()}


def kw(power_w):
    return str(Decimal(power_w) / 1_000)


def watts(figure_kw):
    return int(Decimal(str(figure_kw)) * 1_000)


def point(capability_w, direction):
    if capability_w in (0, GREEN):
        return {"colour": "green" if capability_w else "red", "motivation": "Works"}
    signed_mw = Decimal(capability_w if direction == "up" else -capability_w) / 10**6
    return {"colour": "yellow", "capability_mw": str(signed_mw), "motivation": "Works"}


class Walk:
    """`reached` counts the outcomes met. A step that finds nothing to act on does nothing."""

    def __init__(self, world, seed, now):
        self.world, self.pick, self.model, self.reached = world, random.Random(seed), Model(now), Counter()
        world.set_clock(now)
        for name, bsp, buyer, max_w in (
            ("LA1", "bsp", "dso", 10**7),
            ("GA1", "bsp", "tso", 10**7),
            ("LA2", "bsp", "other_dso", 10**7),
            ("LA1", "other_bsp", "dso", 90_000),
            ("GA1", "other_bsp", "tso", 150_000),
        ):
            shown = world.group(name, [], bsp, buyer, min_qualified_mw=0, max_qualified_mw=max_w / 10**6)
            self.model.groups.append(Group(shown, bsp, buyer, max_w))
        for bsp, perimeter in zip(["bsp"] * 6 + ["other_bsp"] * 3, [0, 0, 0, 1, 1, 2, 0, 0, 1], strict=True):
            self.register(bsp, PERIMETERS[perimeter])

    def step(self):
        weights = {self.buy: 24, self.name: 8, self.replace: 12, self.cancel: 6, self.dynamic_light: 8, self.default: 3}
        weights |= {self.static_light: 4, self.redeclare: 2, self.register: 1, self.join: 4, self.leave: 3}
        weights |= {self.bar: 3, self.outage: 3, self.switch: 5, self.move_clock: 7}
        self.pick.choices(list(weights), list(weights.values()))[0]()
        for result in self.model.results:
            for other in self.model.results:
                shared = set(result.slots) & set(other.slots)
                if other.group is not result.group and max(shared, default=0) >= self.model.now:
                    assert not result.held & other.held, "MKT-2: two groups hold one resource in a slot"

    def expect(self, what, accepted, answer):
        assert answer.status_code in ((200, 201) if accepted else (404, 409)), (what, answer.text)
        self.reached[what if accepted else f"{what} refused"] += 1
        if not accepted:
            self.reached[f"{what} refused under {answer.json().get('rule')}"] += 1
        return accepted

    def night(self):
        """The local midnight around which trading crowds. The UTC one follows it."""
        return local(datetime.fromtimestamp(self.model.now - 2 * HOUR, ROME).date() + timedelta(1), 0)

    def window(self):
        first = max(self.night() - 2 * HOUR, self.model.now // SLOT * SLOT + SLOT)
        start = first + self.pick.randrange(28) * SLOT
        return range(start, start + self.pick.choice([1, 2, 4, 4, 6, 10]) * SLOT, SLOT)

    def path(self, resource, rest=""):
        return f"/v1/resources/{resource.gcp_id}{rest}"

    def register(self, bsp=None, perimeter=None):
        number, perimeter = len(self.model.resources) + 1, perimeter or self.pick.choice(PERIMETERS)
        resource = Resource(pod(number), bsp or self.pick.choice(BSPS), perimeter[0], self.pick.randint(40_000, 99_000))
        body = resource_body(number, kw(resource.declared_w), resource.bsp, resource.dso, contracted_power_kw=100)
        ok(self.world.party(resource.bsp).post("/v1/resources", json=body))
        self.model.resources.append(resource)
        self.static_light(resource, perimeter)
        self.join_all(resource)

    def static_light(self, resource=None, perimeter=None):
        unlit = [each for each in self.model.resources if each.validated_w is None]
        resource = resource or self.pick.choice(unlit or self.model.resources)
        perimeter = perimeter or self.pick.choice([each for each in PERIMETERS if each[0] == resource.dso])
        whole_w = resource.declared_w
        validated_w = {"up": self.pick.choice([whole_w, whole_w // 2]), "down": self.pick.choice([whole_w, 7, 0])}
        body = light_body(0, perimeter[1], resource.bsp, motivation="Feeder")
        for direction, power_w in validated_w.items():
            body[f"colour_{direction}"] = {0: "red", whole_w: "green"}.get(power_w, "yellow")
            body[f"validated_{direction}_kw"] = kw(power_w)
        ok(self.world.party(resource.dso).patch(self.path(resource, "/static-traffic-light"), json=body))
        self.model.validate(resource, perimeter, validated_w)

    def redeclare(self):
        resource = self.pick.choice(self.model.resources)
        resource.declared_w, resource.validated_w = resource.declared_w + 1, None
        resource.dso = self.pick.choice(PERIMETERS)[0]
        powers = dict.fromkeys(("flex_up_kw", "flex_down_kw"), kw(resource.declared_w))
        ok(self.world.party(resource.bsp).patch(self.path(resource), json=powers | {"dso_code": CODE[resource.dso]}))
        self.reached["light voided"] += 1

    def join_all(self, resource):
        for group in self.model.groups:
            if self.model.may_join(resource, group):
                self.join(resource, group)

    def join(self, resource=None, group=None):
        outside = [(r, g) for g in self.model.groups for r in self.model.resources if r not in g.members]
        fitting = [pair for pair in outside if self.model.may_join(*pair)]
        resource, group = (
            (resource, group) if group else self.pick.choice(self.pick.choice([fitting or outside, outside]))
        )
        path = f"/v1/groups/{group.shown['id']}/members"
        answer = self.world.party(group.bsp).post(path, json={"gcp_ids": [resource.gcp_id]})
        if self.expect("join", self.model.may_join(resource, group), answer):
            group.members.append(resource)

    def leave(self):
        group, member = self.pick.choice([(group, member) for group in self.model.groups for member in group.members])
        answer = self.world.party(group.bsp).delete(f"/v1/groups/{group.shown['id']}/members/{member.gcp_id}")
        if self.expect("leave", not self.model.held_until(member, group), answer):
            group.members.remove(member)

    def bar(self):
        barred = [resource for resource in self.model.resources if resource.suspended or resource.retired]
        resource = self.pick.choice(barred or self.model.resources)
        if resource.suspended or (not resource.retired and self.pick.random() < 0.5):
            party, path, flag = resource.dso, "/suspension", "suspended"
        else:
            party, path, flag = resource.bsp, "/retirement", "retired"
        setattr(resource, flag, not getattr(resource, flag))
        ok(self.world.party(party).patch(self.path(resource, path), json={flag: getattr(resource, flag)}))
        self.reached["barred"] += 1

    def outage(self):
        resource, slots = self.pick.choice(self.model.resources), self.window()
        bsp, path = self.world.party(resource.bsp), self.path(resource, "/unavailabilities")
        if still_open := [name for name, (_, end) in resource.outages.items() if end > self.model.now]:
            ok(bsp.delete(f"{path}/{still_open[0]}"))
            del resource.outages[still_open[0]]
        else:
            start, end = slots.start + self.pick.choice([0, 1, 899]), slots.stop + self.pick.choice([0, 1])
            resource.outages[ok(bsp.post(path, json={"start": start, "end": end}))["id"]] = start, end
            self.reached["outage"] += 1

    def switch(self):
        if not (staying := [each for each in self.model.resources if not each.switch]):
            return
        held_longest = max(staying, key=self.model.held_until)
        resource = self.pick.choice([held_longest, *self.pick.choices(staying, k=2)])
        bsp = next(each for each in BSPS if each != resource.bsp)
        start = local(datetime.fromtimestamp(self.model.now, ROME).date() + timedelta(1), 0)
        asked = {"bsp_code": CODE[bsp], "gcp_id": resource.gcp_id, "start": start}
        path = f"/v1/switches/{ok(self.world.party(bsp).post('/v1/switches', json=asked))['id']}"
        answer = self.world.party(resource.dso).patch(path, json={"status": "confirmed"})
        if self.expect("switch", self.model.held_until(resource) <= start, answer) and self.pick.random() < 0.8:
            resource.switch = bsp, start
        else:
            ok(self.world.party(bsp).patch(path, json={"status": "withdrawn"}))

    def move_clock(self):
        # To a whole hour, which may be a gate, or just past one; in the night by less, to land inside results.
        now = self.model.now
        if now < self.night() - 2 * HOUR:
            now = min((now // HOUR + self.pick.randint(1, 6)) * HOUR, self.night() - HOUR) + self.pick.choice([0, 1])
        else:
            now = (now // SLOT + self.pick.randint(1, 4)) * SLOT + self.pick.choice([0, 1, 899])
        self.world.set_clock(now)
        for resource in self.model.advance(now):
            assert ok(self.world.tso.get(self.path(resource)))["bsp_code"] == CODE[resource.bsp]
            self.reached["switch completed"] += 1
            self.join_all(resource)

    def capability(self):
        return self.pick.choice([0, GREEN, *(self.pick.randint(1, 150_000) for _ in range(5))])

    def dynamic_light(self):
        perimeter, direction = self.pick.choice(PERIMETERS), self.pick.choice(DIRECTIONS)
        step_s, start = self.pick.choice([SLOT, HOUR]), (self.window().start // HOUR + self.pick.randint(-1, 2)) * HOUR
        capabilities_w = [self.capability() for _ in range(self.pick.randint(2, 6))]
        end = start + len(capabilities_w) * step_s
        body = {"resolution": f"PT{step_s // 60}M", "points": [point(each, direction) for each in capabilities_w]}
        answer = ok(self.world.dynamic_light(0, start, end, perimeter[1], direction, perimeter[0], **body))
        by_slot = {slot: capabilities_w[(slot - start) // step_s] for slot in range(start, end, SLOT)}
        first = self.model.set_lights(perimeter, direction, by_slot)
        assert (answer["effective_from"] and datetime.fromisoformat(answer["effective_from"]).timestamp()) == first
        self.reached["light in time" if first == start else "light late"] += 1
        self.check_conflicts()

    def default(self):
        perimeter, direction, power_w = self.pick.choice(PERIMETERS), self.pick.choice(DIRECTIONS), self.capability()
        body = point(power_w, direction) | {"perimeter_id": perimeter[1], "direction": direction}
        ok(self.world.party(perimeter[0]).put("/v1/dynamic-traffic-lights/default", json=body))
        self.model.defaults.append((perimeter, direction, power_w, self.model.now))
        self.reached["default"] += 1
        self.check_conflicts()

    def check_conflicts(self):
        listed = self.world.all_items(self.world.tso, "/v1/dynamic-traffic-lights/conflicts")
        # The model has forgotten what a replacement left in the slot that is running.
        ahead = [c for c in listed if datetime.fromisoformat(c["start"]).timestamp() >= self.model.now]
        found, certain = (
            {(c["result_id"], (NAME_OF[c["dso_code"]], c["perimeter_id"])) for c in cs} for cs in (listed, ahead)
        )
        assert certain <= self.model.conflicts() <= found
        self.reached["conflict"] += len(certain)

    def buy(self):
        group = self.pick.choices(self.model.groups, [5, 5, 1, 1, 2])[0]
        direction, slots, among, named = self.pick.choice(DIRECTIONS), self.window(), None, {}
        lit = [member for member in group.members if member.validated_w and group.buyer in ("tso", member.dso)]
        if lit and self.pick.random() < 0.4:
            name = self.pick.choice(lit).perimeter[1]
            among, named = (
                [member for member in group.members if member.perimeter[1] == name],
                {"perimeter_ids": [name]},
            )
        most_w = self.model.available_w(group, direction, slots, among)
        shown = self.world.availability(group.shown, slots.start, slots.stop, direction, **named)
        assert watts(shown["available_kw"]) == most_w, shown
        for slot, item in zip(slots, shown["items"], strict=True):
            assert watts(item["available_kw"]) == self.model.available_w(group, direction, [slot], among), item
            self.reached[f"limited by {item['limited_by']}"] += 1

        def attempt(quantity_w):
            return self.world.buy(group.shown, kw(quantity_w), slots.start, slots.stop, direction, **named)

        self.expect("result", False, attempt(most_w + 1))
        if most_w:
            quantity_w = self.pick.choice([most_w, *(self.pick.randint(1, most_w // 3 + 1) for _ in range(3))])
            held, rooms_w = self.model.rooms(group, direction, slots, among)
            answer = attempt(quantity_w)
            self.expect("global result" if group.is_global else "local result", True, answer)
            result = Result(answer.json()["id"], group, direction, slots, quantity_w, set(), {})
            self.place(result, answer, held, rooms_w)
            self.model.results.append(result)

    def place(self, result, answer, held, rooms_w):
        shown = answer.json()
        assert set(shown["held_gcp_ids"]) == {member.gcp_id for member in held}
        shares_w = {(NAME_OF[s["dso_code"]], s["perimeter_id"]): watts(s["quantity_kw"]) for s in shown["shares"]}
        assert is_by_largest_remainder(shares_w, rooms_w, result.quantity_w), (shares_w, rooms_w)
        result.held, result.shares_w = held, shares_w

    def change(self, result, party, what, body=None):
        return self.world.party(party).post(f"/v1/market-results/{result.id}/{what}", json=body)

    def cancel(self):
        if self.model.results:
            result = self.pick.choice(self.model.results)
            answer = self.change(result, result.group.buyer, "cancellation")
            if self.expect("cancellation", self.model.now < result.slots.start, answer):
                self.model.results.remove(result)

    def name(self):
        unnamed = [result for result in self.model.results if not result.group.is_global and not result.named]
        if not (results := unnamed or self.model.results):
            return
        result = self.pick.choice(results)
        group, members = result.group, result.group.members
        named = set(self.pick.sample(members, self.pick.randint(1, min(len(members), 2))))
        free, rooms_w = self.model.rooms(group, result.direction, result.slots, named, result)
        power_w = sum(member.validated_w[result.direction] for member in free)
        covered = result.quantity_w <= min(
            sum(rooms_w.values()), power_w - self.model.peak_w(group, result.slots, result)
        )
        allowed = result in unnamed and self.model.now < result.slots.start and named <= result.held
        answer = self.change(result, group.bsp, "activated-gcps", {"gcp_ids": sorted(m.gcp_id for m in named)})
        if self.expect("naming", allowed and covered, answer):
            self.place(result, answer, named, rooms_w)
            result.named = True

    def replace(self):
        partial = [result for result in self.model.results if set(result.group.members) - result.held]
        running = [result for result in partial if result.slots.start < self.model.now]
        if not partial:
            return
        result = self.pick.choice(self.pick.choice([running or partial, partial]))
        group, slots = result.group, [slot for slot in result.slots if slot >= self.model.now]
        failing = self.pick.choice([member for member in group.members if member in result.held])
        joining = self.pick.choice([member for member in group.members if member not in result.held])
        held = result.held - {failing} | {joining}
        free, rooms_w = self.model.rooms(group, result.direction, slots, held, result) if slots else (set(), {})
        body = {"failing_gcp_ids": [failing.gcp_id], "replacement_gcp_ids": [joining.gcp_id]}
        answer = self.change(result, group.bsp, "replacement", body)
        if self.expect("replacement", joining in free and result.quantity_w <= sum(rooms_w.values()), answer):
            self.place(result, answer, held, rooms_w)
            self.reached["replacement while running"] += result in running
