"""The tables, plots and page of a run's folder."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

from mdmsim.arrays import write_atomically
from mdmsim.errors import InputError, ModelWarning
from mdmsim.report.csv_text import csv_bytes, write_csv
from mdmsim.report.curves import Run
from mdmsim.report.page import page
from mdmsim.report.pictures import remove_plots
from mdmsim.report.tables import Results, mesh_table, tabulate
from mdmsim.store.database import FILE_NAME, Store


def _holds(path: Path, data: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == data
    return False


def _remove_table(path: Path) -> None:
    """If it is one of ours."""
    with suppress(OSError):
        with path.open("rb") as file:
            ours = b"estimator,iterations,compensation," in file.read(64)
        if ours:
            path.unlink()


def write_files(results: Results, folder: Path, plots: bool = True) -> None:
    """What an earlier report left there stays only as long as it shows the same numbers."""
    tables = {folder / "ber.csv": csv_bytes(results.ber), folder / "penalty.csv": csv_bytes(results.penalty)}
    if not all(_holds(path, data) for path, data in tables.items()):
        remove_plots(folder)
        _remove_table(folder / "trials.csv")
    for path, data in tables.items():
        write_atomically(path, data)
    if results._run and (mesh := mesh_table(results._run)):
        write_csv(folder / "mesh.csv", mesh)
    else:
        _remove_table(folder / "mesh.csv")
    pictures = None
    if plots:
        from mdmsim.report.plots import write_plots  # matplotlib is slow to import

        pictures = write_plots(results, folder)
    write_atomically(folder / "report.html", page(results, pictures).encode(errors="replace"))


def warn(results: Results, said: tuple[str, ...] = ()) -> None:
    for message in results._warnings:
        if not message.endswith(said):
            warnings.warn(message, ModelWarning, 3)


def publish(run: Run, folder: Path | None, plots: bool = True, said: tuple[str, ...] = ()) -> Results:
    """Tabulate, warn of what has not been `said` yet, and write the files if there is a folder."""
    results = tabulate(run)
    if folder is not None:
        write_files(results, folder, plots)
    warn(results, said)
    return results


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
    """The results in a run's folder, whether it is finished, running or interrupted. Nothing is written."""
    return publish(stored_run(run_folder(folder)), None)
