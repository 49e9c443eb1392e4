import itertools
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex

import mdmsim
from mdmsim.config.columns import BER_COLUMNS, PENALTY_COLUMNS
from mdmsim.config.loading import read_config
from mdmsim.report.plots.catalogue import charts
from mdmsim.report.plots.files import write_plots
from mdmsim.report.results import results_of
from mdmsim.report.tables.assembly import Tables, tabulate
from mdmsim.report.tables.run import Run
from mdmsim.sweep.plan import make_plan

# Under an older matplotlib, pyparsing's warnings of deprecation are UserWarnings too.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::DeprecationWarning", "ignore::mdmsim.ModelWarning"
)


def run(**config):
    return mdmsim.run({"trials": 4, "target_ber": 1e-3} | config)


def made_up(curves, snrs=(9, 12), **cells):
    """Tables of any shape, with no simulation. The penalty of curve k is k + 1."""
    usual = {"estimator": "admm", "iterations": 5, "compensation": "none", "modes": 6, "training_length": 300}
    usual |= {key: None for curve in curves for key in curve if key not in usual and key != "_update_method"}
    keys = [usual | curve for curve in curves]
    hidden = {"_notes": [], "_update_method": None}
    point = dict.fromkeys(BER_COLUMNS) | {"trials": 1, "ber": 1e-3, "ber_ideal": 1e-4, "crosstalk_db": -20}
    ber = [
        own | {"snr_db": snr_db} | point | {column: of(own) for column, of in cells.items()}
        for own in keys
        for snr_db in snrs
    ]
    empty = dict.fromkeys(PENALTY_COLUMNS) | {"target_ber": 1e-3}
    penalty = [own | empty | {"penalty_db": k + 1.0} for k, own in enumerate(keys)]
    return results_of(Tables(*([row | hidden | row for row in rows] for rows in (ber, penalty))))


def grid(**axes):
    return [dict(zip(axes, cells, strict=True)) for cells in itertools.product(*axes.values())]


def written(results):
    return {name for name, chart in charts(results._source).items() if chart.written}


def legend(figure):
    return [" ".join(text.get_text().split()) for text in figure.legends[0].get_texts()]


def title(figure):
    return " ".join(figure.get_suptitle().split())


def curves(axes):
    return [line.get_xydata().tolist() for line in axes.lines if 1.9 < line.get_zorder() <= 2]


def test_several_axes_become_curves_and_panels():
    results = run(snr_db=[9, 12], modes=[2, 3, 4], estimators=["admm", "perfect"])
    assert written(results) == {
        *("ber", "crosstalk", "difference"),
        *("penalty_vs_modes", "crosstalk_vs_modes", "operations_vs_modes"),
    }
    figure = results.plot("penalty_vs_modes")
    assert legend(figure)[:2] == ["ADMM", "Perfect estimate"]
    assert curves(figure.axes[0])[0] == [[row["modes"], row["penalty_db"]] for row in results.penalty[:3]]
    figure = results.plot("difference")
    assert curves(figure.axes[0]) == [[[row["modes"], row["difference_db"]] for row in results.penalty[3:]]]
    ends = [segment[:, 1].tolist() for segment in figure.axes[0].collections[0].get_segments()]
    assert ends == [[row["difference_low"], row["difference_high"]] for row in results.penalty[3:]]
    assert "Compared with ADMM, 5 iterations" in title(figure)
    assert "no crosstalk (Perfect estimate)" in title(results.plot("crosstalk"))


def test_a_bound_is_drawn_only_beside_curves_that_it_binds():
    free, unitary = "Cramér-Rao bound, free rows", "Cramér-Rao bound, unitary"

    def bounds(**config):
        return [name for name in legend(run(snr_db=[9, 12], modes=2, **config).plot("crosstalk")) if "bound" in name]

    assert bounds(estimators=[{"kind": "admm", "label": "mine"}]) == [free, unitary]
    assert bounds(estimators=["unitary_ml"]) == bounds(compensation="optical_precoder") == [unitary]
    assert bounds(estimators=["admm", "unitary_ml"]) == [f"{free} (not for Unitary ML)", unitary]


def test_a_long_axis_becomes_a_colour_scale_with_every_curve_on_it():
    results = made_up(grid(iterations=range(1, 101), modes=[4, 6]), snrs=range(13))
    assert written(results) == {"ber", "crosstalk", "penalty_vs_iterations", "ber_vs_iterations"}
    *panels, scale = results.plot("ber").axes
    assert [len(curves(axes)) for axes in panels] == [100, 100]
    assert (scale.get_ylabel(), scale.get_ylim()) == ("Iterations", pytest.approx((1, 100)))


def test_a_figure_of_a_journals_column_keeps_its_size():
    with matplotlib.rc_context({"figure.figsize": (3.4, 2.6), "font.size": 9}):
        figure = made_up(grid(estimator=["projected_gradient", "nesterov", "admm"])).plot()
    figure.draw_without_rendering()
    assert figure.get_size_inches().tolist() == [3.4, 2.6]
    assert figure.axes[0].get_position().height > 0.4
    assert not figure.legends[0].get_window_extent().overlaps(figure.axes[0].get_tightbbox())


def test_what_does_not_fit_is_named():
    figure = made_up(grid(iterations=range(1, 21), mdl_db=range(18))).plot("ber")
    assert len(figure.axes) == 16 + 1
    assert "Only 16 of 18 values of MDL" in title(figure)


def test_values_that_change_together_make_one_curve():
    results = made_up([{"modes": modes, "training_length": 4 * modes**2} for modes in (2, 4, 8)])
    assert [name for name in charts(results._source) if name.startswith("penalty_vs")] == ["penalty_vs_modes"]
    figure = results.plot("penalty_vs_modes")
    assert curves(figure.axes[0]) == [[[2, 1], [4, 2], [8, 3]]]
    assert "Along each curve, N varies" in title(figure)


def test_each_symbol_rate_has_a_curve_along_its_own_lengths():
    results = made_up([{"length_km": k / rate, "symbol_rate_gbd": rate} for rate in (10, 25) for k in (1, 3)])
    figure = results.plot("penalty_vs_length_km")
    assert curves(figure.axes[0]) == [[[0.1, 1], [0.3, 2]], [[0.04, 3], [0.12, 4]]]
    assert legend(figure)[:2] == ["symbol rate = 10 GBd", "symbol rate = 25 GBd"]


def test_retraining_and_tracking_each_have_a_curve_against_operations():
    cases = [
        *grid(update_interval_ms=[0.1, 1]),
        *grid(update_interval_ms=[100], symbols_per_ms=[3, 7], _update_method=["tracking"]),
    ]
    results = made_up(
        [case | link for link in grid(compensation=["a", "b"]) for case in cases],
        operations_per_second=lambda row: row["symbols_per_ms"] or 1 / row["update_interval_ms"],
    )
    assert written(results) == {"ber", "crosstalk", "penalty_vs_operations"}
    figure = results.plot("penalty_vs_operations")
    assert curves(figure.axes[0]) == [[[1, 2], [10, 1]], [[3, 3], [7, 4]], [[1, 6], [10, 5]], [[3, 7], [7, 8]]]
    assert legend(figure)[:4] == ["a", "b", "retraining", "tracking"]


def test_crosstalk_against_time_follows_the_law_of_drift():
    drift = {"coherence_time_ms": 1000, "update_interval_ms": [2, 8], "steps": 4}
    (line,) = run(snr_db=10, estimators="perfect", drift=drift, trials=64).plot("crosstalk_vs_time").axes[0].lines
    assert list(line.get_xdata()) == [1, 3, 5, 7]
    assert line.get_ydata() == pytest.approx(10 * np.log10(5 / 6 * 2 * np.array([1, 3, 5, 7]) / 1000), abs=0.3)


def test_trackers_come_in_order_of_their_rates_and_a_fibre_without_smoothness_is_brownian():
    drift = {"coherence_time_ms": 1000, "smoothness_ms": [0, 5], "steps": 2}
    results = run(snr_db=10, modes=2, drift=drift, tracking={"symbols_per_ms": [900, 100]}, trials=1)
    names = legend(results.plot("crosstalk_vs_time"))
    assert names[:4] == ["Brownian motion", "smoothness = 5 ms", *(f"tracking {n} symbols per ms" for n in (100, 900))]


def test_converged_is_a_level_line_and_its_iterations_are_plotted():
    results = run(snr_db="auto", modes=[2, 6], estimators=[{"kind": "nesterov", "iterations": [20, 40, "converged"]}])
    assert "Level line: converged" in legend(results.plot("penalty_vs_iterations"))
    fixed, _, converged = curves(results.plot("iterations_vs_modes").axes[0])
    assert fixed == [[2, 20], [6, 20]]
    assert all(any((r["modes"], r["iterations_used"]) == (x, y) for r in results.ber) for x, y in converged)


def test_the_outage_lies_on_the_distribution():
    results = run(snr_db=[9, 10, 11], modes=2, trials=200, outage=0.05)
    line, mark = results.plot("outage").axes[0].lines[:2]
    assert mark.get_xydata().tolist() == [[results.penalty[0]["outage_penalty_db"], 0.05]]
    assert np.interp(0.05, *line.get_data()[::-1]) == pytest.approx(mark.get_xdata()[0], rel=0.05)


def test_points_in_doubt_are_marked():
    figure = run(snr_db=[9, 12], estimators=["admm", {"kind": "nesterov", "iterations": 3}]).plot("ber")
    assert any(name.startswith("In doubt") and "not converged" in name for name in legend(figure))
    assert not any("doubt" in name for name in legend(run(snr_db=[9, 10], trials=32).plot("ber")))


def test_points_without_errors_are_drawn_as_bounds():
    results = run(snr_db=[24, 26], tally={"kind": "counted", "symbols": 100})
    (axes,) = results.plot().axes
    (bounds,) = [line for line in axes.lines if line.get_marker() == "v"]
    assert list(bounds.get_ydata()) == [row["ber_high"] for row in results.ber]
    assert axes.get_ylim()[0] < bounds.get_ydata()[0] < axes.get_ylim()[1]


def test_labels_are_not_read_as_mathematics_or_hidden():
    figure = made_up(grid(estimator=[r"$\oops{$", "_mine"])).plot()
    figure.draw_without_rendering()
    assert legend(figure)[:2] == [r"\$\oops{\$", "_mine"]


@pytest.mark.parametrize("seed", range(6))
def test_any_sweep_draws_every_row_or_says_what_it_leaves_out(seed):
    rng = np.random.default_rng(seed)
    axes = {"estimator": ["a", "b", "c"], "modes": range(2, 14), "iterations": [1, 5, "converged"], "seed": [1, 2]}
    rows = grid(**{name: axes[name] for name in rng.permutation(list(axes))[:3]}, extinction_db=[3, np.inf])
    results = made_up([rows[k] for k in sorted(rng.permutation(len(rows))[: rng.integers(1, 30)])])
    for name in [name for name in charts(results._source) if name.startswith("penalty")][:2]:
        figure = results.plot(name)
        drawn = {y for axes in figure.axes for line in axes.lines for y in line.get_ydata()}
        assert drawn == {row["penalty_db"] for row in results.penalty} or "are shown" in title(figure)


def test_a_figure_follows_the_users_style_and_changes_nothing():
    results = made_up(grid(estimator=["a", "b"]))
    style = {"axes.prop_cycle": "cycler(color='gm')", "figure.figsize": (3.5, 3), "lines.linewidth": 3, "font.size": 7}
    with matplotlib.rc_context(style | {"text.color": "yellow", "lines.markersize": 11}):
        before = repr(sorted(dict.items(matplotlib.rcParams)))
        figure = results.plot()
        assert repr(sorted(dict.items(matplotlib.rcParams))) == before
    first, second, ideal, _ = figure.axes[0].lines
    assert [to_hex(line.get_color()) for line in (first, second, ideal)] == ["#008000", "#bf00bf", "#ffff00"]
    assert (first.get_linewidth(), first.get_markersize(), figure.axes[0].xaxis.label.get_size()) == (3, 11, 7)
    assert figure.get_size_inches().tolist() == [3.5, 3]
    assert len(figure.legends) + bool(figure.axes[0].get_legend()) == 1
    assert figure._repr_png_()[:4] == b"\x89PNG"
    with pytest.raises(mdmsim.InputError, match=r"no plot 'bre'\. The plots are ber, crosstalk, penalty"):
        results.plot("bre")


def test_a_figure_joins_pyplot_only_when_it_is_shown(monkeypatch):
    from matplotlib import pyplot

    shown, figure = [], made_up([{}]).plot()
    size = figure.get_size_inches().tolist()
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda: shown.append([pyplot.figure(n) for n in pyplot.get_fignums()]))
    assert not pyplot.get_fignums()
    figure.show()
    figure.show()
    pyplot.close("all")
    figure.show()
    pyplot.close("all")
    assert (shown, figure.get_size_inches().tolist()) == ([[figure]] * 3, size)


def test_files_ignore_the_users_style_and_backend(tmp_path):
    mdmsim.run({"snr_db": [9, 11], "trials": 2}, tmp_path / "run")
    (tmp_path / "matplotlibrc").write_text(
        "font.family: serif\nsavefig.bbox: tight\naxes.facecolor: k\nxtick.top: True"
    )
    command = [sys.executable, "-m", "mdmsim", "report", "run"]
    before = {path: path.read_bytes() for path in (tmp_path / "run").glob("*.p*")}
    for path in before:
        path.unlink()
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "not_installed"}, check=True)
    assert len(before) == 4
    assert before == {path: path.read_bytes() for path in before}


def test_the_report_imports_matplotlib_in_one_place():
    package = Path(mdmsim.__file__).parent
    sources = [*package.glob("report/**/*.py"), *package.glob("paper/*.py")]
    direct = [p.name for p in sources if any(f"{w} matplotlib" in p.read_text("utf-8") for w in ("\nfrom", "import"))]
    assert direct == ["library.py"]


def test_a_run_with_nothing_finished_has_nothing_to_plot(tmp_path):
    layout = make_plan(read_config({"snr_db": [9, 11], "modes": [2, 3]})).layout
    assert write_plots(tabulate(Run(layout, layout.empty_running_totals())), tmp_path) == []


def test_one_point_plots_and_only_our_own_stale_plots_go(tmp_path):
    mdmsim.run({"snr_db": 40, "trials": 1, "estimators": ["perfect"]}, tmp_path)
    unnamed = (tmp_path / "ber.pdf").read_bytes().replace(b" [ber]", b"")  # as release 0.2 signed it
    (tmp_path / "penalty_vs_modes.pdf").write_bytes(unnamed)
    (tmp_path / "penalty.png").write_bytes(b"the user's own")
    mdmsim.run({"snr_db": 10, "trials": 2}, tmp_path)
    names = {path.name for path in tmp_path.glob("*.p*")}
    assert names == {"ber.png", "ber.pdf", "penalty.png"}
