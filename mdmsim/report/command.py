"""`mdmsim report`: the summary and the files of one stored run, or of several laid over each other."""

import re
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryFile, mkdtemp

from mdmsim.errors import InputError, ModelWarning
from mdmsim.report.folder import refuse_foreign_results, run_folder, stored_run, warn, write_files
from mdmsim.report.notes import NOT_KEPT
from mdmsim.report.results import results_of
from mdmsim.report.summary import summary
from mdmsim.report.tables.assembly import Tables, all_trials, overlay, run_names, tabulate
from mdmsim.report.tables.csv_files import stream_csv
from mdmsim.store.database import FILE_NAME
from mdmsim.sweep.machine import usable_cores


def _obstacle(folder: Path) -> str | None:
    """Why no file can be written there, found by trying, as rights do not tell on every disk."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except (FileExistsError, NotADirectoryError):
        return "a file is in the way"
    except OSError as error:
        return error.strerror or str(error)
    return None


def _destination(folders: list[Path], out: Path | None) -> Path:
    if out is not None:
        if (out / FILE_NAME).exists() and [out.resolve()] != [folder.resolve() for folder in folders]:
            raise InputError(f"{out} holds a run, whose own tables would be replaced; give --out a new folder")
        if obstacle := _obstacle(out):
            raise InputError(f"{out}: cannot write here ({obstacle}); give --out another folder")
        return out
    if not folders[1:]:
        if not (obstacle := _obstacle(folders[0])):
            return folders[0]
        print(f"{folders[0]} cannot be written ({obstacle})", file=sys.stderr)
    name = "+".join(re.sub(r"[^\w.-]+", "_", name) for name in run_names([folder.resolve() for folder in folders]))
    out = Path("reports", name[:80])
    return Path(mkdtemp(prefix="mdmsim-report-")) if (out / FILE_NAME).exists() or _obstacle(out) else out


def _write_trials(tables: Tables, out: Path) -> None:
    path = stream_csv(out / "trials.csv", all_trials(tables))
    totals = [account.total for run in tables.runs.values() for account in run.accounts.values()]
    kept, trials = sum(len(total.per_trial) for total in totals), sum(total.trials for total in totals)
    if path is None:
        warnings.warn(f"no trials.csv, as {NOT_KEPT if trials else 'no point has run'}", ModelWarning, 2)
    elif kept < trials:
        warnings.warn(f"{path} holds the {kept:,} of {trials:,} trials whose own values are stored", ModelWarning, 2)


def report_command(paths: list[Path], out: Path | None, trials: bool) -> None:
    distinct = {folder.resolve(): folder for folder in map(run_folder, paths)}
    folders = list(distinct.values())
    runs = dict(zip(run_names(list(distinct)), map(stored_run, folders), strict=True))
    tables = overlay(runs) if folders[1:] else tabulate(*runs.values())
    warn(tables)
    target = _destination(folders, out and out.expanduser())
    refuse_foreign_results(target)
    try:
        write_files(tables, target, workers=usable_cores())
        if trials:
            _write_trials(tables, target)
    finally:
        print(summary(results_of(tables)))
    if [target] != folders:
        print(f"Tables, plots and report.html are in {target}", file=sys.stderr)
