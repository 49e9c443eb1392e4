"""A run from start to end: plan, store, execute, report."""

import os
import re
from contextlib import ExitStack, closing, suppress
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
from mdmsim.store.layout import Layout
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
from mdmsim.sweep.resuming import Resumption
from mdmsim.sweep.tasks import has_work

MAX_WORKERS = 1024
_FAILURES_SHOWN = 10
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
    folder = None if out is None else Path(out).expanduser()
    return run_config(read_config(config), folder, workers, scheduler, quiet=not progress)


def check_workers(workers: object) -> None:
    if workers is None:
        return
    if isinstance(workers, bool) or not isinstance(workers, Integral) or not 1 <= int(workers) <= MAX_WORKERS:
        raise InputError(f"The number of workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}.")


def run_config(
    config: Config,
    out: Path | None,
    workers: int | None,
    scheduler: str | None = None,
    quiet: bool = False,
    plots: bool = True,
) -> Results:
    """Run a config that has been read. Without `out`, the store lies in a temporary folder and no file is kept."""
    check_workers(workers)
    plan = make_plan(config)
    config_text = _HEADER + yaml.safe_dump(
        config.filled, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )
    with ExitStack() as stack:
        check_interrupt = stack.enter_context(interruptible())
        folder = out or Path(stack.enter_context(TemporaryDirectory()))
        refuse_foreign_results(folder)
        stack.enter_context(exclusive(folder))
        store = stack.enter_context(Store(folder, create=True))
        resumption = Resumption(plan, store)
        totals = resumption.totals

        def while_waiting() -> None:
            check_interrupt()
            if out and plots and isinstance(executor, ProcessPool):
                prepare_plots()

        with ExitStack() as working:
            progress = working.enter_context(closing(Progress(config.name, totals.values(), quiet)))
            executor = working.enter_context(closing(_executor(plan, totals, workers, scheduler, progress)))
            _begin(config_text, resumption, store, progress)
            try:
                Driver(plan, totals, store, executor, progress).run(while_waiting)
                while resumption.search_on():
                    resumption.record(config_text)
                    Driver(plan, totals, store, executor, progress).run(while_waiting)
            except KeyboardInterrupt:
                working.close()
                # The totals are read anew, since the signal may have come in the middle of an update.
                stopped = Run(plan.layout, store.running_totals(plan.layout), config_text, store.versions())
                publish(stopped, out, False, plan.notes)
                raise
            resumption.fill_in_downtimes()
            progress.update(last=True)
        finished = Run(plan.layout, totals, config_text, store.versions())
        results = publish(finished, out, plots, plan.notes, int(workers or default_workers(plan)))
        check_interrupt()
    _raise_for_failures(plan.layout, totals, results)
    return results


def _executor(
    plan: Plan, totals: dict[str, RunningTotal], workers: int | None, scheduler: str | None, progress: Progress
) -> Executor:
    if not has_work(plan, totals):
        return ThisProcess(plan)
    if scheduler is not None:
        return Cluster(plan, scheduler, progress.say)
    workers = int(workers or default_workers(plan))
    return ProcessPool(plan, workers) if workers > 1 else ThisProcess(plan)


def _begin(config_text: str, resumption: Resumption, store: Store, progress: Progress) -> None:
    """Say what the folder holds already, and record the new run in it."""
    points = len(resumption.totals)
    summary = "1 point" if points == 1 else f"{points:,} points"
    if stored_trials := sum(running.total.trials for running in resumption.totals.values()):
        summary += f", {stored_trials:,} trials already stored"
    progress.say(summary)
    resumption.explain_unused(progress.say)
    store.begin()
    _write_config(config_text, store)
    resumption.record(config_text)


def _write_config(text: str, store: Store) -> None:
    """Write `config.yaml`, or `config.filled.yaml` if the user wrote or edited the former."""
    written_by_us = {text.encode()}
    with suppress(InputError):  # A new store has no plan.
        last_text, _ = store.plan()
        written_by_us.add(last_text.encode())
    target = store.path.with_name("config.yaml")
    if target.exists() and not (target.is_file() and target.read_bytes() in written_by_us):
        target = target.with_name("config.filled.yaml")
    write_output(target, text.encode(), re.escape(_HEADER.encode()))


def _raise_for_failures(layout: Layout, totals: dict[str, RunningTotal], results: Results) -> None:
    lines = []
    for row in layout.rows:
        if failure := totals[row.key].failure:
            lines.append(f"  {layout.describe(row)}: {failure.message}")
    if not lines:
        return
    heading = f"{len(lines)} of {len(layout.rows)} points failed and are marked unfinished:"
    if len(lines) > _FAILURES_SHOWN:
        lines[_FAILURES_SHOWN:] = [f"  ... and {len(lines) - _FAILURES_SHOWN} more"]
    raise PointsFailed("\n".join([heading, *lines]), results)
