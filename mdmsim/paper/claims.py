"""Each numerical claim of the paper, beside what was just measured.

A limit holds or fails. A rough figure agrees if it is within a factor of two, and an exponent if it is within 0.5.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mdmsim.paper.complexity import SWEEPS
from mdmsim.paper.drawing import NAMES
from mdmsim.report.results import Results
from mdmsim.report.tables.records import Record, values_of

# The paper's words for the iterations that each solver needs, with the number that they are taken to mean.
_STATED_ITERATIONS = {"projected_gradient": ("about 50", 50), "nesterov": ("about 10", 10), "admm": ("a few", 3)}


class _Claim(NamedTuple):
    """A row of `claims.csv`."""

    where: str
    claim: str
    paper: str
    measured: str
    verdict: str
    conditions: str


def check_claims(fig4: Results, fig5: Results, fig6: Results, growth: list[Record], cost: list[Record]) -> list[Record]:
    """Return the rows of `claims.csv`. `growth` and `cost` are the rows of Tables I and II."""
    claims = [*_penalty_claims(fig5, fig6), *_effort_claims(fig4, cost), *_growth_claims(growth)]
    return [claim._asdict() for claim in claims]


def settling_iteration(records: list[Record]) -> int:
    """Return the iteration from which the BER stays within 10 % of its final value."""
    final_ber = max(records, key=lambda record: record["iterations"])["ber"]
    unsettled = [int(record["iterations"]) for record in records if abs(record["ber"] / final_ber - 1) > 0.1]
    return 1 + max(unsettled, default=0)


def _size(record: Record) -> str:
    return f"D = {record['modes']}, N = {record['training_length']}"


def _worst_penalty(results: Results, estimators: Iterable[str]) -> float:
    return float(max(record["penalty_db"] for record in results.penalty if record["estimator"] in estimators))


def _penalty_conditions(results: Results) -> str:
    targets = " and ".join(f"{target:g}" for target in values_of(results.penalty, "target_ber"))
    return f"{_size(results.penalty[0])}, no loss, the paper's iterations; the worst at BER {targets}"


def _limit(where: str, claim: str, most_db: float, results: Results, estimators: Iterable[str] = NAMES) -> _Claim:
    worst_db = _worst_penalty(results, estimators)
    verdict = "holds" if worst_db < most_db else "fails"
    return _Claim(where, claim, f"< {most_db:g} dB", f"{worst_db:.3f} dB", verdict, _penalty_conditions(results))


def _verdict(measured: float, least: float, most: float) -> str:
    if measured < least:
        return "lower here"
    if measured > most:
        return "higher here"
    return "agrees"


def _rough_figure(where: str, claim: str, words: str, stated: float, measured: float, conditions: str) -> _Claim:
    verdict = _verdict(measured, stated / 2, 2 * stated)
    return _Claim(where, claim, words, f"{measured:.3g}", verdict, f"{conditions}; agrees within a factor of 2")


def _penalty_claims(fig5: Results, fig6: Results) -> Iterator[_Claim]:
    yield _limit("Abstract", "penalty with precoding", 0.2, fig5)
    yield _limit("Abstract", "penalty with equalization", 0.6, fig6)
    yield _limit("Fig. 5", "penalty with precoding", 0.3, fig5)
    yield _limit("Fig. 6", "penalty of the gradient methods", 0.6, fig6, ["projected_gradient", "nesterov"])
    yield _limit("Fig. 6", "penalty of ADMM", 0.8, fig6, ["admm"])
    excess_db = _worst_penalty(fig5, NAMES) - _worst_penalty(fig5, ["interior_point"])
    verdict = "agrees" if excess_db < 0.05 else "fails"
    conditions = f"{_penalty_conditions(fig5)}; agrees below 0.05 dB"
    yield _Claim("Fig. 5", "penalty above interior point", "very close", f"{excess_db:.3f} dB", verdict, conditions)


def _effort_claims(fig4: Results, cost: list[Record]) -> Iterator[_Claim]:
    """Yield the paper's claims on iterations and operations, each beside what the simulation gives."""
    iterations: dict[str, float] = {}
    settling = f"{_size(fig4.ber[0])}, {fig4.ber[0]['snr_db']:g} dB; BER within 10 % of its last"
    for solver, (words, stated) in _STATED_ITERATIONS.items():
        iterations[solver] = settling_iteration([record for record in fig4.ber if record["estimator"] == solver])
        claim = f"iterations to converge, {NAMES[solver]}"
        yield _rough_figure("Fig. 4", claim, words, stated, iterations[solver], settling)

    gflops: dict[str, float] = {}
    counting = "D = 6, N = 300, the paper's iterations; counted operations"
    for record in cost:
        solver = record["solver"]
        gflops[solver] = record["counted_operations_per_second_1ms"] / 1e9
        stated = record["paper_operations_per_second_1ms"] / 1e9
        claim = f"Gflop/s at 1 ms, {NAMES[solver]}"
        yield _rough_figure("Table II", claim, f"about {stated:g}", stated, gflops[solver], counting)

    for effort, by_solver, conditions in (("iterations", iterations, settling), ("operations", gflops, counting)):
        cheapest = min(by_solver, key=by_solver.__getitem__)
        verdict = "holds" if cheapest == "admm" else "fails"
        yield _Claim("Abstract", f"fewest {effort}", "ADMM", NAMES[cheapest], verdict, conditions)


def _growth_claims(growth: list[Record]) -> Iterator[_Claim]:
    for sweep, qualifier in (("D", ""), ("D_at_N_50D", ", at N = 50 D")):
        steepest = max(record[f"solve_operations_vs_{sweep}"] for record in growth)
        claim = f"operations grow as (unknowns)^2{qualifier}"
        conditions = f"{SWEEPS[sweep].words}, the paper's iterations; the steepest solver; agrees within 0.5"
        yield _Claim("Abstract", claim, "D^4", f"D^{steepest:g}", _verdict(steepest, 3.5, 4.5), conditions)
