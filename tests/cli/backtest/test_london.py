"""The London figures of docs/baselines.md, against a calculation in floats that shares no code with the product."""

import csv
import re
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from typer.testing import CliRunner

from flexledger.cli.main import app

METHODS = ("historic-mean/1", "recent-mean/1", "control-group/1")
HOLIDAYS = {date(2013, 1, 1), date(2013, 3, 29), date(2013, 5, 6), date(2013, 5, 27)}
TARIFF = ("MAC000005", "MAC000014", "MAC000015", "MAC000017")
DOCS = Path(__file__).parents[3] / "docs" / "baselines.md"


class London:
    """Half-hours from 1 January, with `grid` giving those of each local day that has 48."""

    def __init__(self, folder):
        header, *rows = csv.reader((folder / "readings_wh.csv").read_text().splitlines())
        self.wh = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows]).T
        self.tariff = np.isin(header[1:], TARIFF)
        position = {row[0]: number for number, row in enumerate(rows)}
        _, *events = csv.reader((folder / "events.csv").read_text().splitlines())
        self.events = [(position[start], position[end], direction) for start, end, direction in events]
        self.activated = np.zeros(len(rows), bool)
        for start, end, _ in self.events:
            self.activated[start:end] = True
        self.local = [datetime.fromisoformat(row[0]).astimezone(ZoneInfo("Europe/London")) for row in rows]
        days = {}
        for number, time in enumerate(self.local):
            days.setdefault(time.date(), []).append(number)
        self.grid = {day: np.array(steps) for day, steps in days.items() if len(steps) == 48}

    def at(self, steps, shape_of):
        times = [self.local[step] for step in steps]
        shapes = {day: shape_of(day) for day in {time.date() for time in times}}
        return np.array([shapes[time.date()][:, time.hour * 2 + time.minute // 30] for time in times]).T

    def historic(self, day):
        before = [day - timedelta(back) for back in range(1, 61)]
        alike = [self.grid[one] for one in before if one in self.grid and works(one) == works(day)]
        days = self.wh[:, [steps for steps in alike if not self.activated[steps].any()]]
        wanted = 10 if works(day) else 4
        return np.array([home[~np.isnan(home).any(axis=1)][:wanted].mean(axis=0) for home in days])

    def recent(self, learnt):
        known = np.where(self.activated | (np.arange(len(self.local)) >= learnt), np.nan, self.wh)
        last = self.local[learnt - 1].date()
        ages = np.array([age for age in range(28) if last - timedelta(age) in self.grid])
        days = [last - timedelta(int(age)) for age in ages]
        past = np.ma.masked_invalid(known[:, [self.grid[day] for day in days]])
        working = np.array([works(day) for day in days])
        shapes = {
            kind: np.ma.average(past, axis=1, weights=(28 - ages) * np.where(working == kind, 2, 1)).filled(np.nan)
            for kind in (True, False)
        }
        fitted = np.ma.array(np.stack([shapes[kind] for kind in working], axis=1), mask=past.mask)
        weights = np.where(ages < 7, 0.5**ages, 0)[:, None]
        level = ((past * weights).sum(axis=(1, 2)) / (fitted * weights).sum(axis=(1, 2))).filled(1).clip(0.5, 1.5)
        return lambda day: shapes[works(day)] * level[:, None]

    def baselines(self, start, end):
        steps, actual = range(start, end), self.wh[:, start:end]
        own = self.at(steps, self.recent(start - 48))
        usable = ~self.tariff & ~np.isnan(actual).any(axis=1)
        others = usable & ~np.eye(len(usable), dtype=bool)
        factors = np.array([actual[chosen].sum() / own[chosen].sum() for chosen in others]).clip(0.7, 1.3)
        return dict(zip(METHODS, (self.at(steps, self.historic), own, own * factors[:, None]), strict=True))

    def figures(self, windows, homes, sign):
        """For each method: the move, the group's error and the homes' error, in percent."""
        actual = np.hstack([self.wh[homes, start:end] for start, end in windows])
        all_baselines = [self.baselines(start, end) for start, end in windows]
        for method in METHODS:
            baseline = np.hstack([found[method][homes] for found in all_baselines])
            excess = np.nan_to_num(baseline - actual)
            move = sign * excess.sum() / baseline[~np.isnan(actual)].sum()
            errors = np.array([abs(excess.sum(axis=0)).sum(), abs(excess).sum()]) / np.nansum(actual)
            yield method, [100 * move, *(100 * errors)]


def works(day):
    return day.weekday() < 5 and day not in HOLIDAYS


@pytest.fixture(scope="module")
def reported(shared_data, tmp_path_factory):
    """What the documented command writes, by homes, windows and method."""
    out = tmp_path_factory.mktemp("london") / "figures.csv"
    command = re.search(r"flexledger (backtest --readings london/.*?)\n```", DOCS.read_text(), re.DOTALL)[1]
    words = [str(shared_data / word) if word.startswith("london/") else word for word in command.split()]
    result = CliRunner().invoke(app, [*(word for word in words if word != "\\"), "--csv", str(out)])
    assert result.exit_code == 0, result.exception
    return {(row["homes"], row["windows"], row["method"]): row for row in csv.DictReader(out.read_text().splitlines())}


@pytest.mark.parametrize(
    ("homes", "kind"),
    [("control", "up"), ("control", "down"), ("responding", "up"), ("responding", "down"), ("responding", "quiet")],
)
def test_april_to_june_agrees_with_an_independent_calculation(reported, shared_data, homes, kind):
    london = London(shared_data / "london")
    evenings = [(steps[36], steps[40]) for steps in london.grid.values() if not london.activated[steps[36:40]].any()]
    events = [
        (at, min(at + 50, end)) for start, end, way in london.events if way == kind for at in range(start, end, 50)
    ]
    windows = [window for window in events or evenings if london.local[window[0]].month >= 4]
    chosen = london.tariff if homes == "responding" else ~london.tariff
    for method, expected in london.figures(windows, chosen, -1 if kind == "down" else 1):
        row = reported[homes, kind, method]
        assert int(row["count"]) == len(windows)
        # The product splits half-hours into whole Wh and rounds each baseline.
        found = [float(row[f"{name}_percent"]) for name in ("move", "group_error", "home_error")]
        assert found == pytest.approx(expected, abs=0.15)


def test_the_control_homes_false_response_is_under_two_percent_only_with_the_control_group(reported):
    for direction in ("up", "down"):
        assert abs(float(reported["control", direction, "control-group/1"]["move_percent"])) < 2
        assert abs(float(reported["control", direction, "historic-mean/1"]["move_percent"])) > 3


def test_the_docs_state_these_figures(reported):
    docs = DOCS.read_text()
    assert len(reported) == 15
    for (_, kind, method), row in reported.items():
        paid = row["paid_up_eur"] + " / " + row["paid_down_eur"] if kind == "quiet" else row[f"paid_{kind}_eur"]
        move, low, high = (f"{float(row[f'move_{part}percent']):+.2f}" for part in ("", "low_", "high_"))
        errors = f"{row['group_error_percent']} | {row['home_error_percent']}"
        assert f"| `{method}` | {move} | {low} to {high} | {errors} | {paid} |" in docs
