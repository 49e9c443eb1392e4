"""Each numerical claim of the paper, beside what was just measured."""

from mdmsim.paper.complexity import SWEEPS
from mdmsim.paper.drawing import NAMES
from mdmsim.report.results import Results
from mdmsim.report.tables.records import Record, values_of


def settling_iteration(records: list[Record]) -> int:
    """The iteration from which the BER stays within 10 % of its final value."""
    final = max(records, key=lambda record: record["iterations"])["ber"]
    return 1 + max((int(r["iterations"]) for r in records if abs(r["ber"] / final - 1) > 0.1), default=0)


def _worst_penalty(results: Results, *estimators: str) -> float:
    return float(max(record["penalty_db"] for record in results.penalty if record["estimator"] in estimators))


def _size(record: Record) -> str:
    return f"D = {record['modes']}, N = {record['training_length']}"


def _worst_of(results: Results) -> str:
    targets = " and ".join(f"{target:g}" for target in values_of(results.penalty, "target_ber"))
    return f"{_size(results.penalty[0])}, no loss, the paper's iterations; the worst at BER {targets}"


def check_claims(fig4: Results, fig5: Results, fig6: Results, growth: list[Record], cost: list[Record]) -> list[Record]:
    """A limit holds or fails. A rough figure agrees if it is within a factor of two, and an exponent within 0.5."""
    claims: list[Record] = []

    def add(*cells: str) -> None:
        claims.append(dict(zip(("where", "claim", "paper", "measured", "verdict", "conditions"), cells, strict=True)))

    def limit(where: str, claim: str, most: float, results: Results, *estimators: str) -> None:
        found = _worst_penalty(results, *(estimators or NAMES))
        add(where, claim, f"< {most:g} dB", f"{found:.3f} dB", "holds" if found < most else "fails", _worst_of(results))

    def rough(where: str, claim: str, paper: str, stated: float, found: float, conditions: str) -> None:
        verdict = "lower here" if found < stated / 2 else "higher here" if found > 2 * stated else "agrees"
        add(where, claim, paper, f"{found:.3g}", verdict, f"{conditions}; agrees within a factor of 2")

    limit("Abstract", "penalty with precoding", 0.2, fig5)
    limit("Abstract", "penalty with equalization", 0.6, fig6)
    limit("Fig. 5", "penalty with precoding", 0.3, fig5)
    limit("Fig. 6", "penalty of the gradient methods", 0.6, fig6, "projected_gradient", "nesterov")
    limit("Fig. 6", "penalty of ADMM", 0.8, fig6, "admm")
    excess = _worst_penalty(fig5, *NAMES) - _worst_penalty(fig5, "interior_point")
    verdict, conditions = "agrees" if excess < 0.05 else "fails", f"{_worst_of(fig5)}; agrees below 0.05 dB"
    add("Fig. 5", "penalty above interior point", "very close", f"{excess:.3f} dB", verdict, conditions)

    settled = {name: settling_iteration([r for r in fig4.ber if r["estimator"] == name]) for name in NAMES}
    settling = f"{_size(fig4.ber[0])}, {fig4.ber[0]['snr_db']:g} dB; BER within 10 % of its last"
    for name, paper, stated in zip(NAMES, ("about 50", "about 10", "a few"), (50, 10, 3), strict=True):
        rough("Fig. 4", f"iterations to converge, {NAMES[name]}", paper, stated, settled[name], settling)
    counted = {record["solver"]: record["counted_operations_per_second_1ms"] / 1e9 for record in cost}
    counting = "D = 6, N = 300, the paper's iterations; counted operations"
    for record in cost:
        name, stated = record["solver"], record["paper_operations_per_second_1ms"] / 1e9
        rough("Table II", f"Gflop/s at 1 ms, {NAMES[name]}", f"about {stated:g}", stated, counted[name], counting)
    for what, values, conditions in (("iterations", settled, settling), ("operations", counted, counting)):
        least = min(values, key=values.__getitem__)
        add("Abstract", f"fewest {what}", "ADMM", NAMES[least], "holds" if least == "admm" else "fails", conditions)
    for sweep, suffix in (("D", ""), ("D_at_N_50D", ", at N = 50 D")):
        steepest = max(record[f"solve_operations_vs_{sweep}"] for record in growth)
        verdict = "agrees" if abs(steepest - 4) <= 0.5 else "lower here" if steepest < 4 else "higher here"
        conditions = f"{SWEEPS[sweep][0]}, the paper's iterations; the steepest solver; agrees within 0.5"
        add("Abstract", f"operations grow as (unknowns)^2{suffix}", "D^4", f"D^{steepest:g}", verdict, conditions)
    return claims
