from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from flexledger.register.calendar import Calendar
from flexledger.register.zones import offsets_of


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


ROME = Calendar(
    [(at("2026-01-01T00:00Z"), 3600), (at("2026-03-29T01:00Z"), 7200), (at("2026-10-25T01:00Z"), 3600)],
    [date(2026, 6, 2)],
)


@pytest.mark.parametrize(
    ("day", "midnight", "wall_slots"),
    [
        (date(2026, 6, 10), "2026-06-09T22:00Z", [*range(96)]),
        (date(2026, 3, 29), "2026-03-28T23:00Z", [*range(8), *range(12, 96)]),
        (date(2026, 10, 25), "2026-10-24T22:00Z", [*range(12), *range(8, 96)]),
        (date(2025, 7, 1), "2025-06-30T23:00Z", [*range(96)]),
    ],
    ids=["96", "92", "100", "before the table"],
)
def test_a_day_has_92_96_or_100_slots(day, midnight, wall_slots):
    assert ROME.midnight(day) == at(midnight)
    assert [ROME.wall_slot(slot) for slot in ROME.slots_of(day)] == wall_slots
    assert (ROME.day_of(at(midnight) - 1), ROME.day_of(at(midnight))) == (day - timedelta(days=1), day)


def test_bas_1_working_days_are_monday_to_friday_without_holidays():
    assert [day for day in range(1, 8) if ROME.is_working(date(2026, 6, day))] == [1, 3, 4, 5]


@pytest.mark.parametrize(
    "zone", ["Europe/Rome", "America/Havana", "America/Santiago", "Asia/Kathmandu", "Australia/Lord_Howe"]
)
def test_days_agree_with_zoneinfo_also_where_clocks_change_at_midnight(zone):
    start, end = at("2023-01-01T00:00Z"), at("2024-01-01T00:00Z")
    calendar, rules = Calendar(offsets_of(zone, start, end), []), ZoneInfo(zone)
    slots_by_day = {}
    for slot in range(start, end, 900):
        local = datetime.fromtimestamp(slot, rules)
        assert (calendar.day_of(slot), calendar.wall_slot(slot)) == (local.date(), local.hour * 4 + local.minute // 15)
        slots_by_day.setdefault(local.date(), []).append(slot)
    for day, slots in list(slots_by_day.items())[1:-1]:
        assert list(calendar.slots_of(day)) == slots


@pytest.mark.parametrize(
    ("offsets", "cause"),
    [([], "at least one"), ([(900, 0), (0, 3600)], "in order"), ([(0, 0), (0, 3600)], "twice"), ([(0, 60)], "60 s")],
)
def test_a_bad_table_is_refused(offsets, cause):
    with pytest.raises(ValueError, match=cause):
        Calendar(offsets, [])
