"""The comparisons as a picture: a row of three panels for each. Only this module needs matplotlib."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flexledger.cli.backtest.scores import Score
from flexledger.cli.backtest.study import QUIET, Comparison

_COLOURS = ("#0072b2", "#e69f00")


def write_plot(comparisons: Sequence[Comparison], path: Path) -> None:
    row_height = 1.2 + 0.24 * len(comparisons[0].scores)
    figure = Figure(figsize=(12, row_height * len(comparisons)), layout="constrained")
    rows = figure.subfigures(len(comparisons), squeeze=False)[:, 0]
    for row, comparison in zip(rows, comparisons, strict=True):
        scores = comparison.scores
        row.suptitle(comparison.title, x=0.005, ha="left", fontweight="bold")
        move, error, paid = panels = row.subplots(1, 3, sharey=True)
        move.set_yticks(range(len(scores)), [one.method for one in scores])
        move.set_ylim(len(scores) - 0.5, -0.5)
        _moves(move, scores)
        move.set_xlabel(f"{'bias' if comparison.windows == QUIET else 'move'}, % of baseline, with 95% interval")
        errors = {
            "group": [100 * float(one.group_error or 0) for one in scores],
            "home": [100 * float(one.home_error or 0) for one in scores],
        }
        _bars(error, errors, "error in a slot, % of readings")
        amounts = {way: [one.paid_cents[way] / 100 for one in scores] for way in scores[0].paid_cents}
        is_for_nothing = comparison.windows == QUIET or comparison.group.label == "control"
        _bars(paid, amounts, "EUR paid for nothing" if is_for_nothing else "EUR paid")
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
            panel.grid(axis="x", color="0.9")
            panel.set_axisbelow(True)
    figure.savefig(path, dpi=110)


def _moves(panel: Axes, scores: Sequence[Score]) -> None:
    panel.axvline(0, color="0.3", linewidth=0.8)
    for position, one in enumerate(scores):
        if one.interval:
            panel.plot([100 * end for end in one.interval], [position] * 2, color=_COLOURS[0])
        if one.move is None:
            panel.annotate(" n/a", (0, position), va="center", color="0.4")
        else:
            panel.plot(100 * float(one.move), position, "o", color=_COLOURS[0])


def _bars(panel: Axes, series: dict[str, list[float]], label: str) -> None:
    height = 0.8 / len(series)
    for number, (name, values) in enumerate(series.items()):
        positions = [position - 0.4 + height * (number + 0.5) for position in range(len(values))]
        panel.barh(positions, values, height, label=name, color=_COLOURS[number])
    if len(series) > 1:
        panel.legend(frameon=False, fontsize="small", loc="upper right")
    panel.margins(x=0.25)
    panel.set_xlabel(label)
