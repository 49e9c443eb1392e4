"""`mdmsim report`: the summary and the files of one stored run, or of several laid over each other."""

import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile, mkdtemp

from mdmsim.errors import InputError, ModelWarning
from mdmsim.report.folder import refuse_foreign_results, run_folder, stored_run, warn, write_files
from mdmsim.report.notes import NOT_KEPT
from mdmsim.report.plots.preferences import Preferences
from mdmsim.report.results import results_of
from mdmsim.report.summary import summary
from mdmsim.report.tables.assembly import Tables, tabulate
from mdmsim.report.tables.csv_files import stream_csv
from mdmsim.report.tables.overlay import all_trials, overlay, run_names
from mdmsim.report.tables.records import key_columns
from mdmsim.report.tables.selection import select
from mdmsim.store.database import FILE_NAME
from mdmsim.sweep.machine import usable_cores

_LONGEST_NAME = 80  # A report's folder is named after its runs, in at most so many characters.


def report_command(
    paths: list[Path], out: Path | None, trials: bool, where: Sequence[str], panels: str | None, colour: str | None
) -> None:
    """Write the report and print its summary. The arguments are the command's flags."""
    wanted = _read_selection(where)
    preferences = Preferences.of(panels, colour)
    folders = list({folder.resolve(): folder for folder in map(run_folder, paths)}.values())
    names = run_names([folder.resolve() for folder in folders])
    runs = {name: stored_run(folder) for name, folder in zip(names, folders, strict=True)}
    tables = overlay(runs) if len(runs) > 1 else tabulate(runs[names[0]])
    tables = select(tables, wanted)
    preferences.check([*key_columns(tables.ber), "target_ber"], "this report")
    warn(tables)

    # Only a report of one whole run may take the place of that run's own files.
    home = folders[0] if len(folders) == 1 and not wanted else None
    destination = _default_destination(home, names) if out is None else _checked_destination(out.expanduser(), home)
    refuse_foreign_results(destination)
    try:
        write_files(tables, destination, workers=usable_cores(), preferences=preferences)
        if trials:
            _write_trials(tables, destination)
    finally:
        print(summary(results_of(tables)))
    if destination != home:
        print(f"Tables, plots and report.html are in {destination}", file=sys.stderr)


def _read_selection(where: Sequence[str]) -> dict[str, list[str]]:
    """Return the values of the `--where` flags by column. A column that is named twice may have either value."""
    wanted: dict[str, list[str]] = {}
    for condition in where:
        column, equals, values = condition.partition("=")
        if not equals or not column.strip():
            raise InputError(f"--where {condition} needs a column and its values, as in --where modes=2,8.")
        wanted.setdefault(column.strip(), []).append(values.strip().removeprefix("[").removesuffix("]"))
    return wanted


def _obstacle(folder: Path) -> str | None:
    """Return why no file can be written in a folder. This is found by trying, since rights can mislead."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except (FileExistsError, NotADirectoryError):
        return "a file is in the way"
    except OSError as error:
        return error.strerror or str(error)
    return None


def _checked_destination(out: Path, home: Path | None) -> Path:
    is_home = home is not None and out.resolve() == home.resolve()
    if (out / FILE_NAME).exists() and not is_home:
        raise InputError(f"{out} holds a run, whose own tables would be replaced. Give --out a new folder.")
    if obstacle := _obstacle(out):
        raise InputError(f"{out} cannot be written ({obstacle}). Give --out another folder.")
    return out


def _default_destination(home: Path | None, names: list[str]) -> Path:
    """Return the run's own folder, or else one under `reports`, or else a temporary one."""
    if home is not None:
        obstacle = _obstacle(home)
        if not obstacle:
            return home
        print(f"{home} cannot be written ({obstacle}).", file=sys.stderr)
    name = "+".join(re.sub(r"[^\w.-]+", "_", name) for name in names)
    folder = Path("reports", name[:_LONGEST_NAME])
    if (folder / FILE_NAME).exists() or _obstacle(folder):
        return Path(mkdtemp(prefix="mdmsim-report-"))
    return folder


def _write_trials(tables: Tables, folder: Path) -> None:
    path = stream_csv(folder / "trials.csv", all_trials(tables))
    totals = [record["_point"].total for record in tables.ber]
    kept = sum(len(total.per_trial) for total in totals)
    trials = sum(total.trials for total in totals)
    if path is None:
        reason = NOT_KEPT if trials else "no point has run."
        warnings.warn(f"There is no trials.csv: {reason}", ModelWarning, stacklevel=2)
    elif kept < trials:
        message = f"{path} holds only {kept:,} of {trials:,} trials, since the others' own values are not stored."
        warnings.warn(message, ModelWarning, stacklevel=2)
