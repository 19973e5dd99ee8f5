import pytest

from tests.support.world import TIMINGS, light_body, ok, refused


def define(world, buyer="dso", **product):
    return world.party(buyer).post("/v1/products", json={"name": "Fast"} | product)


def qualify(world, group, product="fast"):
    decision = {"status": "qualified", "product": product}
    return world.party(group["buyer_code"]).patch(f"/v1/groups/{group['id']}/prequalification", json=decision)


def test_grp_5_a_product_belongs_to_its_buyer(world):
    product = ok(define(world, min_power_kw=50, directions=["UP"]), 201)
    assert (product["name"], product["directions"], product["min_power_kw"]) == ("fast", ["up"], 50)
    assert world.all_items(world.bsp, "/v1/products") == [product]
    refused(define(world, name="FAST"), 409, "GRP-5")
    refused(define(world, name="congestion"), 409, "GRP-5")
    refused(qualify(world, world.group("GA1", [world.resource(1)])), 422, "GRP-5")
    ok(define(world, "tso"), 201)


@pytest.mark.parametrize(
    ("needs", "cause"),
    [
        ({"activation_s": 899}, "takes 900 s to activate, and the product allows 899 s"),
        ({"duration_s": 14_401}, "delivers for 900 to 14400 s, and the product lasts 14401 s"),
        ({"duration_s": 899}, "the product lasts 899 s"),
        ({"min_power_kw": "100.001"}, "has 100 kW up, and the product needs 100.001 kW"),
        ({"directions": ["up", "down"]}, "has 0 kW down"),
    ],
)
def test_grp_5_qualification_checks_the_group_against_the_product(world, needs, cause):
    gcp_id = world.resource(1)
    ok(world.set_light(1, light_body(colour_down="red", validated_down_kw=0, motivation="Voltage")))
    group = world.group("LA1", [gcp_id])
    met = {"directions": ["up"], "activation_s": 900, "duration_s": 14_400, "min_power_kw": 100}
    ok(define(world, **met | needs))
    ok(define(world, name="met", **met))

    assert cause in refused(qualify(world, group), 409, "GRP-5")
    assert ok(qualify(world, group, "Met"))["product"] == "met"


def test_grp_5_a_global_group_needs_the_service_and_the_timings(world):
    group = world.group("GA1", [world.resource(1)], services=["A"])
    ok(define(world, "tso", activation_s=900))
    assert "no timings" in refused(qualify(world, group), 409, "GRP-5")
    ok(world.bsp.patch(f"/v1/groups/{group['id']}", json={"timings": TIMINGS}))
    assert "bought down" in refused(qualify(world, group), 409, "GRP-5")
    ok(world.bsp.patch(f"/v1/groups/{group['id']}", json={"services": ["A", "D"]}))
    ok(qualify(world, group))


def test_grp_5_a_result_keeps_within_its_product(world):
    group = world.group("LA1", [world.resource(1)])
    ok(define(world, directions=["up"], min_power_kw=50))
    refused(world.buy(group, 49, product="fast"), 422, "GRP-5")
    refused(world.buy(group, 50, direction="down", product="fast"), 422, "GRP-5")
    assert ok(world.buy(group, 50, product="fast"))["product"] == "fast"
