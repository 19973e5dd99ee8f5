from datetime import UTC, datetime

import pytest

from flexledger.devices.meters import MeterError, SettingsError, SlotBuilder, meter_settings, open_meter

T = 1_781_013_600  # 2026-06-09T14:00Z


@pytest.fixture
def replay(tmp_path):
    def opened(text, encoding="utf-8", **more):
        (tmp_path / "site.csv").write_text(text, encoding=encoding)
        return open_meter(meter_settings({"kind": "replay", "file": "site.csv", **more}, tmp_path))

    return opened


def played(meter, start=T, slots=6):
    """The readings by slot number, for an agent that reads off the quarter-hours."""
    builder, readings = SlotBuilder(), {}
    for now in range(start + 7, start + slots * 900 + 60, 50):
        try:
            closed = builder.add(meter.read(now))
        except MeterError:
            continue
        readings |= {(slot.start - start) // 900: (slot.import_wh, slot.export_wh) for slot in closed if not slot.gap}
    return readings


def test_energies_come_out_exactly_and_holes_stay_gaps(replay):
    meter = replay(
        "start,import_wh,export_wh\n2026-06-09T14:00Z,250,0\n2026-06-09T14:15Z,0,0\n"
        "2026-06-09T14:45Z,3,40\n2026-06-09T15:00Z,,1\n2026-06-09T15:15Z,9000,0\n"
    )
    assert played(meter) == {0: (250, 0), 1: (0, 0), 3: (3, 40), 5: (9000, 0)}


def test_a_file_as_an_italian_spreadsheet_saves_it(replay):
    text = "Sito di prova è;\r\n\r\nStart;Import kWh\r\n09/06/2026 16:15;1,5\r\n09/06/2026 16:00;0,25\r\n;\r\n"
    assert played(replay(text, "cp1252", zone="Europe/Rome", day_first=True)) == {0: (250, 0), 1: (1500, 0)}
    with pytest.raises(SettingsError, match=r"meter\.file: .*row 4.*meter\.day_first"):
        replay(text, zone="Europe/Rome")
    with pytest.raises(SettingsError, match=r"meter\.zone"):
        replay(text, day_first=True)


def test_hours_are_split_with_the_remainder_first(replay):
    text = "start,export_wh\n2026-06-09T14:00Z,1002\n2026-06-09T15:00Z,1\n"
    assert played(replay(text, step_s=3600)) == dict(enumerate([(0, 251)] * 2 + [(0, 250)] * 2 + [(0, 1), (0, 0)]))
    with pytest.raises(SettingsError, match=r"give meter\.step_s"):
        replay(text)


def test_counters_are_played_with_their_faults(replay):
    rows = [f"{T + 900 * n},{kwh}" for n, kwh in enumerate(["10.25", "10.5", "0.1", "0.2", "0.4", "0.75"])]
    assert played(replay("\n".join(["time,import_counter_kwh", *rows]))) == {0: (250, 0), 3: (200, 0), 4: (350, 0)}


def test_play_at_moves_the_file_and_its_ends_are_explained(replay):
    meter = replay("start,import_wh\n2020-01-01T00:00Z,5\n", play_at=datetime.fromtimestamp(T, UTC))
    assert played(meter) == {0: (5, 0)}
    with pytest.raises(MeterError, match="no row until 2026-06-09T14:00:00Z"):
        meter.read(T - 1)
    with pytest.raises(MeterError, match="ended at 2026-06-09T14:15:00Z"):
        meter.read(T + 1800)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,import_wh\n2026-06-09T14:00:40Z,1", "row 2, column start: it is 40 s past"),
        ("start,import_wh\n2026-06-09T14:00Z,-1", "row 2, column import_wh: -1 is negative"),
        ("start,import_wh\n2026-06-09T14:00Z,0.5", "row 2, column import_wh: 0.5 is finer than 1 Wh"),
        ("start,import_wh\n2026-06-09T14:00Z,1\n2026-06-09T14:00Z,2", "row 3, column start: row 2 has the same time"),
        ("start,import_wh\n,1", "row 2, column start: the time is missing"),
        ("start,import_wh,import_kwh\n2026-06-09T14:00Z,1,1", "keep one of them"),
        ("start,import_wh\n", "no row has a reading"),
        ("start,power\n2026-06-09T14:00Z,1", "lacks these columns: import_wh"),
        ("start,import_wh\n" + "1,1\n" * 10_001, "limit of 10,000 rows"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_names_the_row(replay, text, cause):
    with pytest.raises(SettingsError, match=cause):
        replay(text)
