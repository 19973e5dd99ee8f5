"""The four layouts of Italian operators. Each cell holds its slot's number in the day, so a misplaced one shows."""

import pytest

from tests.adapters.meter_files.reading import read, refusal, run, utc
from tests.support.meter_files import POD, as_workbook, dati_pod, e_distribuzione, pdo2g, portale_consumi, unareti
from tests.support.world import pod

DAY = list(range(1, 97))
SPRING = [*range(1, 9), 0, 0, 0, 0, *range(9, 93)]
SUMMER_PART, WINTER_PART = [*range(1, 13), *[0] * 84], [*[0] * 8, *range(13, 101)]
JUNE = run("2026-05-31 22:00", DAY)
CHANGES = run("2026-03-28 23:00", range(1, 93)) | run("2026-10-24 22:00", range(1, 101))
DAYS = [("01/06/2026", DAY), ("29/03/2026", SPRING), ("25/10/2026", SUMMER_PART), ("25/10/2026", WINTER_PART)]


def unpadded(cells):
    return [wh or None for wh in cells]


def quarters(day, flag, cells):
    return [(day, quarter, flag(quarter), wh, None) for quarter, wh in enumerate(cells)]


TABLES = {
    "e-distribuzione": e_distribuzione(*DAYS),
    "portale-consumi": portale_consumi(*DAYS),
    "unareti-duereti": unareti(
        *quarters(20260601, lambda _: 2, DAY),
        *quarters(20260329, lambda quarter: 1 if quarter < 8 else 2, SPRING),
        *quarters(20261025, lambda _: 2, SUMMER_PART),
        *quarters(20261025, lambda _: 1, WINTER_PART),
    ),
}
XML = pdo2g(
    dati_pod("06/2026", (1, 0, DAY)),
    dati_pod("03/2026", (29, 1, unpadded(SPRING))),
    dati_pod("10/2026", (25, 3, unpadded(WINTER_PART)), (25, 2, unpadded(SUMMER_PART))),
)
SAVED = {
    "as exported": lambda data: data,
    "workbook": as_workbook,
    "UTF-16 with tabs": lambda data: data.decode().replace(";", "\t").encode("utf-16"),
    "title, other case": lambda data: "\ufeffCurva di carico\n\n".encode() + data.swapcase(),
    "rows reversed": lambda data: b"\n".join(data.splitlines()[:1] + data.splitlines()[:0:-1]),
    "joined to itself": lambda data: data + b"\n" + data,
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", TABLES)
def test_each_table_gives_every_slot_of_both_clock_changes(layout, saved):
    file = read(SAVED[saved](TABLES[layout]), flow="import")
    assert (file.layout, file.wh) == (layout, {"import": JUNE | CHANGES, "export": {}})


@pytest.mark.parametrize(
    "data", [XML, b"\xef\xbb\xbf\r\n" + XML, XML.decode().encode("utf-16"), XML.replace(b"\n", b"")]
)
def test_pdo2g_gives_every_slot_of_both_clock_changes(data):
    file = read(data)
    assert (file.layout, file.wh) == ("sii-pdo2g", {"import": JUNE | CHANGES, "export": {}})


@pytest.mark.parametrize("saved", ["as exported", "workbook"])
def test_the_real_export_of_september(shared_data, saved):
    data = (shared_data / "edistribuzione" / "ExportData_settembre.csv").read_bytes()
    wh = read(SAVED[saved](data), flow="import").wh["import"]
    assert (len(wh), sum(wh.values()), min(wh.items())) == (2_880, 269_281, (utc("2024-08-31 22:00"), 139))


def test_a_steady_4_kw_gives_92_and_100_kwh():
    steady = [(day, [1_000 * bool(wh) for wh in cells]) for day, cells in DAYS[1:]]
    for write in (e_distribuzione, portale_consumi):
        sums = [sum(read(write(*days), flow="import").wh["import"].values()) for days in (steady[:1], steady[1:])]
        assert sums == [92_000, 100_000]


def test_only_a_layouts_own_decimal_mark_settles_1_000():
    data = e_distribuzione(("01/06/2026", [1_000] * 96))
    assert sum(read(data, flow="import").wh["import"].values()) == 96_000
    resaved = data.replace(b",", b".")
    assert "decimal_mark=" in str(refusal(resaved, flow="import"))
    assert sum(read(resaved, flow="import", decimal_mark="point").wh["import"].values()) == 96_000


def test_mtr_5_zero_is_a_reading_and_an_empty_cell_is_not():
    file = read(e_distribuzione(("01/06/2026", [0, None, 7, *[None] * 93])), flow="export")
    assert file.wh == {"import": {}, "export": run("2026-05-31 22:00", [0, None, 7])}


def test_unareti_gives_both_flows_whatever_flow_says():
    file = read(unareti((20260115, 1, 1, 250, 0), (20260115, 2, 1, 0, 40)), flow="import")
    assert file.wh == {"import": run("2026-01-14 23:15", [250, 0]), "export": run("2026-01-14 23:15", [0, 40])}


def test_a_lone_autumn_row_of_portale_consumi_leaves_both_repeated_hours_as_gaps():
    file = read(portale_consumi(("25/10/2026", DAY)))
    assert file.wh["import"] == run("2026-10-24 22:00", [*DAY[:8], *[None] * 8, *DAY[12:]])
    assert "both hours are left as gaps" in file.notes[0]


def test_a_substitute_reading_replaces_the_row_of_its_day():
    file = read(portale_consumi(("01/06/2026", DAY, {"motivazione": "Lettura sostitutiva"}), ("01/06/2026", [5] * 96)))
    assert file.wh["import"] == JUNE


def test_of_several_pods_only_this_one_counts():
    for data in (
        portale_consumi(("01/06/2026", [5] * 96, {"pod": pod(2)}), ("01/06/2026", DAY)),
        pdo2g(dati_pod("06/2026", (1, 0, [5] * 96), gcp_id=pod(2)), dati_pod("06/2026", (1, 0, DAY))),
    ):
        file = read(data)
        assert (file.wh["import"], file.other_pods) == (JUNE, 1)


@pytest.mark.parametrize(
    "data",
    [
        *(data.replace(POD.encode(), pod(2).encode()) for data in (XML, TABLES["portale-consumi"])),
        unareti((20260115, 1, 1, 250, 0), gcp_id=pod(2)),
        f"POD {pod(2)}\n".encode() + TABLES["e-distribuzione"],
        as_workbook(f"POD;{pod(2)}\n".encode() + TABLES["e-distribuzione"]),
    ],
    ids=range(5),
)
def test_a_file_of_another_pod_is_refused(data):
    assert str(refusal(data, flow="import")) == f"the file names {pod(2)}, and this import is for {POD}"


def test_dates_that_a_spreadsheet_rewrote_must_show_their_order():
    american = e_distribuzione(("6/1/2026", DAY), ("6/2/2026", DAY))
    assert "date_order=dmy or date_order=mdy" in str(refusal(american, flow="import"))
    assert read(american, flow="import", date_order="mdy").wh["import"] == run("2026-05-31 22:00", DAY * 2)
    swapped = as_workbook(e_distribuzione(("06/01/2026", DAY), ("06/02/2026", DAY)))
    assert "may have swapped day and month" in str(refusal(swapped, flow="import"))


def june(cells=DAY, day=1, dst=0, month="06/2026"):
    return pdo2g(dati_pod(month, (day, dst, cells)))


FAULTS = [
    (e_distribuzione(("29/03/2026", DAY)), "row 2, column 02:00-02:15: this is in the hour that the clocks skip"),
    (e_distribuzione(("25/10/2026", DAY)), "row 2: the clocks go back on 2026-10-25, so it needs two rows"),
    (e_distribuzione(("25/10/2026", DAY), ("25/10/2026", DAY)), "row 2, column 03:00-03:15: this is in the other"),
    (e_distribuzione(DAYS[0], ("01/06/2026", [9] * 96)), "row 3, column 00:00-00:15: row 2 has another value"),
    (e_distribuzione(DAYS[0], ("31/06/2026", DAY)), "row 3, column Giorno: '31/06/2026' is not"),
    (e_distribuzione(DAYS[0]).replace(b"0,003", b"n/d"), "row 2, column 00:30-00:45: 'n/d' is not a number"),
    (e_distribuzione(DAYS[0]).replace(b"0,003", b"1234"), "row 2, column 00:30-00:45: 1234 kWh in 15 minutes is over"),
    (e_distribuzione(DAYS[0]).replace(b";12:00-12:15", b""), "row 1: the header lacks the column 12:00-12:15"),
    (e_distribuzione(("01/06/2026", [None] * 96)), f"the file has no readings of {POD}"),
    (portale_consumi(DAYS[0], ("02/06/2026", DAY, {"pod": ""})), "row 3, column pod: the POD code is missing"),
    (unareti((20260601, 0, 1, 5, 0)), "row 2, column FL_ORA_LEGALE: this is not the UTC offset"),
    (unareti((20260329, 8, 2, 5, 0)), "row 2, column FL_ORA_LEGALE: this is not the UTC offset"),
    (unareti((20260601, 99, 2, 5, 0)), "row 2, column ORA: '244500' is not a time"),
    (june(dst=1), "row 4, column Dst: 2026-06-01 has 96 slots, so Dst must be 0"),
    (june(day=25, month="10/2026"), "row 4, column Dst: 2026-10-25 has 100 slots, so Dst must be 2 or 3"),
    (june(day=31), "row 4, column Ea: '31' is not a day of MeseAnno '06/2026'"),
    (june([*DAY, 97]), "row 4, column E97: a day's quarter-hours are E1 to E96"),
    (june()[:-20], "row 5: the XML is not well-formed"),
    (b"<html><body>Session expired</body></html>", "row 1: the XML begins with 'html'"),
    (b'<!DOCTYPE a [<!ENTITY e SYSTEM "other.xml">]><FlussoMisure>&e;</FlussoMisure>', "row 1: the XML has a DOCTYPE"),
    (b"<FlussoMisure>" + b"<a>" * 40, "the file has more than the limit of 32 nested elements"),
    (b"", "the file is empty"),
]


@pytest.mark.parametrize(("data", "told"), FAULTS, ids=[told for _, told in FAULTS])
def test_a_bad_file_names_its_row(data, told):
    assert str(refusal(data, flow="import")).startswith(told)


def test_the_flow_must_be_known_and_no_option_overrules_a_layout():
    assert str(refusal(TABLES["e-distribuzione"])).endswith("give flow=import or flow=export")
    for option, value in {"flow": "export", "unit": "Wh", "zone": "UTC", "stamp": "end", "interval": "PT60M"}.items():
        assert str(refusal(XML, **{option: value})).startswith(f"{option}={value} was given, and the file's")


def test_estimated_days_are_pointed_out():
    assert "1 day(s) as estimated" in read(june().replace(b"<TipoDato>E", b"<TipoDato>S")).notes[0]
