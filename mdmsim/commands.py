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
from mdmsim.runner import check_workers, run_config, stored_accounts
from mdmsim.store.database import FILE_NAME, Store
from mdmsim.sweep.forecast import default_workers, forecast, worker_bytes
from mdmsim.sweep.plan import make_plan

_OVERHEAD_SECONDS = 10  # starting workers and drawing plots


def perform(options: Namespace) -> None:
    for path in dict.fromkeys(getattr(options, "plugin", [])):
        load_plugin(path)
    check_workers(getattr(options, "workers", None))
    {"run": _run, "figures": _figures, "report": _report, "estimate": _estimate, "list": _list}[options.command](
        options
    )


def _run(options: Namespace) -> None:
    config = read_config(options.config, options.set)
    out = (options.out or Path("runs", config.name)).expanduser()
    if options.dry_run:
        _dry_run(config, out, options.workers)
        return
    try:
        print(summary(run_config(config, out, options.workers, options.scheduler, options.quiet, not options.no_plots)))
    except PointsFailed as error:
        print(summary(error.results))
        raise
    if not options.quiet:
        print(f"Tables{', plots' * (not options.no_plots)} and report.html are in {out}", file=sys.stderr)


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def _dry_run(config: Config, out: Path, workers: int | None) -> None:
    plan = make_plan(config)
    layout, workers = plan.layout, workers or default_workers(plan)
    accounts = layout.empty_accounts()
    if (out / FILE_NAME).is_file():
        with Store(out) as store:
            accounts = stored_accounts(plan, store)
    rows = [[*row.labels, accounts[row.key].total.trials] for row in layout.rows]
    print(text_table([*layout.columns, "stored_trials"], rows))
    rule = layout.trials
    trials = f"{rule.min:,} to {rule.max:,}" if rule.precision else f"{rule.max:,}"
    print(
        f"\n{len(rows):,} points of {trials} trials; {sum(not a.open for a in accounts.values()):,} finished in {out}"
    )
    found = forecast(plan, accounts, lambda line: print(line, file=sys.stderr))
    times = dict.fromkeys(_duration(_OVERHEAD_SECONDS + work / workers) for work in (found.fewest, found.most))
    print(f"Estimated time: {'at least ' * bool(found.cut_short)}{' to '.join(times)} on {workers} workers")
    each = worker_bytes(plan) / 2**30
    print(f"Estimated memory: {each:.1f} GiB a worker, {each * workers:.1f} GiB in all")
    for count, how in (
        (found.timed, "scaled up from a few trials of a sample of them, timed on one core of this machine"),
        (found.extrapolated, "not timed, but extrapolated from the same estimator on links no larger"),
        (found.cut_short, "too slow to time here, so they take longer than is counted"),
    ):
        if count:
            print(f"Time of {count:,} points: {how}.")
    for failure in found.failures:
        print(f"warning: a timed trial failed: {failure}", file=sys.stderr)
    if plan.searches:
        print(
            f"{plan.layout.along[0]}: auto adds points as it goes: about half as many again, more at large penalties."
        )


def _figures(options: Namespace) -> None:
    from mdmsim.paper import make_figures

    print(make_figures(options.out.expanduser(), options.quick, options.workers))
    print(f"Figures and tables are in {options.out}", file=sys.stderr)


def _report(options: Namespace) -> None:
    report_command(options.folders, options.out, options.trials)


def _estimate(options: Namespace) -> None:
    from mdmsim.lab.command import estimate_command

    estimate_command(**{name: value for name, value in vars(options).items() if name not in ("command", "plugin")})


def _list(options: Namespace) -> None:
    print(describe(options.name) if options.name else overview())
