"""`power_dbm` with a `receiver`, against formulas in amperes, a peer library's counts, and runs that state an SNR."""

import re

import numpy as np
import pytest
import yaml
from scipy.constants import elementary_charge
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import norm

import mdmsim
from mdmsim.report.summary import summary

pytestmark = [pytest.mark.usefixtures("no_plots"), pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")]
QUIET = {"noise_pa_per_rthz": 0.7, "bandwidth_ghz": 10, "responsivity_a_per_w": 0.8}  # shot noise matters here
ALONE = {"modes": 1, "estimators": "perfect", "trials": 2, "target_ber": 1e-3}
SMALL = {"modes": 3, "training": {"length": 40}, "trials": 8, "target_ber": 1e-3, "receiver": QUIET}


def in_amperes(power_dbm, noise_pa_per_rthz, bandwidth_ghz, responsivity_a_per_w):
    """The mean current, the thermal variance, and the shot variance at the mean current."""
    current, bandwidth = responsivity_a_per_w * 1e-3 * 10 ** (power_dbm / 10), 1e9 * bandwidth_ghz
    return current, (1e-12 * noise_pa_per_rthz) ** 2 * bandwidth, 2 * elementary_charge * current * bandwidth


def on_off_ber(power_dbm, receiver, threshold="mean"):
    current, thermal, shot = in_amperes(power_dbm, **receiver)

    def at(share):
        return (
            norm.sf(share * current / thermal**0.5) + norm.sf((2 - share) * current / (thermal + 2 * shot) ** 0.5)
        ) / 2

    return at(1) if threshold == "mean" else minimize_scalar(at, bounds=(0, 1.1), options={"xatol": 1e-8}).fun


def as_snr(power_dbm, receiver):
    current, thermal, shot = in_amperes(power_dbm, **receiver)
    return {"snr_db": 10 * np.log10(current**2 / thermal), "shot_noise": shot / thermal}


@pytest.mark.parametrize("threshold", ["mean", "optimal"])
@pytest.mark.parametrize("seed", range(4))
def test_one_mode_has_the_ber_and_the_sensitivity_of_theory(seed, threshold):
    drawn = 10 ** np.random.default_rng(seed).uniform([-1.5, 0, -1], [1.5, 2, 0.5])
    receiver = dict(zip(QUIET, drawn.tolist(), strict=True))
    results = mdmsim.run(ALONE | {"power_dbm": "auto", "receiver": receiver, "threshold": threshold})
    for row in results.ber:
        assert row["power_dbm"] % 0.25 == 0
        assert row["snr_db"] == pytest.approx(as_snr(row["power_dbm"], receiver)["snr_db"])
        assert [row["ber"], row["ber_ideal"]] == pytest.approx(
            [on_off_ber(row["power_dbm"], receiver, threshold)] * 2, 1e-3
        )
    needed = brentq(lambda power: on_off_ber(power, receiver, threshold) - 1e-3, -60, 0)
    (row,) = results.penalty
    assert (row["sensitivity_dbm"], row["power_penalty_db"]) == pytest.approx((needed, 0), abs=1e-3)
    assert row["required_snr_db"] == pytest.approx(as_snr(needed, receiver)["snr_db"], abs=2e-3)


@pytest.mark.parametrize("tally", ["analytic", {"kind": "counted", "symbols": 500_000}])
@pytest.mark.parametrize(
    ("density", "power_dbm", "more", "counted"),
    [
        (18.15, -21, {}, 2.92e-3),
        (18.15, -16, {"modulation": "pam4"}, 1.48e-3),
        (1.815, -30, {}, 4.74e-4),
        (1.815, -30, {"threshold": "optimal"}, 4.36e-4),
        (1.815, -25, {"modulation": "pam4"}, 6.09e-4),
    ],
)
def test_it_agrees_with_the_errors_that_opticommpy_counts(density, power_dbm, more, counted, tally):
    """Those are from version 0.11's photodiode: 1 A/W, 25 GHz, no filter and 4 million symbols."""
    (row,) = mdmsim.run(
        ALONE | more | {"power_dbm": power_dbm, "receiver": {"noise_pa_per_rthz": density}, "tally": tally}
    ).ber
    assert abs(row["ber"] - counted) < 3 * np.sqrt(counted * (1 / 4e6 + 1 / (row["bits"] or np.inf)))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"modulation": "pam4", "threshold": "optimal", "compensation": "optical_equalizer"},
        {"tally": {"kind": "counted", "symbols": 2000}, "refinement": {"symbols": 100}},
        {
            "waveform": {"symbol_rate_gbd": 12},
            "channel": {"kind": "fibre", "length_km": 1, "delays_ps_per_km": [0, 9, 20]},
        },
        {"drift": {"coherence_time_ms": 50, "steps": 2}},
        {
            "setup": "self_configuration",
            "mesh": {"layout": "triangular"},
            "compensation": "optical_equalizer",
            "estimators": "perfect",
        },
        {"drift": {"coherence_time_ms": 50}, "tracking": {"symbols_per_ms": 2000}, "compensation": "optical_precoder"},
    ],
    ids=lambda more: "-".join(more),
)
def test_each_power_is_the_run_at_its_own_snr_and_shot_noise(more):
    for row in mdmsim.run(SMALL | more | {"power_dbm": [-36, -33]}).ber:
        (twin,) = mdmsim.run(SMALL | more | {"receiver": "none"} | as_snr(row["power_dbm"], QUIET)).ber
        for column in ("ber", "ber_ideal", "crosstalk_db", "bound_free_db"):
            assert row[column] == (twin[column] and pytest.approx(twin[column], 1e-4)), column


def test_the_training_has_the_shot_noise_of_the_power_that_gives_its_snr():
    strong = as_snr(-28, QUIET)
    apart = mdmsim.simulate(SMALL | {"power_dbm": -36, "training_snr_db": strong["snr_db"]})
    assert apart.intensities == pytest.approx(mdmsim.simulate(SMALL | {"receiver": "none"} | strong).intensities)


def test_the_power_penalty_is_the_distance_between_two_sensitivities():
    trained, perfect = mdmsim.run(SMALL | {"power_dbm": "auto", "estimators": ["admm", "perfect"]}).penalty
    assert trained["power_penalty_db"] == pytest.approx(
        trained["sensitivity_dbm"] - perfect["sensitivity_dbm"], abs=1e-6
    )
    assert trained["penalty_db"] == 2 * trained["power_penalty_db"] > 0.4
    assert trained["sensitivity_low"] < trained["sensitivity_dbm"] < trained["sensitivity_high"]
    assert trained["sensitivity_high"] - trained["sensitivity_low"] == pytest.approx(
        (trained["penalty_high"] - trained["penalty_low"]) / 2
    )


def test_a_run_that_states_an_snr_gains_only_the_required_snr():
    results = mdmsim.run(ALONE | {"snr_db": [9, 10]})
    assert results.penalty[0]["required_snr_db"] == pytest.approx(20 * np.log10(norm.isf(1e-3)))
    assert not [column for column in [*results.ber[0], *results.penalty[0]] if re.search("power|sensitivity", column)]


def test_a_plugin_may_have_a_parameter_called_power_dbm():
    class Launched(mdmsim.Channel):
        power_dbm: float = 0

        def draw(self, rng, trials, modes):
            return np.ones((trials, 1, 1), complex)

    config = ALONE | {"channel": {"kind": Launched, "power_dbm": [0, 3]}}
    assert [row["power_dbm"] for row in mdmsim.run(config | {"snr_db": [9, 10]}).penalty] == [0, 3]
    assert [row["channel_power_dbm"] for row in mdmsim.run(config | {"power_dbm": -20, "receiver": {}}).penalty] == [
        0,
        3,
    ]


@pytest.mark.parametrize("powers", [[-45, -44], [-20, -19], [-42, -30]])
def test_advice_names_powers_that_help(powers):
    results = mdmsim.run(SMALL | {"power_dbm": powers, "estimators": "admm"})
    note, needed = results.penalty[0]["note"], brentq(lambda power: on_off_ber(power, QUIET) - 1e-3, -60, 0)
    assert float(re.search(r"[Aa]dd power_dbm (?:around )?(-[\d.]+)", note)[1]) == pytest.approx(needed, abs=2)
    assert "dBm" in note and not re.search("(?i)snr", note + summary(results))


def test_plots_and_the_summary_lead_with_the_sensitivity():
    results = mdmsim.run(SMALL | {"power_dbm": "auto", "receiver": QUIET | {"noise_pa_per_rthz": [0.7, 2, 9]}})
    for name, column in {"sensitivity": "sensitivity_dbm", "penalty": "power_penalty_db"}.items():
        (axes,) = results.plot(f"{name}_vs_noise_pa_per_rthz").axes
        values = [row[column] for row in results.penalty]
        assert any(np.array_equal(line.get_ydata(), values) for line in axes.lines)
        assert all(f"{value:.3f}" in summary(results) for value in values)
    (axes,) = results.plot("ber").axes
    references = [line.get_ydata() for line in axes.lines if line.get_zorder() == 2.5]
    assert "dBm" in axes.get_xlabel() and len(references) == 3  # one for each receiver
    assert all((np.diff(line) < 0).all() for line in references)


def test_a_run_resumes_from_its_filled_config_and_on_other_workers(cli, tmp_path, computed):
    cases = [{"receiver": {"bandwidth_ghz": 5}}, {"modes": 2}]
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(SMALL | {"power_dbm": "auto", "cases": cases}))
    assert "power_dbm: auto adds" in cli("run", "a.yaml", "--dry-run")[1]
    assert cli("run", "a.yaml", "--out", "one", "--workers", 2)[0] == 0
    assert cli("run", "one/config.yaml", "--out", "two", "--workers", 1)[0] == 0 and computed
    computed.clear()
    assert cli("run", "two/config.yaml", "--out", "one", "--workers", 1)[0] == 0 and not computed
    assert mdmsim.load("one").penalty == mdmsim.load("two").penalty


@pytest.mark.parametrize("order", [1, -1])
def test_runs_are_compared_by_power_only_if_all_have_one(cli, tmp_path, order):
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(ALONE | {"snr_db": "auto"}))
    cli("run", "a.yaml", "--out", "snr", "--workers", 1)
    for name, density in {"loud": 18, "quiet": 2}.items():
        cli(
            "run",
            "a.yaml",
            "--out",
            name,
            "--workers",
            1,
            "--set",
            "power_dbm=auto",
            "--set",
            f"receiver.noise_pa_per_rthz={density}",
        )
    assert re.search(r"(?s)sensitivity_dbm.*loud .* -20\.5.*quiet .* -29\.9", cli("report", "loud", "quiet")[1])
    assert "penalty_db at" in cli("report", *["snr", "loud"][::order], "--out", "mixed")[1]
    header, *rows = (line.split(",") for line in (tmp_path / "mixed/penalty.csv").read_text().splitlines())
    assert [bool(row[header.index("sensitivity_dbm")]) for row in rows] == [False, True][::order]


@pytest.mark.parametrize(("rate", "words"), [(25, None), (50, "1.4 dB too good"), (10, "2.1 dB too poor")])
def test_a_filter_and_a_noise_bandwidth_that_disagree_are_noted(rate, words):
    config = ALONE | {"power_dbm": -20, "receiver": {"bandwidth_ghz": 20}, "waveform": {"symbol_rate_gbd": rate}}
    note = mdmsim.run(config).ber[0]["note"]
    assert words in note if words else "GHz" not in note


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"power_dbm": -20}, "power_dbm: A power needs a receiver.*noise_pa_per_rthz"),
        ({"power_dbm": -20, "receiver": ["none", {}]}, "needs a receiver"),
        ({"receiver": {}}, "power_dbm: This key is missing"),
        ({"snr_db": 10, "receiver": {}}, "receiver: A receiver goes with power_dbm"),
        ({"power_dbm": -20, "receiver": {}, "snr_db": 10}, "snr_db: This value follows from.*Remove it"),
        ({"power_dbm": -20, "receiver": {}, "shot_noise": 0}, "shot_noise: This value follows from.*Remove it"),
        ({"power_dbm": [-20, -90], "receiver": {}}, "-90 dBm is out of .* between -75 and"),
        ({"power_dbm": "-20 dBm", "receiver": {}}, "Write -20"),
        ({"power_dbm": ["auto"], "receiver": {}}, "Write `power_dbm: auto`"),
        ({"cases": [{"snr_db": 10}, {"power_dbm": -20, "receiver": {}}]}, "Give all cases the same key"),
    ],
)
def test_a_wrong_pairing_is_refused_with_its_mend(config, words):
    with pytest.raises(mdmsim.InputError, match=words):
        mdmsim.run(config)


@pytest.mark.filterwarnings("ignore:shot noise rules")
def test_a_count_of_few_photons_is_doubted_only_where_shot_noise_rules():
    """At 25 GHz a sample holds 12 electrons at −40 dBm, and 125 at −30 dBm."""
    config = {"power_dbm": [-40, -30], "receiver": {"noise_pa_per_rthz": [0.01, 18]}, "estimators": "perfect"}
    rows = mdmsim.run(config | {"modes": 1, "trials": 1}).ber
    doubted = [(row["power_dbm"], row["noise_pa_per_rthz"]) for row in rows if "not Gaussian" in (row["note"] or "")]
    assert doubted == [(-40, 0.01)]
