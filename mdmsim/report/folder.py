"""The tables, plots and page of a run's folder."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

from mdmsim.errors import InputError, ModelWarning
from mdmsim.notes import Note
from mdmsim.report.page import page
from mdmsim.report.plots.files import own_plots, remove_plots, write_plots
from mdmsim.report.results import Results, results_of
from mdmsim.report.tables.assembly import Tables, tabulate
from mdmsim.report.tables.csv_files import RUN_TABLE, csv_bytes, write_csv, write_table
from mdmsim.report.tables.points import mesh_records
from mdmsim.report.tables.records import visible
from mdmsim.report.tables.run import Run
from mdmsim.store.database import FILE_NAME, Store
from mdmsim.store.outputs import bears, write_output

_PAGE = rb"default-src 'none'; img-src data:"  # in every report.html


def _holds(path: Path, data: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == data
    return False


def _remove_table(path: Path) -> None:
    """If it is one of ours."""
    with suppress(OSError):
        if bears(path, RUN_TABLE):
            path.unlink()


def refuse_foreign_results(folder: Path) -> None:
    """Tables and plots with no run or report beside them are copies that cannot be made again."""
    if folder.is_dir() and not (folder / FILE_NAME).exists() and not bears(folder / "report.html", _PAGE):
        tables = [folder / f"{name}.csv" for name in ("ber", "penalty", "mesh", "trials")]
        if found := [*(path for path in tables if bears(path, RUN_TABLE)), *own_plots(folder)]:
            raise InputError(
                f"{folder} holds no run, but {found[0].name} from another, which would be lost; "
                "move such files away, or give --out a new folder"
            )


def write_files(tables: Tables, folder: Path, plots: bool = True, workers: int = 1) -> None:
    """What an earlier report left there stays only as long as it shows the same numbers."""
    files = {
        folder / "ber.csv": csv_bytes(visible(tables.ber)),
        folder / "penalty.csv": csv_bytes(visible(tables.penalty)),
    }
    if not all(_holds(path, data) for path, data in files.items()):
        remove_plots(folder)
        _remove_table(folder / "trials.csv")
    for path, data in files.items():
        write_table(path, data)
    if tables.lone_run and (mesh := mesh_records(tables.lone_run)):
        write_csv(folder / "mesh.csv", mesh)
    else:
        _remove_table(folder / "mesh.csv")
    pictures = write_plots(tables, folder, workers) if plots else None
    write_output(folder / "report.html", page(tables, pictures).encode(errors="replace"), _PAGE)


def warn(tables: Tables, said: tuple[Note, ...] = ()) -> None:
    for note in tables.warnings:
        if all(note.code != other.code for other in said):
            warnings.warn(note.text, ModelWarning, 3)


def publish(
    run: Run, folder: Path | None, plots: bool = True, said: tuple[Note, ...] = (), workers: int = 1
) -> Results:
    """Tabulate, warn of what has not been `said` yet, and write the files if there is a folder."""
    tables = tabulate(run)
    if folder is not None:
        write_files(tables, folder, plots, workers)
    warn(tables, said)
    return results_of(tables)


def stored_run(folder: Path) -> Run:
    with Store(folder) as store:
        config, layout = store.plan()
        return Run(layout, store.accounts(layout), config, store.versions())


def run_folder(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"name the folder of a run, not a {type(path).__name__}")
    folder = Path(path).expanduser()
    return folder.parent if folder.name == FILE_NAME else folder


def load(folder: str | os.PathLike[str]) -> Results:
    """The `Results` of the run that is stored in `folder`, whether it is finished, running or interrupted.

    It reads `run.sqlite` alone, so it needs no config, plug-in or channel file. Nothing is simulated or written.
    Points that have not run have an empty `ber`. A folder that holds no run raises `InputError`.

    >>> import mdmsim, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = mdmsim.run({"snr_db": 10, "estimators": ["perfect"], "trials": 4}, out=folder)
    ...     mdmsim.load(folder) == results
    True
    """
    return publish(stored_run(run_folder(folder)), None)
