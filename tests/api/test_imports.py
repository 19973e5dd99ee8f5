"""Resources and static lights from files: all rows or none, and every fault by row and column."""

import csv

import pytest

from flexledger.adapters.resource_files import read_sheet
from flexledger.register.resources import screening
from flexledger.register.resources.models import NewResource
from tests.register.test_outbox import STEPS, crash_image
from tests.support.history import events, failed_transactions
from tests.support.sheets import LIGHTS, RESOURCES, as_csv, as_xlsx, rows_of, sheet_of, table_of
from tests.support.world import CODE, light_body, ok, pod, refused, resource_body

both_formats = pytest.mark.parametrize("saved", [as_csv, as_xlsx])


def light_row(number, **changes):
    return {"gcp_id": pod(number)} | light_body(**changes)


def faults(response):
    refused(response, 422)
    return [(fault["row"], fault["column"], fault.get("rule")) for fault in response.json()["errors"]]


def register(world, numbers, **changes):
    return ok(world.bsp.post(RESOURCES, content=as_csv([resource_body(n, **changes) for n in numbers])), 201)


@both_formats
def test_a_dry_run_stores_nothing_and_an_import_lands_in_one_block_that_an_audit_verifies(world, saved):
    head = world.head()
    for client, path, row in ((world.bsp, RESOURCES, resource_body), (world.dso, LIGHTS, light_row)):
        file = saved([row(number) for number in range(260)])
        rehearsed = ok(client.post(path, content=file, params={"dry_run": True}), 200)
        assert rehearsed == {"count": 260, "unchanged": 0, "dry_run": True, "ignored_columns": [], "ledger": None}
        assert world.head() == head
        done, head = ok(client.post(path, content=file), 201), head + 1
        assert (done["count"], done["dry_run"], done["ledger"]["block_number"]) == (260, False, head)
    last = ok(world.bsp.get(f"/v1/resources/{pod(259)}"))
    assert last | resource_body(259) == last
    assert last["static_traffic_light"] == light_body(motivation=None)
    assert last["ledger"] == done["ledger"]
    if saved is as_csv:
        world.audit()


def test_a_file_as_an_italian_spreadsheet_saves_it(world):
    vat = "00743110157"
    ok(world.operator.post("/v1/parties", json={"role": "dso", "name": "Zeros", "vat": vat}))
    file = (
        "Elenco unità;;\r\n\r\nBSP code;GCP ID;GCP type;Local market;Global market;Location;Contracted power kW;"
        "Flex up kW;Flex down kW;Voltage level;Technology;DSO code;BRP code;Note\r\n"
        f"{CODE['bsp']};it001e00000001;MIXED;Sì;FALSO;1001;1.200,5;1,234;-3;bt;solare;743110157;743110157;più\r\n;;;\r\n"
    )
    assert ok(world.bsp.post(RESOURCES, content=file.encode("cp1252")), 201)["ignored_columns"] == ["Note"]
    found = ok(world.bsp.get(f"/v1/resources/{pod(1)}"))
    assert (found["location"], found["dso_code"], found["brp_code"]) == ("001001", vat, vat)
    assert (found["contracted_power_kw"], found["flex_up_kw"], found["flex_down_kw"]) == (1200.5, 1.234, 3)
    assert (found["local_market"], found["global_market"]) == (True, False)


def test_every_real_municipality_gets_its_zeros_back(shared_data):
    with (shared_data / "ids" / "istat_comuni_2020.csv").open(encoding="utf-8") as file:
        codes = [row["codice_istat"] for row in csv.DictReader(file)]
    assert len(codes) > 7_000
    sheet = read_sheet(as_csv([resource_body(n, location=int(c)) for n, c in enumerate(codes)]), NewResource, None)
    assert [resource.location for resource in sheet.rows.values()] == codes


def test_an_ambiguous_number_is_refused_until_an_option_settles_it(world):
    file = as_csv([resource_body(1, 2_000, flex_up_kw="1.234")])
    assert "decimal_mark=comma" in refused(world.bsp.post(RESOURCES, content=file), 422)
    ok(world.bsp.post(RESOURCES, content=file, params={"decimal_mark": "comma"}), 201)
    assert ok(world.bsp.get(f"/v1/resources/{pod(1)}"))["flex_up_kw"] == 1_234


@both_formats
@pytest.mark.parametrize("dry_run", [False, True])
def test_faults_of_every_kind_come_in_one_answer(world, saved, dry_run):
    ok(world.other_bsp.post("/v1/resources", json=resource_body(3, bsp="other_bsp")))
    head = world.head()
    rows = [
        resource_body(1),
        resource_body(2, technology="Fusion", flex_up_kw="much", location=12),
        resource_body(3),
        resource_body(1, gcp_id=pod(1).lower()),
        resource_body(5, flex_down_kw=201),
        resource_body(6, generation_unit_id=None),
        resource_body(7, dso="tso"),
        resource_body(8, bsp_code="10000070010"),
        resource_body(9, brp_code="1,00E+10"),
        resource_body(10, local_market=False, global_market=False),
        resource_body(11),
    ]
    answer = world.bsp.post(RESOURCES, content=saved(rows), params={"dry_run": dry_run})
    assert sorted(faults(answer)) == [
        (3, "flex_up_kw", None),
        (3, "location", None),
        (3, "technology", None),
        (4, "gcp_id", "RES-1"),
        (5, "gcp_id", None),
        (6, "flex_down_kw", "RES-2"),
        (7, "generation_unit_id", "RES-2"),
        (8, "dso_code", "RES-1"),
        (9, "bsp_code", "PTY-2"),
        (10, "brp_code", None),
        (11, "local_market", "RES-1"),
    ]
    assert "201 kW is above the 200 kW" in answer.text
    assert CODE["other_bsp"] not in answer.text
    assert world.head() == head


def test_one_bad_row_in_the_last_chunk_keeps_out_all(world):
    rows = [resource_body(n, 100 + n) for n in range(299)] + [resource_body(299, flex_up_kw=201)]
    answer = world.bsp.post(RESOURCES, content=as_csv(rows))
    assert faults(answer) == [(301, "flex_up_kw", "RES-2")]
    refused(answer, 422, "RES-2")
    assert events(world.node, "ResourceRegistered") == []


def test_alike_rows_are_all_listed_for_a_few_questions(world, monkeypatch):
    chain, asked = world.node.core.chain, []
    monkeypatch.setattr(chain, "call", lambda *given, real=chain.call: (asked.append(1), real(*given))[1])
    file = as_csv([resource_body(n, flex_up_kw=201) for n in range(1_500)])
    answer = world.bsp.post(RESOURCES, content=file)
    assert faults(answer) == [(row, "flex_up_kw", "RES-2") for row in range(2, 1_502)]
    assert len(asked) < 10


def test_rows_past_the_limit_of_refusals_are_said_to_be_unchecked(world, monkeypatch):
    monkeypatch.setattr(screening, "MAX_REFUSALS", 3)
    monkeypatch.setattr(screening, "MAX_BATCH", 4)
    answer = world.bsp.post(RESOURCES, content=as_csv([resource_body(n, flex_up_kw=201 + n) for n in range(9)]))
    assert faults(answer) == [*((row, "flex_up_kw", "RES-2") for row in range(2, 6)), (6, None, None)]
    assert "was not asked about this row" in answer.text


def test_files_that_are_refused_whole(world):
    post = world.bsp.post
    assert faults(post(RESOURCES, content=as_csv([resource_body(1, brp_cod="X")]))) == [(1, "brp_cod", None)]
    header = as_csv([resource_body(1)]).splitlines(keepends=True)[0]
    assert "no rows" in refused(post(RESOURCES, content=header), 422)
    assert "lacks these columns: gcp_type" in refused(post(RESOURCES, content=header.replace(b"gcp_type", b"x")), 422)
    assert "100,000 rows" in refused(post(RESOURCES, content=header + b"x\n" * 100_001), 413)
    refused(post(RESOURCES, content=as_csv([resource_body(1)]), params={"dryrun": True}), 422)
    ok(world.operator.patch(f"/v1/parties/{CODE['bsp']}/suspension", json={"reason": "Unpaid"}))
    refused(post(RESOURCES, content=as_csv([resource_body(1)])), 403, "PTY-1")


def test_each_fault_of_a_light_is_listed_and_a_foreign_resource_does_not_exist(world):
    register(world, range(1, 8))
    register(world, [8], dso="other_dso")
    register(world, [10], kw=50)
    rows = [
        light_row(1),
        light_row(2, validated_down_kw=101),
        light_row(3, colour_up="red", motivation="Cable"),
        light_row(4, colour_up="yellow", validated_up_kw=1),
        light_row(5, measurement_treatment="hourly_measurements_na"),
        light_row(6, bsp="other_bsp"),
        light_row(7, colour_down="blue"),
        light_row(8),
        light_row(9),
        light_row(10),
    ]
    answer = world.dso.post(LIGHTS, content=as_csv(rows))
    assert faults(answer) == [
        (3, "validated_down_kw", "STL-2"),
        (4, "colour_up", "STL-3"),
        (5, "motivation", "STL-3"),
        (6, "measurement_treatment", "STL-4"),
        (7, "bsp_code", "STL-1"),
        (8, "colour_down", None),
        (9, "gcp_id", None),
        (10, "gcp_id", None),
        (11, "validated_up_kw", "STL-2"),
    ]
    assert [fault["detail"] for fault in answer.json()["errors"][6:8]] == [
        f"There is no resource {pod(number)}." for number in (8, 9)
    ]
    assert events(world.node, "StaticLightSet") == []


def test_lights_in_force_make_no_event_and_are_still_checked(world):
    register(world, [1, 2])
    first = ok(world.dso.post(LIGHTS, content=as_csv([light_row(1), light_row(2)])), 201)
    assert ok(world.dso.post(LIGHTS, content=as_xlsx([light_row(1), light_row(2)]))) == first | {"unchanged": 2}
    assert ok(world.dso.post(LIGHTS, content=as_csv([light_row(1), light_row(2, perimeter="P2")])))["unchanged"] == 1
    assert len(events(world.node, "StaticLightSet")) == 3
    assert faults(world.dso.post(LIGHTS, content=as_csv([light_row(1, bsp="other_bsp")]))) == [(2, "bsp_code", "STL-1")]


@pytest.mark.parametrize("step", STEPS)
def test_an_import_that_a_crash_cut_short_finishes_and_a_retry_gets_its_answer(world, step):
    def send(on):
        file = as_csv([resource_body(number) for number in range(260)])
        return ok(on.bsp.post(RESOURCES, content=file, headers={"Idempotency-Key": "import"}), 201)

    first = []
    with crash_image(world, step, lambda: first.append(send(world))).running() as again:
        assert len(again.all_items(again.bsp, "/v1/resources")) == 260
        assert [send(again)] == first
        assert len(events(again.node, "ResourceRegistered")) == 260
        assert failed_transactions(again.node) == []


def test_a_retried_import_of_lights_counts_as_the_first_try_did(world):
    def send(on):
        file = as_csv([light_row(number) for number in (1, 2, 3)])
        return ok(on.dso.post(LIGHTS, content=file, headers={"Idempotency-Key": "lights"}), 201)

    world.resource(1)
    register(world, [2, 3])
    with crash_image(world, "stored and not sent", lambda: send(world)).running() as again:
        answer = send(again)
        assert (answer["count"], answer["unchanged"]) == (3, 1)
        assert len(events(again.node, "StaticLightSet")) == 3


@pytest.mark.parametrize("options", [{"format": "csv"}, {"format": "csv", "locale": "it"}, {"format": "xlsx"}])
def test_an_exported_list_imports_again(world, template, tmp_path, options):
    world.resource(1, generation_unit_id="=A1;-è", brp_code="00743110157")
    ok(world.bsp.post("/v1/resources", json=resource_body(2, "1.234", generation_unit_id="'+_x0041_")))
    with template.copy_to(tmp_path / "other").running() as other:
        answer = ok(other.bsp.post(RESOURCES, content=world.bsp.get("/v1/resources", params=options).content), 201)
        assert answer["ignored_columns"] == []
        theirs, ours = (
            [item | {"ledger": None, "static_traffic_light": None} for item in on.all_items(on.bsp, "/v1/resources")]
            for on in (other, world)
        )
    assert theirs == ours


def test_the_template_has_text_columns_and_drop_down_lists(world):
    (header,) = table_of(world.bsp.get(f"{RESOURCES}/template"))
    assert header == [*resource_body(1), "brp_code"]
    sheet = sheet_of(world.bsp.get(f"{RESOURCES}/template", params={"format": "xlsx"}))
    assert [list(row) for row in sheet.values] == [header]
    assert [sheet.column_dimensions[letter].number_format for letter in "AFH"] == ["@", "@", "General"]
    offered = {str(rule.sqref)[0]: rule.formula1 for rule in sheet.data_validations.dataValidation}
    assert sorted(offered) == ["C", "D", "E", "K", "L"]
    assert offered["C"] == '"consumption,generation,mixed"'
    assert max(map(len, offered.values())) <= 255  # Excel's limit


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_the_dsos_template_lists_what_waits_for_it_and_imports_once_filled(world, kind):
    world.resource(1)
    register(world, [2], kw=7)
    register(world, [3], dso="other_dso")
    assert rows_of(world.dso.get(f"{LIGHTS}/template", params={"format": kind})) == []
    (row,) = rows_of(world.dso.get(f"{LIGHTS}/template", params={"format": kind, "prefilled": True}))
    assert (row["gcp_id"], row["bsp_code"], str(row["flex_up_kw"])) == (pod(2), CODE["bsp"], "7")
    answer = ok(world.dso.post(LIGHTS, content=as_xlsx([row | light_body(7)])), 201)
    assert (answer["count"], answer["ignored_columns"]) == (1, [])
