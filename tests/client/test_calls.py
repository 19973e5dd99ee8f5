"""Values, pages, refusals and secrets."""

import csv
import traceback
from datetime import UTC, date, datetime, time
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

from flexledger.client import (
    Client,
    ClientError,
    Direction,
    ImportQuery,
    NewParty,
    NewResource,
    Problem,
    RecurringResults,
    ResourceFilter,
    ResourceUpdate,
    connection,
    wire,
)
from flexledger.register import strict_json
from flexledger.register.market.models import Share
from tests.support.world import END, START, ok, pod, resource_body


def test_decimals_are_exact_both_ways_and_an_update_keeps_what_it_does_not_name(connect):
    bsp = connect("bsp")
    bsp.register_resource(NewResource(**resource_body(1, Decimal("3999999.999"), brp_code="BRP-1")))
    changed = bsp.update_resource(pod(1), ResourceUpdate(flex_up_kw=Decimal("0.1")))
    assert (changed.flex_up_kw, changed.flex_down_kw) == (Decimal("0.1"), Decimal("3999999.999"))
    assert changed.brp_code == "BRP-1"
    assert bsp.update_resource(pod(1), ResourceUpdate(brp_code=None)).brp_code is None


@settings(derandomize=True, max_examples=50)
@given(st.integers(0, 4 * 10**9), st.integers(0, 10**25))
def test_no_figure_passes_through_a_float(watts, huge):
    sent, _ = wire.body(ResourceUpdate(flex_up_kw=Decimal(watts).scaleb(-3)))
    assert strict_json.loads(sent) == {"flex_up_kw": f"{watts // 1000}.{watts % 1000:03}"}
    share = wire.parse(Share, b'{"dso_code": "", "perimeter_id": "", "quantity_kw": %d.001}' % huge)
    assert str(share.quantity_kw) == f"{huge}.001"


def test_times_are_aware_or_unix_seconds(world, connect):
    _, group = world.two_markets()
    tso, rome = connect("tso"), ZoneInfo("Europe/Rome")
    by_seconds = tso.get_availability(group["id"], START, END, Direction.UP, perimeter_ids=["P1", "P2"])
    window = datetime(2026, 6, 10, 18, tzinfo=rome), datetime(2026, 6, 10, 19, tzinfo=rome)
    assert tso.get_availability(group["id"], *window, Direction.UP) == by_seconds
    assert (by_seconds.available_kw, by_seconds.items[0].start) == (550, datetime(2026, 6, 10, 16, tzinfo=UTC))
    with pytest.raises(ValueError, match="no time zone"):
        tso.get_availability(group["id"], window[0].replace(tzinfo=None), END, Direction.UP)


def test_lists_page_by_themselves_and_keep_their_filter(world, connect, monkeypatch):
    monkeypatch.setattr(connection, "PAGE_SIZE", 2)
    for number in range(1, 7):
        world.resource(number, perimeter="other" if number == 3 else "a&b=ü #1")
    dso = connect("dso")
    found = dso.list_resources(ResourceFilter(perimeter_id="a&b=ü #1", validated=True))
    assert [resource.gcp_id for resource in found] == [pod(number) for number in (1, 2, 4, 5, 6)]
    events = list(dso.list_events())
    assert [event.id for event in events] == [event["id"] for event in ok(world.dso.get("/v1/events"))["items"]]
    assert list(dso.list_events(events[-4].id)) == events[-3:]


def test_days_and_wall_clock_times_are_sent_as_they_are(world, connect):
    group, _ = world.two_markets()
    days = {
        "first_day": date(2026, 6, 10),
        "last_day": date(2026, 6, 11),
        "daily_start": time(18),
        "daily_end": time(19),
    }
    sale = {"bsp_code": group["bsp_code"], "group_id": group["id"], "request_id": "r", "direction": "up"}
    results = connect("dso").record_recurring_results(RecurringResults(**sale, **days, quantity_kw=10))
    assert [result.start.timestamp() for result in results] == [START, START + 86_400]


def test_exports_keep_their_filter_and_templates_their_format(world, connect, tmp_path):
    def column(name, file):
        return [row[name] for row in csv.DictReader((tmp_path / file).read_text("utf-8-sig").splitlines())]

    _, group = world.two_markets()
    bsp, dso = connect("bsp"), connect("dso")
    dso.list_resources(ResourceFilter(perimeter_id="P1")).export(tmp_path / "p1.CSV")
    assert column("gcp_id", "p1.CSV") == [pod(1), pod(2)]
    bsp.export_availability(group["id"], START, END, Direction.UP, tmp_path / "slots.csv", perimeter_ids=["P2"])
    assert column("available_kw", "slots.csv") == ["300"] * 4

    bsp.get_resource_template(tmp_path / "sites.xlsx")
    assert "gcp_id" in next(load_workbook(tmp_path / "sites.xlsx").active.values)
    bsp.register_resource(NewResource(**resource_body(4)))
    dso.get_static_light_template(tmp_path / "lights.csv", prefilled=True)
    assert column("gcp_id", "lights.csv") == [pod(4)]
    with pytest.raises(Problem) as unfilled:
        dso.import_static_lights(tmp_path / "lights.csv")
    assert (2, "perimeter_id") in [(fault["row"], fault["column"]) for fault in unfilled.value.errors]
    with pytest.raises(ValueError, match=r"must end in \.csv or \.xlsx"):
        dso.list_groups().export(tmp_path / "groups.pdf")


def test_an_empty_page_does_not_end_a_list(scripted):
    gap = {"first_seq": 2, "last_seq": 3}
    server = scripted((200, {}, {"items": [], "next_cursor": "7"}), (200, {}, {"items": [gap], "next_cursor": None}))
    with Client(server.url, "token") as client:
        assert [found.last_seq for found in client.list_sequence_gaps("device-1")] == [3]


def test_fields_that_a_newer_node_adds_are_ignored_at_any_depth(world, scripted):
    group = world.group("LA1", [])
    newer = group | {"new": 1, "timings": group["timings"] | {"new": 1}, "ledger": group["ledger"] | {"new": 1}}
    with Client(scripted((200, {}, newer)).url, "token") as client:
        assert client.get_group(group["id"]).timings.activation_s == 900


def test_a_refusal_is_a_problem_with_its_rule_and_faults(world, connect):
    world.resource(1)
    with pytest.raises(Problem) as duplicate:
        connect("bsp").register_resource(NewResource(**resource_body(1)))
    assert (duplicate.value.status, duplicate.value.rule, duplicate.value.errors) == (409, "RES-1", [])
    assert str(duplicate.value).startswith("409 RES-1: That GCP is already registered")

    file = b"start,import_wh\n2026-06-01T00:00Z,1\n2026-06-01T00:15Z,many\n"
    with pytest.raises(Problem) as faulty:
        connect("dso").import_readings(pod(1), file)
    assert [(fault["row"], fault["column"]) for fault in faulty.value.errors] == [(3, "import_wh")]
    tried = connect("dso").import_readings(pod(1), file.replace(b"many", b"2"), ImportQuery(dry_run=True))
    assert (tried.id, tried.import_kwh) == (None, Decimal("0.003"))
    with pytest.raises(TypeError, match="as a Path or bytes, not a str"):
        connect("dso").import_readings(pod(1), "readings.csv")


def test_an_id_names_one_object_and_nothing_else(world, connect):
    bsp, group_id = connect("bsp"), world.group("LA1", [])["id"]
    for suffix in ("?as_of=2000000000", "#", "%2Fhistory"):
        with pytest.raises(Problem, match=r"^404"):
            bsp.get_group(group_id + suffix)
    for bad in ("", ".", "..", f"{group_id}/history"):
        with pytest.raises(ValueError, match="an id cannot"):
            bsp.get_group(bad)


def test_no_repr_or_error_shows_a_token(world, connect, scripted):
    operator, token = connect("operator"), world.stored.tokens["operator"]
    admitted = operator.admit_party(NewParty(role="bsp", name="New", vat="10000070019", check_digit_override="Test"))
    issued = operator.issue_token()
    shown = [repr(operator), str(admitted), repr(issued)]
    with Client(scripted((201, {}, {"token": token})).url, token) as garbled:
        for mistake in (
            lambda: Client(token, world.url),
            lambda: Client(f"http://user:{token}@127.0.0.1", token),
            lambda: Client(world.url, f"{token}\nmore"),
            lambda: operator.revoke_token(token),
            lambda: operator.get_party(token),
            garbled.issue_token,
        ):
            with pytest.raises((ValueError, ClientError)) as raised:
                mistake()
            shown += [repr(raised.value), *traceback.format_exception(raised.value)]
    for secret in (token, admitted.token, issued.token):
        assert secret[-20:].lower() not in "".join(shown).lower()
