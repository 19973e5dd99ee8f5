from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexledger.tables import TableTooLargeError
from tests.adapters.meter_files.reading import read, refusal, run, utc
from tests.support.meter_files import POD, as_workbook
from tests.support.world import pod

ROME = {"zone": "Europe/Rome"}
TWO_SLOTS = run("2026-06-01 16:00", [250, 1_500])


def test_each_refusal_names_the_option_that_settles_it():
    data = "timestamp;value\n01/06/2026 18:15;1,250\n"
    options = {}
    for option, value in {
        "stamp": "end",
        "date_order": "dmy",
        "zone": "Europe/Rome",
        "interval": "PT15M",
        "decimal_mark": "comma",
        "flow": "export",
        "unit": "kWh",
    }.items():
        assert f"{option}=" in str(refusal(data, **options))
        options[option] = value
    assert read(data, **options).wh == {"import": {}, "export": run("2026-06-01 16:00", [1_250])}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("start,import_wh\n2026-06-01T18:00+02:00,250\n2026-06-01T16:15Z,1500", {}),
        ("End (UTC);Energia prelevata [kWh];Reattiva kvarh\n2026-06-01 16:15;0,25;9\n2026-06-01 16:30;1,5;9", {}),
        ("start,import kW,quality\n1780330500,6,ok\n1780329600,1,ok", {}),
        ("Data;Ora;Consumo (Wh)\n2026-06-01;18.15;250\n2026-06-01;18.30;1500", ROME | {"stamp": "end"}),
        ("date,from,to,wh\n2026-06-01,18:00,18:15,250\n2026-06-01,6:15 PM,6:30 PM,1500", ROME | {"flow": "import"}),
        ("start,value,unit,flow\n1780329600,250,Wh,import\n1780330500,1.5,kWh,IMPORT", {}),
        (f"pod,start,import_wh\n{POD},1780329600,250\n{pod(2)},1780329600,9\n{POD},1780330500,1500", {}),
        ("start,import_kwh\n1780329600,0.2495\n1780330500,1.5004999", {"round": True}),
        (
            "when,a,b\n1780329600,1,250\n1780330500,1,1500",
            {"time_column": "When", "value_column": "B", "unit": "wh", "flow": "import", "stamp": "start"},
        ),
        (as_workbook(b"Data;Ora;Prelievo kWh\n01/06/2026;18:00;0,25\n01/06/2026;18:15;1,5"), ROME | {"stamp": "start"}),
    ],
    ids=range(10),
)
def test_headings_and_options_say_what_the_values_are(data, options):
    file = read(data, **options)
    assert (file.layout, file.wh) == ("plain", {"import": TWO_SLOTS, "export": {}})


def test_mtr_5_an_hour_is_split_with_the_remainder_first_and_both_flows_are_read():
    file = read("start,import_wh,export_wh\n2026-06-01T16:00Z,1003,0\n2026-06-01T17:00Z,,2")
    assert file.wh["import"] == run("2026-06-01 16:00", [251, 251, 251, 250])
    assert file.wh["export"] == run("2026-06-01 16:00", [0, 0, 0, 0, 1, 1, 0, 0])


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    first=st.sampled_from(["2026-03-28 20:00", "2026-10-24 20:00"]),
    parts=st.sampled_from([1, 2, 4]),
    columns=st.sampled_from([["start"], ["end"], ["start", "end"]]),
    ends_by_first_clock=st.booleans(),
    newest_first=st.booleans(),
)
def test_wall_clock_times_give_the_same_slots_across_a_clock_change(
    first, parts, columns, ends_by_first_clock, newest_first
):
    def wall(seconds):
        return datetime.fromtimestamp(seconds, ZoneInfo("Europe/Rome")).replace(tzinfo=None)

    rows, step = [], parts * 900
    for number in range(40 // parts):
        start = utc(first) + number * step
        end = wall(start) + timedelta(seconds=step) if ends_by_first_clock else wall(start + step)
        rows.append(
            ",".join([*(str({"start": wall(start), "end": end}[name]) for name in columns), f"{number * parts}"])
        )
    data = "\n".join([",".join([*columns, "import_wh"]), *rows[:: -1 if newest_first else 1]])
    assert read(data, **ROME).wh["import"] == run(first, [slot // parts for slot in range(40)])


def rows_at(*minutes):
    return "start,import_wh\n" + "".join(f"{utc('2026-06-01 00:00') + 60 * minute},8\n" for minute in minutes)


@pytest.mark.parametrize(
    ("data", "rule", "told"),
    [
        ("start,import_wh\n1780329600,1\n1780330540,1", "MTR-4", "row 3, column import_wh: the reading starts at"),
        ("start,import_wh\n1780329600,1\n1780330500,-1", "MTR-4", "row 3, column import_wh: a reading cannot be neg"),
        ("start,import_wh\n1780329600,1\n1780330500,1e25", "MTR-4", "row 3, column import_wh: a reading is at most"),
        (
            "end,import_wh\n2026-12-01T00:00Z,1\n2026-12-01T00:15Z,1",
            "MTR-4",
            "row 3, column import_wh: the reading ends",
        ),
        (rows_at(0, 5, 10), "MTR-4", "row 3, column import_wh: the reading starts at 2026-06-01T00:05:00Z"),
        ("start,import_wh\n1780329600,1\n1780330500,0.5", "MTR-6", "row 3, column import_wh: 0.5 Wh is finer than"),
        ("start,import_wh\n1780329600,1\n,1", "MTR-6", "row 3, column start: the time is missing"),
        ("start,end,import_wh\n1780329600,1780416000,1", "MTR-6", "row 2, column end: a reading must last 15, 30"),
        ("start,wh,flow\n1780329600,1,net", "MTR-6", "row 2, column flow: 'net' is none of import, export"),
        ("start,a,b\n1780329600,1,2", "MTR-6", "row 1: it is unclear which column holds the energy (a, b); give"),
        ("1780329600,1\n1780330500,2", "MTR-6", "no header was found"),
        (rows_at(0, 1_440, 2_880), "MTR-6", "the rows are not evenly"),
        (rows_at(0, 60, 120, 180, 195, 210, 225, 240, 255), "MTR-6", "the rows are not evenly"),
    ],
)
def test_a_bad_file_names_its_row_and_rule(data, rule, told):
    error = refusal(data)
    assert (error.rule, str(error)[: len(told)]) == (rule, told)


def test_a_missing_row_is_a_gap():
    assert read(rows_at(0, 15, 45, 60)).wh["import"] == run("2026-06-01 00:00", [8, 8, None, 8, 8])


def test_ten_times_the_contracted_power_is_taken_and_more_only_when_allowed():
    data = "start,import_kw\n1780329600,60\n1780330500,60.0040"
    assert [fault.row for fault in refusal(data).faults] == [3]
    assert read(data, allow_excess=True).wh["import"] == run("2026-06-01 16:00", [15_000, 15_001])


def test_more_rows_than_the_limit_are_too_large():
    error = refusal("start,import_wh\n" + "1,1\n" * 100_001)
    assert isinstance(error, TableTooLargeError)
    assert "100,000 rows" in str(error)


def test_a_file_that_was_spoilt_by_its_upload_is_told_from_a_bad_one():
    good = rows_at(0, 15)
    form = f'--x\r\nContent-Disposition: form-data; name="file"\r\n\r\n{good}\r\n--x--\r\n'
    for body, cause in ((form, "multipart form"), (good.replace("\n", ""), "no line break")):
        assert cause in str(error := refusal(body))
        assert "--data-binary" in str(error)
