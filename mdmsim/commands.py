"""What each command does and prints."""

import sys
from argparse import Namespace
from pathlib import Path

from mdmsim.config.loading import Config, read_config
from mdmsim.config.plugins import load_plugin
from mdmsim.errors import PointsFailed
from mdmsim.listing import describe, overview
from mdmsim.report.command import report_command
from mdmsim.report.summary import summary, text_table
from mdmsim.runner import check_workers, run_config
from mdmsim.store.database import FILE_NAME, Store
from mdmsim.store.layout import Layout
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.forecast import Forecast, default_workers, forecast, worker_bytes
from mdmsim.sweep.plan import make_plan
from mdmsim.sweep.resuming import Resumption

_OVERHEAD_SECONDS = 10  # Starting the workers and drawing the plots takes about this long.
_POINTS_ON_A_SCREEN = 30  # A longer list would push a dry run's estimate out of sight.


def perform(options: Namespace) -> None:
    """Carry out the command that the parsed arguments name."""
    for path in dict.fromkeys(getattr(options, "plugin", [])):
        load_plugin(path)
    check_workers(getattr(options, "workers", None))
    commands = {"run": _run, "figures": _figures, "report": _report, "estimate": _estimate, "list": _list}
    commands[options.command](options)


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _run(options: Namespace) -> None:
    """Carry out `mdmsim run`. The summary is printed even if some points fail."""
    config = read_config(options.config, options.set)
    out = (options.out or Path("runs", config.name)).expanduser()
    if options.dry_run:
        _dry_run(config, out, options.workers)
        return
    try:
        results = run_config(config, out, options.workers, options.scheduler, options.quiet, not options.no_plots)
    except PointsFailed as error:
        print(summary(error.results))
        raise
    print(summary(results))
    if not options.quiet:
        written = "Tables" if options.no_plots else "Tables, plots"
        _say(f"{written} and report.html are in {out}")


def _dry_run(config: Config, out: Path, workers: int | None) -> None:
    """Print the estimate of time and memory, then what it rests on, and then the points."""
    plan = make_plan(config)
    layout = plan.layout
    workers = workers or default_workers(plan)
    totals = layout.empty_running_totals()
    if (out / FILE_NAME).is_file():
        with Store(out) as store:
            resumption = Resumption(plan, store)
            resumption.explain_unused(_say)
        totals = resumption.totals

    expected = forecast(plan, totals, _say)
    worker_gib = worker_bytes(plan) / 2**30
    print(f"Estimated time: {_time_span(expected, workers)} on {workers} {'worker' if workers == 1 else 'workers'}")
    print(f"Estimated memory: {worker_gib:.1f} GiB for each worker, {worker_gib * workers:.1f} GiB in all")

    rule = layout.trials
    trials = f"{rule.min:,} to {rule.max:,}" if rule.precision else f"{rule.max:,}"
    finished = sum(not total.open for total in totals.values())
    print(f"Points: {len(layout.rows):,} of {trials} trials each, with {finished:,} already finished in {out}")
    if plan.searches:
        print(f"{layout.along[0]}: auto adds points as it goes: about half as many again, and more at large penalties.")
    _print_basis(expected)
    print()
    _print_points(layout, totals)


def _duration(seconds: float) -> str:
    for unit, unit_seconds in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def _time_span(expected: Forecast, workers: int) -> str:
    shortest = _duration(_OVERHEAD_SECONDS + expected.fewest / workers)
    longest = _duration(_OVERHEAD_SECONDS + expected.most / workers)
    span = shortest if shortest == longest else f"{shortest} to {longest}"
    return f"at least {span}" if expected.cut_short else span


def _print_basis(expected: Forecast) -> None:
    """Say how the points' times were found."""

    def points(count: int) -> str:
        return "1 point" if count == 1 else f"{count:,} points"

    if expected.timed:
        print(f"The time of {points(expected.timed)} is scaled up from a few trials on one core of this machine.")
    if expected.extrapolated:
        print(f"The time of {points(expected.extrapolated)} is extrapolated from the same estimator on other links.")
    if expected.cut_short:
        print(f"The estimate is too low for {points(expected.cut_short)}, whose trials are too slow to time here.")
    for failure in expected.failures:
        _say(f"warning: a timed trial failed: {failure}")


def _print_points(layout: Layout, totals: dict[str, RunningTotal]) -> None:
    """A terminal gets the first points, and a file or a pipe gets all."""
    rows = [[*row.labels, totals[row.key].total.trials] for row in layout.rows]
    listed = rows[:_POINTS_ON_A_SCREEN] if sys.stdout.isatty() else rows
    print(text_table([*layout.columns, "stored_trials"], listed))
    if len(listed) < len(rows):
        print(f"These are the first {len(listed)} of {len(rows):,} points. Add `> points.txt` to list them all.")


def _figures(options: Namespace) -> None:
    from mdmsim.paper import make_figures  # It loads matplotlib, which is slow to import.

    print(make_figures(options.out.expanduser(), options.quick, options.workers))
    _say(f"Figures and tables are in {options.out}")


def _report(options: Namespace) -> None:
    report_command(options.folders, options.out, options.trials, options.where, options.panels, options.colour)


def _estimate(options: Namespace) -> None:
    from mdmsim.lab.command import estimate_command  # No other command needs the lab's modules.

    arguments = {name: value for name, value in vars(options).items() if name not in ("command", "plugin")}
    estimate_command(**arguments)


def _list(options: Namespace) -> None:
    print(describe(options.name) if options.name else overview())
