"""The tables, plots and page of a run's folder."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

from mdmsim.errors import InputError, ModelWarning
from mdmsim.notes import Note
from mdmsim.report.page import page
from mdmsim.report.plots.files import remove_plots, signed_plots, write_plots
from mdmsim.report.plots.preferences import Preferences
from mdmsim.report.results import Results, results_of
from mdmsim.report.tables.assembly import Tables, tabulate
from mdmsim.report.tables.csv_files import RUN_TABLE, csv_bytes, write_csv, write_table
from mdmsim.report.tables.penalties import timing_records
from mdmsim.report.tables.points import mesh_records
from mdmsim.report.tables.records import visible
from mdmsim.report.tables.run import Run
from mdmsim.store.database import FILE_NAME, Store
from mdmsim.store.outputs import bears, write_output

_PAGE_SIGNATURE = rb"default-src 'none'; img-src data:"  # This is in every report.html.
_TABLES = ("ber.csv", "penalty.csv", "timing.csv", "mesh.csv", "trials.csv")


def _already_holds(path: Path, data: bytes) -> bool:
    try:
        return path.read_bytes() == data
    except OSError:
        return False


def _remove_table(path: Path) -> None:
    """Remove a table, if mdmsim wrote it."""
    with suppress(OSError):  # The table may be missing, or open in another program.
        if bears(path, RUN_TABLE):
            path.unlink()


def refuse_foreign_results(folder: Path) -> None:
    """Refuse a folder that holds tables or plots but no run or report, since those copies cannot be made again."""
    if not folder.is_dir() or (folder / FILE_NAME).exists() or bears(folder / "report.html", _PAGE_SIGNATURE):
        return
    tables = [folder / name for name in _TABLES if bears(folder / name, RUN_TABLE)]
    if found := [*tables, *signed_plots(folder)]:
        raise InputError(
            f"{folder} holds no run, but {found[0].name} from another run, which would be lost. "
            "Move such files away, or give --out a new folder."
        )


def write_files(
    tables: Tables, folder: Path, plots: bool = True, workers: int = 1, preferences: Preferences | None = None
) -> None:
    """Write the tables, the plots and the page. Earlier files stay only as long as they show the same numbers."""
    main_tables = {
        folder / "ber.csv": csv_bytes(visible(tables.ber)),
        folder / "penalty.csv": csv_bytes(visible(tables.penalty)),
    }
    if not all(_already_holds(path, data) for path, data in main_tables.items()):
        remove_plots(folder)
        _remove_table(folder / "trials.csv")
    for path, data in main_tables.items():
        write_table(path, data)
    write_csv(folder / "timing.csv", timing_records(tables.penalty))

    mesh = mesh_records(tables.ber) if tables.lone_run else []
    if mesh:
        write_csv(folder / "mesh.csv", mesh)
    else:
        _remove_table(folder / "mesh.csv")

    pictures = write_plots(tables, folder, workers, preferences) if plots else None
    write_output(folder / "report.html", page(tables, pictures).encode(errors="replace"), _PAGE_SIGNATURE)


def warn(tables: Tables, already_said: tuple[Note, ...] = ()) -> None:
    """Give the tables' warnings, except those of a kind that was `already_said`."""
    codes = {note.code for note in already_said}
    for note in tables.warnings:
        if note.code not in codes:
            warnings.warn(note.text, ModelWarning, stacklevel=3)


def publish(
    run: Run, folder: Path | None, plots: bool = True, already_said: tuple[Note, ...] = (), workers: int = 1
) -> Results:
    """Make a run's tables, write its files if there is a folder, and give its warnings."""
    tables = tabulate(run)
    if folder is not None:
        write_files(tables, folder, plots, workers)
    warn(tables, already_said)
    return results_of(tables)


def stored_run(folder: Path) -> Run:
    with Store(folder) as store:
        config, layout = store.plan()
        return Run(layout, store.running_totals(layout), config, store.versions())


def run_folder(path: str | os.PathLike[str]) -> Path:
    """Return the folder that the user means, who may have named the store within it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Name the folder of a run, not a value of the type {type(path).__name__}.")
    folder = Path(path).expanduser()
    return folder.parent if folder.name == FILE_NAME else folder


def load(folder: str | os.PathLike[str]) -> Results:
    """Return the `Results` of the run that is stored in `folder`, whether it is finished, running or interrupted.

    It reads `run.sqlite` alone, so it needs no config, plug-in or channel file. Nothing is simulated or written.
    Points that have not run have an empty `ber`. A folder that holds no run raises `InputError`.

    >>> import mdmsim, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = mdmsim.run({"snr_db": 10, "estimators": ["perfect"], "trials": 4}, out=folder)
    ...     mdmsim.load(folder) == results
    True
    """
    return publish(stored_run(run_folder(folder)), None)
