"""The backtest's command. Options and files are checked before anything is computed."""

from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexledger.cli.failure import Failure

if TYPE_CHECKING:
    from flexledger.cli.backtest.study import Study

DAY = ["%Y-%m-%d"]
PICTURES = (".png", ".svg", ".pdf")


def backtest(
    readings: Annotated[Path, typer.Option(metavar="CSV", help="A column `start`, and a column of Wh for each home.")],
    events: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Past activations: columns `start`, `end` and `direction`.")
    ] = None,
    responding: Annotated[
        list[str] | None, typer.Option(metavar="HOME,...", help="The homes that would be paid; the rest are a control.")
    ] = None,
    zone: Annotated[
        str | None, typer.Option(help="The zone of days, windows and times without an offset; else Europe/Rome.")
    ] = None,
    country: Annotated[
        str | None, typer.Option(help="Whose national holidays count; by default the zone's, or else Italy's.")
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(help="A method's name, or a product's `baseline` as JSON. By default all.")
    ] = None,
    window: Annotated[
        list[str] | None, typer.Option(metavar="HH:MM-HH:MM", help="Tried every day; 18:00-20:00 by default.")
    ] = None,
    first: Annotated[
        datetime | None, typer.Option("--from", formats=DAY, help="The first day tried; by default the 22nd.")
    ] = None,
    last: Annotated[datetime | None, typer.Option("--to", formats=DAY, help="The last day tried.")] = None,
    notice_minutes: Annotated[
        int, typer.Option(min=0, max=7 * 1_440, help="How long before a window the BSP learns of it.")
    ] = 1_440,
    price: Annotated[str, typer.Option(metavar="EUR/MWh", help="Of delivered energy.")] = "250",
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the tables here.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw them, as PNG, SVG or PDF.")] = None,
) -> None:
    """Try the baseline methods on your readings: their bias, their error, and what they would pay for nothing."""
    _check_outputs(csv, plot, [readings, events])

    from flexledger.cli.backtest.options import study_for
    from flexledger.cli.backtest.output import table, write_csv
    from flexledger.cli.backtest.study import compare
    from flexledger.cli.demo.files import DatasetError, read_dataset, zone_named
    from flexledger.cli.demo.plan import plan_for

    names = [name.strip() for listed in responding or () for name in listed.split(",") if name.strip()]
    try:
        zone = None if zone is None else zone_named(zone).key
        dataset = read_dataset(readings, events, zone=zone, responding=names if responding else None)
        plan = plan_for(dataset, zone, country)
    except DatasetError as error:
        cause, *others = str(error).splitlines()
        raise Failure(f"{cause} (and there are more faults)" if others else cause) from None
    days = first.date() if first else None, last.date() if last else None
    study = study_for(plan, method or (), window or (), *days, notice_minutes * 60, price)
    if not (comparisons := compare(study)):
        raise Failure(f"no window and no event from {study.first_day} to {study.last_day} lies within the readings")
    print("\n\n".join(map(table, comparisons)), end="\n\n")
    _explain(study)
    if csv:
        write_csv(comparisons, csv)
    if plot:
        from flexledger.cli.backtest.plot import write_plot

        write_plot(comparisons, plot)


def _check_outputs(csv: Path | None, plot: Path | None, inputs: list[Path | None]) -> None:
    taken = [path.resolve() for path in inputs if path]
    for option, path in (("--csv", csv), ("--plot", plot)):
        if path is None:
            continue
        if path.resolve() in taken:
            raise Failure(f"{option} would overwrite {path}, which another option names")
        if path.is_dir() or not path.parent.is_dir():
            raise Failure(f"{option}: {path} is not a file in an existing folder")
        taken.append(path.resolve())
    if plot and plot.suffix.lower() not in PICTURES:
        raise Failure(f"--plot: the name must end in {', '.join(PICTURES)}")
    if plot and find_spec("matplotlib") is None:
        raise Failure("--plot needs matplotlib; install it with: pip install 'flexledger[plot]'")


def _explain(study: "Study") -> None:
    from flexledger.cli.demo.progress import say
    from flexledger.register.settlement.baseline import control
    from flexledger.register.units import euros, kilo

    plan = study.plan
    say(
        f"{plan.dataset.description}. Days {study.first_day} to {study.last_day} in {plan.zone}, with the holidays of "
        f"{plan.country} and {study.notice_s // 60:,} minutes' notice."
    )
    say(
        "Bias is baseline less readings, and move is the same in the event's direction, both as a share of the "
        "baseline. Errors are absolute, in a slot, as a share of the readings: of the group's sum, and of each home. "
        "Covered is the share of the homes' slots with a baseline and a reading; only those count."
    )
    orders = ", ".join(f"{group.label} {kilo(group.order_w):,} kW" for group in plan.groups)
    say(f"EUR is paid at {euros(study.price_cents_mwh)} EUR/MWh for orders of the group's mean load ({orders}).")
    if plan.windows and any(terms.method == control.METHOD for terms in study.methods.values()):
        say(
            f"Under {control.METHOD} each control home is corrected by the others, so their errors largely cancel in "
            "the sum. Judge it by the responding homes' bias with no activation too."
        )
