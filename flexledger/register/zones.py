"""The tables that a new ledger's calendar is made from: a zone's UTC offsets and a country's holidays.

Zones come from the tzdata package, not from the operating system, so every machine gives the same table.
"""

from bisect import bisect_left
from datetime import UTC, date, datetime, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

import holidays
from holidays.registry import EntityLoader

from flexledger.register.calendar import DAY_S

_WESTMOST_S = -12 * 3600
_EASTMOST_S = 14 * 3600


def offsets_of(zone: str, start: int, end: int) -> list[tuple[int, int]]:
    """(from UTC second, offset in seconds) at `start` and at each change before `end`."""
    rules = rules_of(zone)

    def offset_at(t: int) -> int:
        return (datetime.fromtimestamp(t, rules).utcoffset() or timedelta()) // timedelta(seconds=1)

    table = [(start, offset_at(start))]
    # No zone changes its offset and changes it back within a day, so a look a day finds every change.
    for since in range(start, end, DAY_S):
        seconds = range(since, min(since + DAY_S + 1, end))
        while offset_at(seconds[-1]) != table[-1][1]:
            seconds = seconds[bisect_left(seconds, True, key=lambda t: offset_at(t) != table[-1][1]) :]
            table.append((seconds[0], offset_at(seconds[0])))
    return table


def holidays_of(country: str, start: int, end: int) -> list[date]:
    """The national holidays, sorted, on the days that the period touches in any time zone."""
    if country.upper() not in EntityLoader.get_country_codes(include_aliases=False):
        raise ValueError(f"no holidays are known for the country {country!r}; give a two-letter code such as IT")
    first = datetime.fromtimestamp(start + _WESTMOST_S, UTC).date()
    last = datetime.fromtimestamp(end - 1 + _EASTMOST_S, UTC).date()
    days = holidays.country_holidays(country.upper(), years=range(first.year, last.year + 1))
    return sorted(day for day in days if first <= day <= last)


def country_of(zone: str) -> str | None:
    """The two-letter code of the zone's country; None for UTC, an old alias or an unknown name."""
    for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            country, _, name, *_ = line.split("\t")
            if name == zone:
                return country
    return None


def rules_of(zone: str) -> ZoneInfo:
    if zone not in files("tzdata").joinpath("zones").read_text(encoding="utf-8").split():
        raise ValueError(f"the time zone {zone!r} is unknown; give an IANA name such as Europe/Rome")
    with files("tzdata.zoneinfo").joinpath(zone).open("rb") as file:
        return ZoneInfo.from_file(file, key=zone)
