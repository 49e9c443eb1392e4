"""The tables and plots of a run's folder."""

import warnings
from pathlib import Path

from mdmsim.errors import ModelWarning
from mdmsim.report.csv_text import write_csv
from mdmsim.report.summary import convergence_warnings
from mdmsim.report.tables import Results, mesh_table, tabulate
from mdmsim.store.account import Account
from mdmsim.store.database import Store
from mdmsim.store.layout import Layout


def publish(layout: Layout, accounts: dict[str, Account], folder: Path | None, plots: bool = True) -> Results:
    """Tabulate, warn of what needs it, and write the files if there is a folder."""
    results = tabulate(layout, accounts)
    if folder is not None:
        write_csv(folder / "ber.csv", results.ber)
        write_csv(folder / "penalty.csv", results.penalty)
        if mesh := mesh_table(layout, accounts):
            write_csv(folder / "mesh.csv", mesh)
        elif (old := folder / "mesh.csv").is_file() and old.read_bytes().startswith(b"estimator,iterations,"):
            old.unlink()  # an earlier config's
        if plots:
            from mdmsim.report.plots import write_plots  # matplotlib is slow to import

            write_plots(results, layout.name, folder)
    for message in convergence_warnings(results.ber):
        warnings.warn(message, ModelWarning, 2)
    return results


def report(folder: Path) -> Results:
    """Write them again from the store, whether the run is finished, running or interrupted."""
    with Store(folder) as store:
        layout = store.layout()
        accounts = store.accounts(layout)
    return publish(layout, accounts, folder)
