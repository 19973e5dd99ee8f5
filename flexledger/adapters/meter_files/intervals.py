"""The interval that each row of a plain file covers."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import groupby, pairwise

from flexledger.adapters.meter_files.clock import read_clock
from flexledger.adapters.meter_files.headings import TimeColumns
from flexledger.adapters.meter_files.series import settled
from flexledger.devices.frames import STEPS_S
from flexledger.register.calendar import DAY_S, SLOT_S
from flexledger.register.dso_readings.options import OPTION_NAMES, Options, Stamp
from flexledger.register.units import instant
from flexledger.register.zones import rules_of
from flexledger.tables import Fault, Table, TableError
from flexledger.tables.faults import Unreadable
from flexledger.tables.instants import to_instants

# So many longer steps in a row are more likely another resolution than gaps.
LONGER_STEPS = 3
_INTERVALS = "interval=PT15M, PT30M or PT60M"
_ELSEWHERE = timezone(timedelta(hours=1))


def read_intervals(
    table: Table, times: TimeColumns, options: Options, runs: Sequence[Sequence[int]]
) -> dict[int, tuple[int, int]]:
    """By position in the table: start and length. Each of `runs` has the positions of one series, in order."""
    stamp = settled("stamp", times.stamp, options.stamp, "stamp=start or stamp=end, as a row's time may be either")
    zone_name = settled("zone", "UTC", options.zone, "") if times.in_utc else options.zone
    zone = rules_of(zone_name) if zone_name else None
    walls = _walls(table, times, times.time, options, zone)
    stamps = {at: t for run in runs for at, t in _placed(table, times.time, walls, run, zone, stamp).items()}
    if times.end is not None:
        return _to_their_ends(table, times.end, _walls(table, times, times.end, options, zone), walls, stamps, zone)
    if table.faults or not stamps:
        return {}
    length_s = options.interval.seconds if options.interval else _step(sorted(set(stamps.values())))
    return {at: (t if stamp is Stamp.START else t - length_s, length_s) for at, t in stamps.items()}


# Seconds since 1970, and whether they are those of a wall clock that is still to be placed in its zone.
_Wall = tuple[int, bool]


def _walls(table: Table, times: TimeColumns, column: str, options: Options, zone: tzinfo | None) -> list[_Wall | None]:
    def read(name: str, taken_as: tzinfo | None) -> list[int | None]:
        found = table.instants([name], zone=taken_as, day_first=options.day_first)[name]
        for row, moment in zip(table.rows, found, strict=True):
            if moment is None:
                table.refuse(row, name, "the time is missing")
        return found

    if times.date is None and zone is None:
        return [None if t is None else (t, False) for t in read(column, None)]
    if times.date is None:
        # A time with an offset of its own is the same instant in whichever zone it is taken.
        pairs = zip(read(column, UTC), read(column, _ELSEWHERE), strict=True)
        return [None if t is None else (t, t != other) for t, other in pairs]
    if zone is None:
        raise TableError(Fault(f"the file does not say its zone; give {OPTION_NAMES['zone']}"))
    pairs = zip(read(times.date, UTC), read_clock(table, column, packed=False), strict=True)
    return [None if day is None or clock is None else (day - day % DAY_S + clock, True) for day, clock in pairs]


def _placed(
    table: Table, column: str, walls: Sequence[_Wall | None], run: Sequence[int], zone: tzinfo | None, stamp: Stamp
) -> dict[int, int]:
    known = {at: wall for at in run if (wall := walls[at]) is not None}
    placed = _in_zone(list(known.values()), zone, 0)
    if stamp is Stamp.END and any(isinstance(t, Unreadable) for t in placed):
        # At a clock change, some programs write an interval's end by the clock on which it began.
        other = _in_zone(list(known.values()), zone, 1)
        placed = other if all(isinstance(t, int) for t in other) else placed
    for at, t in zip(known, placed, strict=True):
        if isinstance(t, Unreadable):
            table.refuse(table.rows[at], column, t.cause)
    return {at: t for at, t in zip(known, placed, strict=True) if isinstance(t, int)}


def _in_zone(walls: Sequence[_Wall], zone: tzinfo | None, early_s: int) -> list[int | Unreadable | None]:
    moments = [instant(t - early_s).replace(tzinfo=None if is_wall else UTC) for t, is_wall in walls]
    return [t + early_s if isinstance(t, int) else t for t in to_instants(moments, zone)]


def _to_their_ends(
    table: Table,
    column: str,
    ends: Sequence[_Wall | None],
    walls: Sequence[_Wall | None],
    starts: dict[int, int],
    zone: tzinfo | None,
) -> dict[int, tuple[int, int]]:
    intervals = {}
    for at, start in starts.items():
        if (end := ends[at]) is None or (wall := walls[at]) is None:
            continue
        if not end[1]:
            fitting = [step for step in STEPS_S if start + step == end[0]]
        else:
            # By the clock at its end, or else by that at its start. 23:45 to 00:00 may stand under one date.
            shown = {step: instant(start + step).astimezone(zone).replace(tzinfo=UTC) for step in STEPS_S}
            wall_s = end[0] - wall[0] + (DAY_S if end[0] % DAY_S == 0 and end[0] < wall[0] else 0)
            fitting = [step for step in STEPS_S if shown[step] == instant(end[0])] or [wall_s]
        if fitting and fitting[0] in STEPS_S:
            intervals[at] = start, fitting[0]
        else:
            table.refuse(table.rows[at], column, "a reading must last 15, 30 or 60 minutes")
    return intervals


def _step(stamps: Sequence[int]) -> int:
    if any(t % SLOT_S for t in stamps):
        return SLOT_S  # Whatever it is, each time off the grid is then refused by its row.
    steps = [later - earlier for earlier, later in pairwise(stamps)]
    usual = Counter(steps).most_common(1)[0][0] if steps else 0
    is_mixed = any(step != usual and step in STEPS_S and len([*run]) >= LONGER_STEPS for step, run in groupby(steps))
    if usual not in STEPS_S or min(steps) < usual or is_mixed:
        cause = "the rows are not evenly 15, 30 or 60 minutes apart, so the file does not show what each covers"
        raise TableError(Fault(f"{cause}; give {_INTERVALS}"))
    return usual
