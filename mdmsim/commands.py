"""What each command does and prints."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from mdmsim.bundled import bundled_configs
from mdmsim.config.loading import CHANNELS, Config, load
from mdmsim.config.plugins import load_plugin
from mdmsim.errors import InputError, PointsFailed
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.link.point import Perfect
from mdmsim.link.training import TRAININGS
from mdmsim.parameters import keys_of
from mdmsim.report.folder import report
from mdmsim.report.summary import summary, text_table
from mdmsim.runner import check_workers, run_config
from mdmsim.store.database import FILE_NAME, Store
from mdmsim.sweep.forecast import core_seconds, default_workers, worker_bytes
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
    config = load(options.config, options.set)
    out = (options.out or Path("runs", config.name)).expanduser()
    if options.dry_run:
        _dry_run(config, out, options.workers)
        return
    try:
        print(summary(run_config(config, out, options.workers, options.scheduler, options.quiet)))
    except PointsFailed as error:
        print(summary(error.results))
        raise
    if not options.quiet:
        print(f"Tables and plots are in {out}", file=sys.stderr)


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
            accounts = store.accounts(layout)
    rows = [[*row.labels, accounts[row.key].total.trials] for row in layout.rows]
    print(text_table([*layout.columns, "stored_trials"], rows))
    rule = layout.trials
    trials = f"{rule.min:,} to {rule.max:,}" if rule.precision else f"{rule.max:,}"
    print(
        f"\n{len(rows):,} points of {trials} trials; {sum(not a.open for a in accounts.values()):,} finished in {out}"
    )
    times = dict.fromkeys(
        _duration(_OVERHEAD_SECONDS + core_seconds(plan, accounts, most) / workers) for most in (False, True)
    )
    print(f"Estimated time: {' to '.join(times)} on {workers} workers, within a factor of about 3")
    each = worker_bytes(plan) / 2**30
    print(f"Estimated memory: {each:.1f} GiB a worker, {each * workers:.1f} GiB in all")
    if plan.has_plugins:
        print("A plug-in is counted as if it were ADMM.")


def _figures(options: Namespace) -> None:
    from mdmsim.paper import make_figures

    print(make_figures(options.out.expanduser(), options.quick, options.workers))
    print(f"Figures and tables are in {options.out}", file=sys.stderr)


def _report(options: Namespace) -> None:
    folder = options.folder.expanduser()
    print(summary(report(folder.parent if folder.name == FILE_NAME else folder)))


def _estimate(options: Namespace) -> None:
    from mdmsim.lab import estimate_command

    estimate_command(**{name: value for name, value in vars(options).items() if name not in ("command", "plugin")})


def _list(_: Namespace) -> None:
    def describe(models: dict[str, Any]) -> list[list[str]]:
        rows = []
        for kind, model in models.items():
            rows.append([f"  {kind}", (model.__doc__ or "").strip().partition("\n")[0]])
            if keys_of(model):
                rows.append(["", f"  parameters: {', '.join(keys_of(model))}"])
        return rows

    estimators: dict[str, Any] = {}
    for kind in ESTIMATORS.kinds():
        try:
            estimators[kind] = ESTIMATORS.find(kind)
        except InputError as error:  # one broken package must not hide the rest
            print(f"warning: {error}", file=sys.stderr)
    configs = [
        [f"  {name}", path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")]
        for name, path in bundled_configs().items()
    ]
    sections = {
        "Estimators": describe(estimators | {Perfect.kind: Perfect}),
        "Channels": describe(CHANNELS),
        "Training": describe(TRAININGS),
        "Bundled configs": configs,
    }
    print("\n\n".join(text_table([title, ""], rows) for title, rows in sections.items()))
