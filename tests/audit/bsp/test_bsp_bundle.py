"""Two BSPs on one ledger: each proves its own settlements, and learns nothing of the other's."""

import json

from typer.testing import CliRunner

from flexledger.audit.bsp.verify import verify_for_bsp
from flexledger.cli.audit import app
from flexledger.devices.frames import parse_frame
from tests.audit.bsp.bundles import exported, failure, parts_of
from tests.audit.bsp.conftest import SWITCH
from tests.audit.bundles import write
from tests.support.world import CODE, START, ok, pod, rome


def frames_of(parts, gcp_id):
    return [frame for line in parts["frames"] if (frame := parse_frame(line["frame"])).gcp_id == gcp_id]


def everything_in(parts):
    return json.dumps([parts, [parse_frame(line["frame"]).gcp_id for line in parts["frames"]]])


def test_a_bsp_proves_linear_conditional_revised_and_dso_read_settlements(market):
    verified = verify_for_bsp(market.bsp)
    assert [(one.result_id, one.revision, one.amount_cents, one.recomputed) for one in verified.settlements] == [
        ("result-3", 1, 50, True),  # 2 of the 3 kW moved, for an hour at 250 EUR/MWh
        ("result-4", 1, 25, True),  # the 1 kW that is left
        ("result-5", 1, 30, True),  # 4 kW reserved at 50 EUR/MW/h, and 1 kWh at 100 EUR/MWh
        ("result-6", 1, 25, True),
        ("result-5", 2, 40, True),  # corrected to 2 kWh
    ]
    caveats = {one.result_id: one.caveat for one in verified.settlements if one.caveat}
    assert caveats == {
        "result-6": f"1 activation(s) under an earlier BSP are taken on trust, such as {pod(5)} on 2026-06-09"
    }
    assert verified.proven_cents == 50 + 25 + 40
    # Five working days, and two slots in two versions.
    assert verified.dso_readings == 5 * 96 + 4


def test_the_command_says_what_is_proven_and_what_is_not(market):
    head = parts_of(market.other_bsp)["manifest"][0]["head_hash"]
    ran = CliRunner().invoke(app, ["verify", str(market.other_bsp), "--head", head])
    assert ran.exit_code == 0, ran.output
    assert "1 of 2 settlement revision(s) of party-6 are proven; those in force come to 1.55 EUR" in ran.output
    assert "NOT PROVEN: result-2, revision 1, 1.55 EUR: it rests on a frame or reading that also tells" in ran.output
    assert "Only a full audit shows that no event or reading was withheld" in ran.output


def test_pty_3_the_new_bsp_gets_of_the_earlier_time_only_the_days_that_its_baseline_used(parts):
    working_days = [f"05-{day}" for day in range(25, 30)] + ["06-01", "06-03", "06-04", "06-05", "06-08"]
    starts = [frame.start for frame in frames_of(parts, pod(5))]
    assert starts == [*(rome(f"2026-{day} 00:00") for day in working_days), START]
    assert frames_of(parts, pod(6)) == []
    assert parts["withheld"] == []


def test_pty_3_the_old_bsp_gets_nothing_later(market):
    parts = parts_of(market.other_bsp)
    assert max(parse_frame(line["frame"]).end for line in parts["frames"]) == SWITCH
    assert frames_of(parts, pod(6)) == []
    assert "switch" not in {line["document"]["kind"] for line in parts["documents"]}


def test_pty_3_a_scan_finds_nothing_of_the_other_bsp(market):
    def word(number):
        return number.to_bytes(32).hex()

    texts = [everything_in(parts_of(path)) for path in (market.bsp, market.other_bsp)]
    of_bsp = [CODE["bsp"], "Test bsp", pod(1), pod(2), '"LA1"', '"reserve"', word(25_000)]
    of_other = [CODE["other_bsp"], "Test other_bsp", pod(7), "UP_UNIT_5", "LA900", "of-the-other", word(77_700)]
    for secrets, own, foreign in ((of_bsp, *texts), (of_other, *reversed(texts))):
        assert [secret for secret in secrets if secret in own] == secrets
        assert [secret for secret in secrets if secret in foreign] == []


def test_a_dishonest_nodes_wrong_delivery_fails(market):
    fault = failure(market.dishonest, "settlements")
    assert fault.item.startswith("settlement of result-7 in block ")
    assert fault.cause == "the ledger has 1000 W moved at 2026-06-10T17:00:00Z; the readings give 2000 W (SET-2)"


def test_quoting_anothers_document_does_not_reveal_it(world, out):
    world.resource(7, bsp="other_bsp")
    group = world.group("LA1", [world.resource(1)])
    result = ok(world.buy(group, 2))
    assert verify_for_bsp(exported(world, "other_bsp", out)).settlements == []
    (quoted,) = (line["hash"] for line in parts_of(out)["documents"] if line["document"]["kind"] == "resource")
    write(world, "dso", "Results", "cancel", int(result["id"].removeprefix("result-")), bytes.fromhex(quoted[2:]))

    assert pod(7) not in everything_in(parts_of(exported(world, "bsp", out)))
    assert quoted in failure(out, "documents").item
