import pytest

import mdmsim
from mdmsim.notes import info
from mdmsim.report.summary import summary
from tests.report.test_plots import grid, made_up

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (0.9, 1.1, "1.000 ±0.100"),
        (0.9, 1.8, "1.000 (0.900 to 1.800)"),
        (0.9, None, "1.000 (0.900 to ?)"),
        (None, None, "1.000 (no interval)"),
    ],
)
def test_a_penalty_never_stands_bare(low, high, text):
    results = made_up([{}])
    results.penalty[0].update(penalty_low=low, penalty_high=high)
    assert summary(results).endswith(text)


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [(0.98e-3, 1.02e-3, "±2.0%"), (1e-4, 4e-3, "(1.00e-04 to 4.00e-03)"), (None, None, "(no interval)")],
)
def test_a_lopsided_ber_shows_both_ends(low, high, text):
    results = made_up([{}], snrs=[11], ber_low=lambda _: low, ber_high=lambda _: high)
    results.penalty[0]["penalty_db"] = None
    assert f"1.000e-03 {text}" in summary(results)


def test_differences_and_outage_are_shown_and_an_ordinary_run_has_no_footnotes():
    config = {"snr_db": [9.5, 10, 10.5], "modes": 3, "estimators": ["admm", "perfect"], "target_ber": 1e-3}
    results = mdmsim.run(config | {"trials": 100, "outage": 0.05})
    header, first, second = summary(results).splitlines()
    assert header.split()[-2:] == ["difference", "outage"]
    assert first.endswith(f"{results.penalty[0]['outage_penalty_db']:.3f}")
    assert f"{results.penalty[1]['difference_db']:.4f} ±" in second
    assert len(summary(mdmsim.run(config | {"trials": 32})).splitlines()) == 3
    assert len(summary(mdmsim.run(config | {"trials": 32, "snr_db": 10})).splitlines()) == 3


def test_an_empty_penalty_says_why():
    text = summary(mdmsim.run({"snr_db": [9.5, 10.5], "trials": 16}))
    assert text.splitlines()[1].endswith("[1]")
    assert text.splitlines()[2].startswith("[1] The BER is still above the target at 10.5 dB, so add snr_db")
    assert "No penalty at 0.001: The BER is still above" in summary(mdmsim.run({"snr_db": [5, 6], "trials": 16}))


def test_like_remarks_share_a_footnote():
    results = made_up(grid(modes=range(2, 100)))
    for row in results._source.penalty:
        row["_notes"] = [info("above_target", f"add snr_db {row['modes']}")]
    assert summary(results).splitlines()[61:] == [
        "These are each estimator's best rows: 60 of 98. penalty.csv has all.",
        "[1] For example: add snr_db 2",
    ]
