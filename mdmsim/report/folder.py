"""The tables and plots of a run's folder."""

import os
import warnings
from pathlib import Path

from mdmsim.errors import InputError, ModelWarning
from mdmsim.report.csv_text import write_csv
from mdmsim.report.curves import Run
from mdmsim.report.tables import Results, mesh_table, tabulate
from mdmsim.store.database import FILE_NAME, Store


def publish(run: Run, folder: Path | None, plots: bool = True) -> Results:
    """Tabulate, warn of what needs it, and write the files if there is a folder."""
    results = tabulate(run)
    if folder is not None:
        write_csv(folder / "ber.csv", results.ber)
        write_csv(folder / "penalty.csv", results.penalty)
        if mesh := mesh_table(run):
            write_csv(folder / "mesh.csv", mesh)
        elif (old := folder / "mesh.csv").is_file() and old.read_bytes().startswith(b"estimator,iterations,"):
            old.unlink()  # an earlier config's
        if plots:
            from mdmsim.report.plots import write_plots  # matplotlib is slow to import

            write_plots(results, folder)
    for message in results._warnings:
        warnings.warn(message, ModelWarning, 2)
    return results


def _stored(folder: Path) -> Run:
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
    return publish(_stored(run_folder(folder)), None)


def report(folder: Path) -> Results:
    """Write its tables and plots again."""
    return publish(_stored(folder := run_folder(folder)), folder)
