"""Selecting rows, choosing panels and colours, and what a figure then says about itself."""

import copy
import io
import pickle
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import mdmsim
from mdmsim.notes import doubt, info
from tests.report.test_plots import curves, grid, legend, made_up, run, title, written

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
SOLVERS = ["projected_gradient", "nesterov", "admm"]
COLUMN = {"figure.figsize": (3.5, 2.6), "font.size": 8}


def sweep():
    rows = grid(estimator=SOLVERS, iterations=[1, 2, 5, 10, 20, 30, 100], modes=[2, 4, 8, 16])
    return made_up(rows, ber=lambda row: 1e-4 * row["modes"] * (1 + SOLVERS.index(row["estimator"])))


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def test_selected_rows_alone_are_drawn_at_the_size_of_the_style():
    with matplotlib.rc_context(COLUMN):
        figure = sweep().plot("ber", iterations=30, modes=[2, 8], panels="modes", colour="estimator")
    assert titles(figure) == ["D = 2", "D = 8"]
    assert [curve[0][1] for curve in curves(figure.axes[1])] == pytest.approx([8e-4, 16e-4, 24e-4])
    assert "Selected: 30 iterations; D = 2 and 8." in title(figure)
    assert figure.get_size_inches().tolist() == [3.5, 2.6]


def test_a_figure_that_does_not_fit_grows_only_in_height():
    with matplotlib.rc_context(COLUMN):
        width, height = sweep().plot("penalty_vs_iterations").get_size_inches()
    assert width == 3.5
    assert height > 2.6


def test_the_panels_and_the_colours_can_change_places():
    figure = sweep().plot("ber", iterations=30, panels="estimator", colour="modes")
    assert titles(figure) == ["Projected gradient", "Nesterov", "ADMM"]
    assert legend(figure)[:4] == ["D = 2", "D = 4", "D = 8", "D = 16"]
    assert len(sweep().plot("ber", iterations=30, modes=[2, 4], panels=[]).axes) == 1


def test_by_default_the_modes_make_the_panels_and_the_ticks_stand_at_the_swept_values():
    results = made_up(grid(estimator=SOLVERS, iterations=[3, 30], modes=[2, 4, 8, 16]))
    assert titles(results.plot("ber")) == ["D = 2", "D = 4", "D = 8", "D = 16"]
    assert list(results.plot("penalty_vs_modes").axes[0].get_xticks()) == [2, 4, 8, 16]


def test_what_a_choice_of_panels_leaves_no_room_for_is_named():
    assert "Only 3 of 7 values of iterations are shown" in title(sweep().plot("ber", panels="modes"))


def test_a_column_of_either_table_selects_in_both():
    results = made_up(grid(modes=[2, 4, 8]), ber=lambda row: 1e-4 * row["modes"])
    assert curves(results.plot("ber", penalty_db=[1, 3]).axes[0]) == [[[9, y], [12, y]] for y in (2e-4, 8e-4)]
    assert curves(results.plot("penalty_vs_modes", ber=[2e-4, 4e-4]).axes[0]) == [[[2, 1], [4, 2]]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mode": 2}, "no column 'mode'; did you mean 'modes'"),
        ({"color": "modes"}, "did you mean the option 'colour'"),
        ({"modes": [2, 3]}, "No row has modes = 3. That column holds 2, 4, 8, 16."),
        ({"modes": []}, "is empty"),
        ({"modes": 2, "penalty_db": 2}, "No row has modes = 2 and penalty_db = 2 at once"),
        ({"panels": "mode"}, "cannot make the panels of 'ber'. Choose from estimator, iterations"),
        ({"colour": "snr_db"}, "horizontal axis"),
        ({"colour": "modes", "panels": "modes"}, "both"),
        ({"panels": 2}, "must be a column's name"),
    ],
)
def test_a_wrong_choice_is_refused_with_the_right_ones(arguments, message):
    with pytest.raises(mdmsim.InputError, match=message):
        sweep().plot("ber", **arguments)


def test_the_command_selects_rows_and_leaves_the_runs_own_files_alone(cli, monkeypatch):
    asked = []
    monkeypatch.setattr("mdmsim.report.folder.write_plots", lambda *arguments: asked.append(arguments[-1]) or [])
    mdmsim.run({"snr_db": [9, 11], "modes": [2, 3, 4], "estimators": ["admm", "perfect"], "trials": 2}, "a")
    before = Path("a/ber.csv").read_bytes()
    code, _, said = cli(
        "report", "a", "--where", "modes=2,4", "--where", "estimator=ADMM", "--panels", "modes", "--trials"
    )
    assert (code, str(Path("reports", "a")) in said, asked[-1].panels) == (0, True, ("modes",))
    for name in ("ber", "penalty", "timing", "trials"):
        table = pd.read_csv(f"reports/a/{name}.csv")
        assert (set(table.modes), set(table.estimator)) == ({2, 4}, {"admm"})
    for flags in (["--where", "modes=2", "--out", "a"], ["--where", "modes"], ["--colour", "mode"]):
        assert cli("report", "a", *flags)[0] == 2
    assert Path("a/ber.csv").read_bytes() == before


def test_a_ber_plot_shows_its_targets():
    (axes,) = run(snr_db=[5, 6], modes=2, target_ber=[1e-3, 1e-9]).plot("ber").axes
    levels = [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == ":"]
    assert levels == [1e-3, 1e-9]
    assert axes.get_ylim()[0] < 1e-9


def test_a_missed_target_is_marked_at_the_edge_that_it_lies_beyond():
    results = made_up(grid(modes=[2, 3, 4, 5, 6]))
    for index, code in ((0, "below_target"), (3, "floor"), (4, "not_run")):
        results.penalty[index]["penalty_db"] = None
        results._source.penalty[index]["_notes"] = [info(code, "")]
    figure = results.plot("penalty_vs_modes")
    figure.draw_without_rendering()
    (axes,) = figure.axes
    marks = {line.get_marker(): line for line in axes.lines}
    for marker, modes, height in (("v", 2, 0), ("^", 5, 1)):
        (pixels,) = marks[marker].get_transform().transform(marks[marker].get_xydata())
        assert axes.transData.inverted().transform(pixels)[0] == pytest.approx(modes)
        assert axes.transAxes.inverted().transform(pixels)[1] == pytest.approx(height, abs=0.03)
    assert "Misses the target" in legend(figure)
    assert "Not shown: 1 of 5 points" in title(figure)


def test_the_legend_shows_a_level_line_as_one():
    figure = made_up([{"estimator": "perfect", "iterations": None}, *grid(iterations=[1, 2])]).plot(
        "penalty_vs_iterations"
    )
    level, curve = figure.legends[0].legend_handles[:2]
    (drawn,) = [line for line in figure.axes[0].lines if list(line.get_ydata()) == [1, 1]]
    for look in ("marker", "alpha", "linewidth", "color"):
        assert matplotlib.artist.get(level, look) == matplotlib.artist.get(drawn, look)
    assert (level.get_marker(), curve.get_marker()) == ("", "s")


def test_curves_that_coincide_differ_in_size_and_dashes_and_others_do_not():
    def looks(bers):
        figure = made_up(grid(estimator=SOLVERS), ber=lambda row: bers[SOLVERS.index(row["estimator"])]).plot()
        drawn = [(line.get_markersize(), line.is_dashed()) for line in figure.axes[0].lines[:3]]
        assert drawn == [(line.get_markersize(), line.is_dashed()) for line in figure.legends[0].legend_handles[:3]]
        return drawn

    assert looks([1e-2, 1e-3, 1e-4]) == [(6, False)] * 3
    first, apart, covering = looks([1e-2, 1e-4, 1.01e-2])
    assert (first, apart) == ((6, False), (6, False))
    assert covering[0] > 8
    assert covering[1]


def doubted(figure):
    return [y for line in figure.axes[0].lines if line.get_zorder() == 1.5 for y in line.get_ydata()]


@pytest.mark.parametrize("change", ["sort", "remove", "copy", "relabel", "pickle"])
def test_a_doubt_stays_with_its_row(change):
    results = made_up(grid(estimator=SOLVERS), ber=lambda row: 10.0 ** -(2 + SOLVERS.index(row["estimator"])))
    for row in results._source.ber[:2]:
        row["_notes"] = [doubt("not_converged", "")]
    if change == "pickle":
        results = pickle.loads(pickle.dumps(results))
    if change in ("relabel", "pickle"):
        for row in results.ber + results.penalty:
            row["estimator"] = row["estimator"].upper()
    results.ber.sort(key=lambda row: row["ber"])
    if change == "remove":
        del results.ber[:2]
    if change == "copy":
        results.ber[:] = copy.deepcopy(results.ber)
    assert doubted(results.plot()) == [1e-2, 1e-2]
    assert results.plot("penalty").axes


@pytest.mark.filterwarnings("error")
def test_a_character_that_the_font_lacks_comes_from_another_font():
    figure = made_up(grid(estimator=["𝒜", "b"])).plot()  # DejaVu Sans lacks it, and matplotlib's STIX has it.
    figure.savefig(io.BytesIO(), format="png")
    assert len(figure.legends[0].get_texts()[0].get_fontfamily()) == 2


def test_a_character_that_no_font_has_is_named_once(tmp_path):
    label = "\U00018b00"  # Hardly any font has the Khitan script.
    with pytest.warns(mdmsim.ModelWarning) as caught:
        mdmsim.run({"snr_db": 10, "modes": 2, "trials": 2, "estimators": {"kind": "admm", "label": label}}, tmp_path)
    assert [label in str(warning.message) and "boxes" in str(warning.message) for warning in caught].count(True) == 1


def test_four_estimators_on_four_sizes_of_link_are_all_shown():
    results = made_up(grid(estimator=[*SOLVERS, "mine"], iterations=[1, 2, 5, 10, 20], modes=[2, 4, 8, 16]))
    figure = results.plot("ber")
    assert sum(len(curves(axes)) for axes in figure.axes) == 80


def test_panels_stand_in_ascending_order_and_each_has_a_title():
    results = made_up(grid(estimator=SOLVERS, mdl_db=[None, 3, 1, 2]))
    first, *others = titles(results.plot("ber", panels="mdl_db"))
    assert first.startswith("no ")
    assert [name.split()[-2] for name in others] == ["1", "2", "3"]


def test_scattered_times_do_not_shuffle_the_points_of_a_curve():
    results = made_up(grid(iterations=[1, 2, 5]))
    for row, seconds in zip(results._source.penalty, [2e-3, 1e-3, 3e-3], strict=True):
        row["_seconds"] = seconds
    assert curves(results.plot("penalty_vs_cost").axes[0]) == [[[2e-3, 1], [1e-3, 2], [3e-3, 3]]]


def test_a_legend_in_a_column_covers_no_curve():
    with matplotlib.rc_context(COLUMN):
        figure = sweep().plot("ber", estimator="admm", modes=8)
        figure.draw_without_rendering()
    assert figure.get_size_inches().tolist() == [3.5, 2.6]
    assert not figure.legends[0].get_window_extent().overlaps(figure.axes[0].get_tightbbox())


def test_a_level_crosstalk_is_not_magnified():
    results = made_up(grid(modes=[2, 3]), crosstalk_db=lambda row: -30 + 0.01 * row["modes"])
    low, high = results.plot("crosstalk_vs_modes").axes[0].get_ylim()
    assert high - low == pytest.approx(3)


def test_a_single_point_is_saved_only_as_its_ber():
    assert written(made_up([{}], snrs=[9])) == {"ber"}


def test_a_reference_that_several_estimators_share_has_the_colour_of_none():
    results = made_up(grid(estimator=SOLVERS, modes=[2, 4]), ber_ideal=lambda row: 1e-5 * row["modes"])
    lines = results.plot("ber", panels=[], colour="estimator").axes[0].lines
    assert [line.get_color() for line in lines if line.get_zorder() == 2.5] == ["black", "black"]
