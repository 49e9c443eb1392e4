import pandas as pd
import pytest

from mdmsim.paper.claims import check_claims
from mdmsim.report.results import Results


def test_quick_figures_and_claims_that_can_fail(cli, tmp_path):
    code, text, _ = cli("figures", "--quick", "--workers", 1)
    out = tmp_path / "figures"
    assert code == 0
    assert text == (out / "tables.txt").read_text()
    for name in ("fig1", "fig4", "fig5", "fig6", "penalty_vs_cost"):
        assert (out / f"{name}.png").read_bytes()[:4] == b"\x89PNG"
        assert (out / f"{name}.pdf").read_bytes()[:4] == b"%PDF"
    claims = pd.read_csv(out / "claims.csv")
    assert list(claims) == ["where", "claim", "paper", "measured", "verdict", "conditions"]
    assert "fails" not in set(claims.verdict)
    assert all(conditions.startswith("D = ") and conditions in text for conditions in claims.conditions)
    assert set(pd.read_csv(out / "fig6.csv").estimator) == {"projected_gradient", "nesterov", "admm", "interior_point"}
    growth, cost = (pd.read_csv(out / f"table{number}.csv") for number in (1, 2))
    assert list(growth.iteration_operations_vs_N) == pytest.approx([0, 0, 0], abs=0.15)
    # Forming the normal equations costs N D^4, so a training that grows with D makes every solver steeper.
    assert all(growth.solve_operations_vs_D_at_N_50D > growth.solve_operations_vs_D)
    assert cost.counted_operations_per_second_1ms.is_monotonic_decreasing
    # The plot beside Table II counts the same operations as the table does.
    plotted = pd.read_csv(out / "penalty_vs_cost.csv").set_index(["estimator", "iterations"]).operations_per_estimate
    assert 1000 * plotted["projected_gradient", 70] == pytest.approx(
        cost.counted_operations_per_second_1ms[0], rel=0.05
    )

    def records(name):
        return pd.read_csv(out / f"{name}.csv").to_dict("records")

    worse = Results([], [row | {"penalty_db": row["penalty_db"] + 0.5} for row in records("fig6_penalty")])
    claims = check_claims(Results(records("fig4"), []), worse, worse, records("table1"), records("table2"))
    assert [claim["verdict"] for claim in claims[:5]] == ["fails"] * 4 + ["holds"]
