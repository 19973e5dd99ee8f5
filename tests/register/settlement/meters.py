"""A calendar and a history in memory, for the tests of the pure settlement functions."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from flexledger.register.calendar import Calendar


def at(text):
    """UTC seconds of a time in Rome, such as "06-10 18:00" in 2026."""
    return int(datetime.fromisoformat(f"2026-{text}").replace(tzinfo=ZoneInfo("Europe/Rome")).timestamp())


def whole_day(text):
    following = date.fromisoformat(f"2026-{text}") + timedelta(days=1)
    return range(at(text), at(f"{following:%m-%d}"), 900)


ROME = Calendar([(0, 3600), (at("03-29 03:00"), 7200), (at("10-25 03:00") - 3600, 3600)], [date(2026, 6, 2)])


class Meters:
    """Each resource reads its usual Wh in every slot, except where told otherwise. None is a gap."""

    def __init__(self, **usual_wh):
        self.usual_wh = usual_wh
        self.readings = {}
        self.held = []
        self.requests = []

    def read(self, gcp_id, start, values):
        self.readings |= {(gcp_id, start + 900 * position): wh for position, wh in enumerate(values)}
        return self

    def read_day(self, gcp_id, day, wh):
        return self.read(gcp_id, at(day), [wh] * len(whole_day(day)))

    def net_wh(self, gcp_id, start, end):
        self.requests.append((start, end))
        readings = {slot: self.readings.get((gcp_id, slot), self.usual_wh[gcp_id]) for slot in range(start, end, 900)}
        return {slot: wh for slot, wh in readings.items() if wh is not None}

    def activations(self, gcp_id, start, end):
        return ((since, until) for held, since, until in self.held if held == gcp_id and since < end and until > start)
