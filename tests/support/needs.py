"""Short ways to publish a need, offer for it and clear it."""

from tests.support.world import END, START, ok

GATE = START - 900


def publish(world, kw=100, dso="dso", **changes):
    """The DSO's attempt to publish a need."""
    need = {"direction": "up", "start": START, "end": END, "quantity_kw": kw, "max_price_eur_mwh": 50}
    return world.party(dso).post("/v1/needs", json=need | {"perimeter_ids": ["P1", "P2"]} | changes)


def offer(world, need, group, kw, price, **options):
    """The attempt of the group's BSP to make an offer."""
    body = {"group_id": group["id"], "quantity_kw": kw, "price_eur_mwh": price}
    return world.party(group["bsp_code"]).post(f"/v1/needs/{need['id']}/offers", json=body, **options)


def path_of(made):
    return f"/v1/needs/{made['need_id']}/offers/{made['id']}"


def clear(world, need, **options):
    return world.party(need["dso_code"]).post(f"/v1/needs/{need['id']}/clearing", **options)


def cleared(world, need):
    """Move to the gate and clear. Returns the kW awarded by offer id, and the kW unmet."""
    world.set_clock(need["gate_closure"])
    clearing = ok(clear(world, need), 201)
    return {award["offer_id"]: award["quantity_kw"] for award in clearing["awards"]}, clearing["unmet_kw"]
