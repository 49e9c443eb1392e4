"""A run from start to end: plan, store, execute, report."""

import os
import re
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from mdmsim.config.loading import Config, ConfigSource, read_config
from mdmsim.errors import InputError, PointsFailed
from mdmsim.report.folder import publish, refuse_foreign_results
from mdmsim.report.plots.files import prepare_plots
from mdmsim.report.results import Results
from mdmsim.report.tables.run import Run
from mdmsim.store.database import Store
from mdmsim.store.formats import downtime_before_format_4
from mdmsim.store.lock import exclusive
from mdmsim.store.outputs import write_output
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.cluster import Cluster
from mdmsim.sweep.driver import Driver
from mdmsim.sweep.executors import Executor, ProcessPool, ThisProcess
from mdmsim.sweep.forecast import default_workers
from mdmsim.sweep.interrupts import interruptible
from mdmsim.sweep.plan import Plan, make_plan
from mdmsim.sweep.progress import Progress
from mdmsim.sweep.tasks import has_work

MAX_WORKERS = 1024
_HEADER = "# Written by mdmsim, with all defaults filled in. Running it gives the same tables.\n"


def run(
    config: ConfigSource,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = 1,
    *,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Simulate every point of a config, and return its mean BERs and SNR penalties.

    A point is one setting of the link at one SNR. Each of its trials draws a fibre, estimates it from the training,
    compensates it, and finds the bit-error ratio (BER) of the data.

    Args:
        config: The path of a YAML file, the name of a bundled config, or a dict with the same keys.
        out: A folder for the run, its tables and its plots. Work that is stored there is reused.
        workers: The number of processes. None uses all cores. The numbers do not depend on it.
        scheduler: The address of a Dask scheduler, to use in place of local workers.
        progress: Whether to show progress on standard error.

    Returns:
        The `Results`, with a row for each point and for each penalty.

    Raises:
        InputError: If the config is wrong. Nothing has run then.
        RunError: If the run cannot finish, as when a plug-in raises.

    Given the true channel, the link is free of crosstalk, and its BER is 1e-3 at an electrical SNR of 9.8 dB:

    >>> results = run({"snr_db": 9.8, "estimators": ["perfect"], "trials": 8})
    >>> round(results.ber[0]["ber"], 5)
    0.001
    """
    return run_config(
        read_config(config), None if out is None else Path(out).expanduser(), workers, scheduler, not progress
    )


def check_workers(workers: object) -> None:
    whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (whole and 1 <= workers <= MAX_WORKERS):  # type: ignore[operator]
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")


def run_config(
    config: Config,
    out: Path | None,
    workers: int | None,
    scheduler: str | None = None,
    quiet: bool = False,
    plots: bool = True,
) -> Results:
    check_workers(workers)
    plan = make_plan(config)
    with ExitStack() as stack:
        check_interrupt = stack.enter_context(interruptible())
        folder = out or Path(stack.enter_context(TemporaryDirectory()))
        refuse_foreign_results(folder)
        stack.enter_context(exclusive(folder))
        store = stack.enter_context(Store(folder, create=True))
        accounts = stored_accounts(plan, store)
        text = _HEADER + yaml.safe_dump(
            config.filled, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
        )

        def while_waiting() -> None:
            check_interrupt()
            if out and plots and isinstance(executor, ProcessPool):
                prepare_plots()

        with ExitStack() as working:
            progress = working.enter_context(closing(Progress(config.name, accounts.values(), quiet)))
            executor = working.enter_context(closing(_executor(plan, accounts, workers, scheduler, progress)))
            _begin(text, plan, accounts, store, progress)
            try:
                while True:
                    Driver(plan, accounts, store, executor, progress).run(while_waiting)
                    if not _search_on(plan, store, accounts):
                        break
                    store.set_plan(text, plan.layout)
            except KeyboardInterrupt:
                working.close()
                # From the store, as the signal may have come in the middle of an account's update.
                publish(Run(plan.layout, store.accounts(plan.layout), text, store.versions()), out, False, plan.notes)
                raise
            _fill_in_downtimes(plan, accounts, store)
            progress.update(last=True)
        finished = Run(plan.layout, accounts, text, store.versions())
        results = publish(finished, out, plots, plan.notes, int(workers or default_workers(plan)))
        check_interrupt()
    if failed := [(row, failure) for row in plan.layout.rows if (failure := accounts[row.key].failure)]:
        lines = [f"  {plan.layout.describe(row)}: {failure.message}" for row, failure in failed[:10]]
        more = [f"  ... and {len(failed) - 10} more"] if failed[10:] else []
        heading = f"{len(failed)} of {len(plan.layout.rows)} points failed and are marked unfinished:"
        raise PointsFailed("\n".join([heading, *lines, *more]), results)
    return results


def _executor(
    plan: Plan, accounts: dict[str, RunningTotal], workers: int | None, scheduler: str | None, progress: Progress
) -> Executor:
    if not has_work(plan, accounts):
        return ThisProcess(plan)
    if scheduler is not None:
        return Cluster(plan, scheduler, progress.say)
    workers = int(workers or default_workers(plan))
    return ProcessPool(plan, workers) if workers > 1 else ThisProcess(plan)


def stored_accounts(plan: Plan, store: Store) -> dict[str, RunningTotal]:
    """Each point's account, after the searches have gone as far as the store takes them."""
    accounts = store.accounts(plan.layout)
    _search_on(plan, store, accounts)
    return accounts


def _search_on(plan: Plan, store: Store, totals: dict[str, RunningTotal]) -> bool:
    """Add the points that the searches need next to the plan and to `totals`, and return whether there were any."""
    grown = False
    while plan.extend(totals):
        totals |= store.accounts(plan.layout, known=totals)
        grown = True
    return grown


def _fill_in_downtimes(plan: Plan, totals: dict[str, RunningTotal], store: Store) -> None:
    """Give a downtime to the points that an earlier release stored without one."""
    downtimes = []
    for key, total in totals.items():
        point = plan.points[key]
        if total.blocks and total.total.downtime is None and point.timed:
            downtime = downtime_before_format_4(point, total.total.survey)
            total.total = replace(total.total, downtime=downtime)
            downtimes.append((key, total.count(0), downtime))
    store.add_downtimes(downtimes)


def _begin(text: str, plan: Plan, accounts: dict[str, RunningTotal], store: Store, progress: Progress) -> None:
    store.begin()
    target, written = store.path.with_name("config.yaml"), {text.encode()}
    with suppress(InputError):  # a new store has no plan
        written.add(store.plan()[0].encode())
    if target.exists() and not (target.is_file() and target.read_bytes() in written):
        target = target.with_name("config.filled.yaml")  # the other is the user's own, or they have edited it
    write_output(target, text.encode(), re.escape(_HEADER.encode()))
    store.set_plan(text, plan.layout)
    stored = sum(account.total.trials for account in accounts.values())
    progress.say(f"{len(accounts)} points" + (f", {stored:,} trials already stored" if stored else ""))
    if others := store.keys() - accounts.keys():
        progress.say(
            f"{len(others)} stored points belong to other settings, files, plug-ins or releases: kept, not used"
        )
