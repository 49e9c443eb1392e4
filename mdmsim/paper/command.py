"""The steps of `mdmsim figures`, top to bottom."""

import sys
from itertools import islice
from pathlib import Path

from mdmsim.bundled import bundled_configs
from mdmsim.config.loading import read_config
from mdmsim.estimators.convex.gradient import gammas
from mdmsim.paper import drawing
from mdmsim.paper.claims import check_claims
from mdmsim.paper.complexity import SWEEPS, table_1, table_2
from mdmsim.report.plots.style import plotting, rendered, save
from mdmsim.report.results import Results
from mdmsim.report.summary import text_table
from mdmsim.report.tables.csv_files import write_csv
from mdmsim.report.tables.records import Record
from mdmsim.runner import run_config
from mdmsim.store.outputs import write_output


def _simulate(name: str, out: Path, quick: bool, workers: int | None) -> Results:
    settings = ["trials=16", *(["snr_db=[9, 11, 13]"] if name != "fig4" else [])] if quick else []
    results = run_config(read_config(bundled_configs()[name], settings), out / "runs" / name, workers, plots=False)
    write_csv(out / f"{name}.csv", results.ber)
    if name != "fig4":
        write_csv(out / f"{name}_penalty.csv", results.penalty)
    return results


def _turned(records: list[Record]) -> str:
    """A table with a column for each solver."""
    names = list(records[0])
    cells = [[name, *(f"{r[name]:.3g}" if isinstance(r[name], float) else r[name] for r in records)] for name in names]
    return text_table([str(cell) for cell in cells[0]], cells[1:])


def make_figures(out: Path, quick: bool, workers: int | None) -> str:
    """Write everything into `out`, and return the text that goes with it."""
    if quick and workers is None:
        workers = 1  # starting more would take longer than the work
    fig4, fig5, fig6 = (_simulate(name, out, quick, workers) for name in ("fig4", "fig5", "fig6"))
    print("tables: timing the solvers", file=sys.stderr)
    growth, cost = table_1(quick), table_2()
    claims = check_claims(fig4, fig5, fig6, growth, cost)
    fig1 = [{"iteration": k, "gamma": gamma} for k, gamma in enumerate(islice(gammas(), 51))]
    for name, records in (("fig1", fig1), ("table1", growth), ("table2", cost), ("claims", claims)):
        write_csv(out / f"{name}.csv", records)
    with plotting():
        figures = drawing.momentum(fig1), drawing.convergence(fig4.ber), *map(drawing.ber_curves, (fig5.ber, fig6.ber))
        for number, figure in zip((1, 4, 5, 6), figures, strict=True):
            save(rendered(figure), out / f"fig{number}")

    text = "\n\n".join(
        [
            "Table I: the stated order, and the measured exponents of growth (L = D)\n"
            + _turned(growth)
            + "".join(f"\nvs_{name}: fitted to {words}" for name, (words, _) in SWEEPS.items()),
            "Table II: one channel estimate at D = 6, N = 300\n" + _turned(cost),
            f"The paper's claims, on {fig5.ber[0]['trials']} channels a point\n"
            + text_table(list(claims[0]), [list(claim.values()) for claim in claims]),
        ]
    )
    write_output(out / "tables.txt", f"{text}\n".encode(), rb"\ATable I: the stated order")
    return text
