"""Each numerical claim of the paper, beside what was just measured."""

from mdmsim.paper.drawing import NAMES
from mdmsim.report.curves import Record
from mdmsim.report.tables import Results


def settling_iteration(records: list[Record]) -> int:
    """The iteration from which the BER stays within 10 % of its final value."""
    final = max(records, key=lambda record: record["iterations"])["ber"]
    return 1 + max((int(r["iterations"]) for r in records if abs(r["ber"] / final - 1) > 0.1), default=0)


def _worst_penalty(results: Results, *estimators: str) -> float:
    return float(max(record["penalty_db"] for record in results.penalty if record["estimator"] in estimators))


def check_claims(fig4: Results, fig5: Results, fig6: Results, growth: list[Record], cost: list[Record]) -> list[Record]:
    """A limit holds or fails. A rough figure agrees if it is within a factor of two."""
    claims: list[Record] = []

    def add(where: str, claim: str, paper: str, measured: str, verdict: str) -> None:
        claims.append({"where": where, "claim": claim, "paper": paper, "measured": measured, "verdict": verdict})

    def limit(where: str, claim: str, most: float, found: float) -> None:
        add(where, claim, f"< {most:g} dB", f"{found:.3f} dB", "holds" if found < most else "fails")

    def rough(where: str, claim: str, paper: str, stated: float, found: float) -> None:
        verdict = "lower here" if found < stated / 2 else "higher here" if found > 2 * stated else "agrees"
        add(where, claim, paper, f"{found:.3g}", verdict)

    precoding = _worst_penalty(fig5, *NAMES)
    limit("Abstract", "penalty with precoding", 0.2, precoding)
    limit("Abstract", "penalty with equalization", 0.6, _worst_penalty(fig6, *NAMES))
    limit("Fig. 5", "penalty with precoding", 0.3, precoding)
    limit("Fig. 6", "penalty of the gradient methods", 0.6, _worst_penalty(fig6, "projected_gradient", "nesterov"))
    limit("Fig. 6", "penalty of ADMM", 0.8, _worst_penalty(fig6, "admm"))
    excess = precoding - _worst_penalty(fig5, "interior_point")
    add(
        "Fig. 5",
        "penalty above interior point",
        "very close",
        f"{excess:.3f} dB",
        "agrees" if excess < 0.05 else "fails",
    )

    settled = {name: settling_iteration([r for r in fig4.ber if r["estimator"] == name]) for name in NAMES}
    for name, paper, stated in zip(NAMES, ("about 50", "about 10", "a few"), (50, 10, 3), strict=True):
        rough("Fig. 4", f"iterations to converge, {NAMES[name]}", paper, stated, settled[name])
    counted = {record["solver"]: record["counted_operations_per_second_1ms"] / 1e9 for record in cost}
    for record in cost:
        name, stated = record["solver"], record["paper_operations_per_second_1ms"] / 1e9
        rough("Table II", f"Gflop/s at 1 ms, {NAMES[name]}", f"about {stated:g}", stated, counted[name])
    for what, values in (("iterations", settled), ("operations", counted)):
        least = min(values, key=values.__getitem__)
        add("Abstract", f"fewest {what}", "ADMM", NAMES[least], "holds" if least == "admm" else "fails")
    steepest = max(record["solve_operations_vs_D"] for record in growth)
    verdict = "agrees" if abs(steepest - 4) <= 0.5 else "lower here" if steepest < 4 else "higher here"
    add("Abstract", "operations grow as (unknowns)^2", "D^4", f"D^{steepest:g}", verdict)
    return claims
