from datetime import date

import pytest

from flexledger.register.zones import country_of, holidays_of, offsets_of

NEW_YEAR_2026 = 1_767_225_600
SPRING = NEW_YEAR_2026 + 87 * 86_400 + 3600  # 29 March, 01:00Z
AUTUMN = NEW_YEAR_2026 + 297 * 86_400 + 3600  # 25 October, 01:00Z
YEAR_S = 365 * 86_400


def test_rome_changes_twice_a_year():
    table = offsets_of("Europe/Rome", NEW_YEAR_2026, NEW_YEAR_2026 + 40 * YEAR_S)
    assert table[:3] == [(NEW_YEAR_2026, 3600), (SPRING, 7200), (AUTUMN, 3600)]
    assert len(table) == 81


def test_the_period_is_half_open():
    assert offsets_of("Europe/Rome", SPRING, AUTUMN) == [(SPRING, 7200)]
    assert offsets_of("Europe/Rome", SPRING - 1, AUTUMN + 1) == [(SPRING - 1, 3600), (SPRING, 7200), (AUTUMN, 3600)]


def test_a_zone_without_changes_has_one_entry():
    assert offsets_of("UTC", NEW_YEAR_2026, NEW_YEAR_2026 + YEAR_S) == [(NEW_YEAR_2026, 0)]


@pytest.mark.parametrize("zone", ["Europe/Atlantis", "Europe", "", "../zones", "zone.tab"])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(ValueError, match="is unknown"):
        offsets_of(zone, 0, 900)


def test_bas_1_holidays_are_national_only():
    # Easter and its Monday, Liberation Day, Labour Day and Republic Day, but not Rome's patrons on 29 June.
    expected = [date(2026, 4, 5), date(2026, 4, 6), date(2026, 4, 25), date(2026, 5, 1), date(2026, 6, 2)]
    assert holidays_of("it", SPRING, SPRING + 120 * 86_400) == expected


def test_bas_1_a_holiday_that_has_begun_locally_is_included():
    assert holidays_of("IT", NEW_YEAR_2026 - 3600, NEW_YEAR_2026) == [date(2026, 1, 1)]


@pytest.mark.parametrize("country", ["XX", "", "NYSE", "utils"])
def test_an_unknown_country_is_refused(country):
    with pytest.raises(ValueError, match="no holidays are known"):
        holidays_of(country, 0, 900)


def test_a_zone_names_its_country():
    zones = ["Europe/Rome", "Europe/London", "Europe/Amsterdam", "UTC"]
    assert [country_of(zone) for zone in zones] == ["IT", "GB", "NL", None]
