"""No resource is in both markets, no result passes a limit, and none that fits is refused.

WALK_SEEDS=1,2,3 and WALK_STEPS=1000 make a longer run. A run goes on, for up to twice its steps,
until it has met every outcome of MUST_REACH.
"""

import os

import pytest

from tests.coordination.walk import Walk
from tests.support.world import rome

SEEDS = [int(seed) for seed in os.environ.get("WALK_SEEDS", "1").split(",")]
STEPS = int(os.environ.get("WALK_STEPS", "180"))
MUST_REACH = {
    *("local result", "global result", "cancellation", "naming", "naming refused", "replacement"),
    *("replacement refused", "replacement while running", "leave", "leave refused", "join refused"),
    *("switch completed", "switch refused", "light in time", "light late", "default", "conflict"),
    *("barred", "outage", "light voided"),
    *(f"result refused under {rule}" for rule in ("MKT-2", "MKT-3", "DTL-4")),
    *(f"limited by {limit}" for limit in ("other_group", "own_results", "dynamic_light", "other_direction")),
    "limited by unavailable_members",
}
LISTS = ("resources", "groups", "market-results", "switches", "dynamic-traffic-lights/conflicts", "work", "events")


def answers(world, walk):
    found = [
        world.all_items(world.party(party), f"/v1/{path}", limit=1_000)
        for party in ("tso", "dso", "other_dso", "bsp", "other_bsp")
        for path in LISTS
    ]
    start = walk.model.now // 900 * 900 + 900
    return found + [world.availability(group.shown, start, start + 86_400) for group in walk.model.groups]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_node_agrees_with_the_rules_at_every_step(template, tmp_path, seed):
    stored = template.copy_to(tmp_path / "node")
    with stored.running() as world:
        # The first night is that of the autumn clock change.
        walk = Walk(world, seed, rome("2026-10-24 15:00"))
        for step in range(2 * STEPS):
            if step >= STEPS and set(+walk.reached) >= MUST_REACH:
                break
            walk.step()
        before = answers(world, walk)
    print(sorted(walk.reached.items()))
    assert MUST_REACH - set(+walk.reached) == set()
    with stored.running(rebuild=True) as world:
        assert answers(world, walk) == before
        assert world.audit().head_number == world.head()
