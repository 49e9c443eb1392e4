import pytest

import mdmsim
from mdmsim.config.loading import load
from mdmsim.report import plots
from mdmsim.report.curves import Run
from mdmsim.report.tables import tabulate
from mdmsim.sweep.plan import make_plan

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::mdmsim.ModelWarning")


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Runs a config and returns its figures by name, laid out but not saved."""
    figures = {}

    def keep(figure, stem):
        figure.draw_without_rendering()
        figures[stem.name] = figure
        return []

    monkeypatch.setattr(plots, "save", keep)

    def run(**config):
        if config:
            figures["results"] = mdmsim.run({"trials": 4} | config, tmp_path)
        return figures

    return run


def legend(figure):
    return [text.get_text().strip() for text in figure.legends[0].get_texts()]


def test_several_axes_become_curves_and_panels(drawn):
    figures = drawn(snr_db=[9, 12], modes=[2, 3, 4], estimators=["admm", "perfect"], target_ber=1e-3)
    assert set(figures) == {"results", "ber", "crosstalk", "ber_vs_modes", "crosstalk_vs_modes", "penalty_vs_modes"}
    assert legend(figures["penalty_vs_modes"]) == ["admm", "perfect"]
    shown = figures["penalty_vs_modes"].axes[0].lines[0].get_xydata().tolist()
    assert shown == [[row["modes"], row["penalty_db"]] for row in figures["results"].penalty[:3]]
    assert [axes.get_title() for axes in figures["crosstalk"].axes] == ["D = 2", "D = 3", "D = 4"]
    assert {"Cramér-Rao bound, free rows", "Cramér-Rao bound, unitary"} < set(legend(figures["crosstalk"]))


def test_points_without_errors_are_drawn_as_bounds(drawn):
    figures = drawn(snr_db=[24, 26], tally={"kind": "counted", "symbols": 100})
    (bounds,) = [line for line in figures["ber"].axes[0].lines if line.get_marker() == "v"]
    assert list(bounds.get_ydata()) == [row["ber_high"] for row in figures["results"].ber]
    low, high = figures["ber"].axes[0].get_ylim()
    assert low < bounds.get_ydata()[0] < high


def test_drift_shows_cost_beside_ber(drawn):
    figure = drawn(snr_db=11, drift={"coherence_time_ms": 1e4, "update_interval_ms": [1, 10]})[
        "ber_vs_update_interval_ms"
    ]
    assert [axes.get_ylabel() for axes in figure.axes] == ["Average BER", "Operations per second"]


def test_labels_are_not_read_as_mathematics_or_hidden(drawn):
    labelled = [{"kind": "admm", "label": r"$\oops{$"}, {"kind": "perfect", "label": "_mine"}]
    assert legend(drawn(snr_db=[9, 10], estimators=labelled)["ber"])[:2] == [r"\$\oops{\$", "_mine"]


def test_a_run_with_nothing_finished_still_plots(drawn, tmp_path):
    layout = make_plan(load({"snr_db": [9, 11], "modes": [2, 3]})).layout
    plots.write_plots(tabulate(Run(layout, layout.empty_accounts())), "x", tmp_path)
    assert "4 of 4 points unfinished" in drawn()["ber"].get_suptitle()


def test_one_point_plots_and_only_our_own_stale_plots_go(tmp_path):
    mdmsim.run({"snr_db": 40, "trials": 1, "estimators": ["perfect"]}, tmp_path)
    assert (tmp_path / "ber.png").read_bytes()[:4] == b"\x89PNG"
    (tmp_path / "ber.pdf").rename(tmp_path / "penalty_vs_modes.pdf")
    (tmp_path / "penalty.png").write_bytes(b"the user's own")
    mdmsim.run({"snr_db": 10, "trials": 2}, tmp_path)
    assert {path.name for path in tmp_path.glob("*.p*")} == {
        "ber.png",
        "ber.pdf",
        "crosstalk.png",
        "crosstalk.pdf",
        "penalty.png",
    }
