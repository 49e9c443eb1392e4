"""The steps of `mdmsim figures`, from top to bottom."""

import sys
from itertools import islice
from pathlib import Path
from typing import Any

from mdmsim.bundled import bundled_configs
from mdmsim.config.loading import read_config
from mdmsim.estimators.convex.gradient import gammas
from mdmsim.paper import drawing
from mdmsim.paper.claims import check_claims
from mdmsim.paper.complexity import SWEEPS, table_1, table_2
from mdmsim.report.plots.style import plotting, rendered, save
from mdmsim.report.plots.sweep import Sweep
from mdmsim.report.results import Results, tables_of
from mdmsim.report.summary import text_table
from mdmsim.report.tables.csv_files import write_csv
from mdmsim.report.tables.records import Record
from mdmsim.runner import run_config
from mdmsim.store.outputs import write_output

_QUICK_TRIALS = "trials=16"
_QUICK_SNRS = "snr_db=[9, 11, 13]"
_QUICK_SOLVERS = "estimators={kind: [projected_gradient, nesterov, admm], iterations: [20, 70]}"


def make_figures(out: Path, quick: bool, workers: int | None) -> str:
    """Write everything into `out`, and return the text that goes with it."""
    if quick and workers is None:
        workers = 1  # Starting more would take longer than the work.

    def simulate(name: str, *quick_settings: str) -> Results:
        config = read_config(bundled_configs()[name], list(quick_settings) if quick else [])
        return run_config(config, out / "runs" / name, workers, plots=False)

    fig4 = simulate("fig4", _QUICK_TRIALS)
    fig5 = simulate("fig5", _QUICK_TRIALS, _QUICK_SNRS)
    fig6 = simulate("fig6", _QUICK_TRIALS, _QUICK_SNRS)
    costs = simulate("cost", _QUICK_TRIALS, _QUICK_SOLVERS)
    print("Timing the solvers for Tables I and II.", file=sys.stderr)
    growth, cost = table_1(quick), table_2()
    claims = check_claims(fig4, fig5, fig6, growth, cost)
    momenta = [{"iteration": iteration, "gamma": gamma} for iteration, gamma in enumerate(islice(gammas(), 51))]

    tables = {
        "fig1": momenta,
        "fig4": fig4.ber,
        "fig5": fig5.ber,
        "fig5_penalty": fig5.penalty,
        "fig6": fig6.ber,
        "fig6_penalty": fig6.penalty,
        "table1": growth,
        "table2": cost,
        "penalty_vs_cost": _cost_records(costs),
        "claims": claims,
    }
    for name, records in tables.items():
        write_csv(out / f"{name}.csv", records)
    with plotting():
        save(rendered(drawing.momentum(momenta)), out / "fig1")
        save(rendered(drawing.convergence(fig4.ber)), out / "fig4")
        save(rendered(drawing.ber_curves(fig5.ber)), out / "fig5")
        save(rendered(drawing.ber_curves(fig6.ber)), out / "fig6")
        save(rendered(drawing.penalty_against_cost(costs)), out / "penalty_vs_cost")

    text = _text(growth, cost, claims, fig5.ber[0]["trials"])
    write_output(out / "tables.txt", f"{text}\n".encode(), rb"\ATable I: the stated order")
    return text


def _cost_records(results: Results) -> list[Record]:
    """Return the points of the plot of penalty against cost."""
    sweep = Sweep(tables_of(results))
    records = []
    for row in sweep.penalty:
        record = {column: row[column] for column in ("estimator", "iterations")}
        record["operations_per_estimate"] = sweep.result_near_target(row, "operations_per_estimate")
        records.append(record | {column: row[column] for column in ("penalty_db", "penalty_low", "penalty_high")})
    return records


def _text(growth: list[Record], cost: list[Record], claims: list[Record], trials: int) -> str:
    """Return the text that `mdmsim figures` prints: the paper's two tables, and the check of its claims."""
    lines = [
        "Table I: the stated order, and the measured exponents of growth (L = D)",
        _by_solver(growth),
        *(f"vs_{name}: fitted to {sweep.words}" for name, sweep in SWEEPS.items()),
        "",
        "Table II: one channel estimate at D = 6, N = 300",
        _by_solver(cost),
        "penalty_vs_cost.png shows the penalty that these operations buy, at other iteration counts too.",
        "",
        f"The paper's claims, on {trials} channels a point",
        text_table(list(claims[0]), [list(claim.values()) for claim in claims]),
    ]
    return "\n".join(lines)


def _by_solver(records: list[Record]) -> str:
    """Return a table with a column for each solver."""

    def rounded(cell: Any) -> Any:
        return f"{cell:.3g}" if isinstance(cell, float) else cell

    header, *rows = [[name, *(rounded(record[name]) for record in records)] for name in records[0]]
    return text_table(header, rows)
