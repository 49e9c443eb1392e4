"""A lost lock is avoided where it can be, foreseen where it cannot, and counted when it happens."""

import numpy as np
import pytest

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.link.compensation.mesh import Mesh
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.modulation import Pam4
from mdmsim.sweep.plan import make_plan
from tests.link.control.tracking.oracle import crosstalk
from tests.link.control.tracking.tracked import EQUALIZER, PRECODER, fibres, leaky, track

SINGLE = {"groups": (1, 1, 1), "noise": Noise(11)}


def test_an_equalizer_keeps_the_phases_between_weakly_coupled_groups(monkeypatch):
    def run():
        return track(EQUALIZER, leaky(48, (1, 1, 1), -25), 5e3, 10, **SINGLE)

    transfers, tracked = run()
    assert (tracked.lost, tracked.notes) == (0, [])
    assert crosstalk(transfers).max() < 0.03
    monkeypatch.setattr("mdmsim.link.control.tracking.design._MOST_ADDED_DRIFT", 0.0)
    slipping = run()[1]
    assert slipping.lost > 0
    assert "output phases" in slipping.notes[0].text


@pytest.mark.parametrize(
    ("channels", "changes"),
    [
        (fibres(4, mdl_db=10), {}),
        (leaky(4, (2, 2), -6), {"groups": (2, 2), "processing": "per_group"}),
        (fibres(4), {"mesh": Mesh(phase_bits=3)}),
    ],
    ids=["loss", "leakage", "mesh"],
)
def test_the_crosstalk_of_a_still_fibre_is_no_lost_lock(channels, changes):
    transfers, tracked = track(EQUALIZER, channels, 3e4, 2, **changes)
    powers = abs(transfers) ** 2
    assert np.mean((powers.diagonal(0, 2, 3) / powers.sum(axis=3)).min(axis=2) < 0.8) > 0.3
    assert tracked.lost < 0.02


@pytest.mark.parametrize(
    ("kind", "channels", "safe", "risky", "changes"),
    [
        (PRECODER, fibres(16, 2), 8000, 1200, {}),
        (EQUALIZER, fibres(16), 8000, 1300, {}),
        (EQUALIZER, fibres(16), 1000, 250, {"tau": 0.5}),
        (PRECODER, fibres(8), 12000, 1800, {"modulation": Pam4(), "noise": Noise(19)}),
        (EQUALIZER, leaky(32, (1, 1, 1), -25), 4000, 600, SINGLE),
    ],
)
def test_the_warning_comes_before_the_lock_is_lost(kind, channels, safe, risky, changes):
    held, lost = (track(kind, channels, rate, 10, **changes)[1] for rate in (safe, risky))
    assert (held.lost, held.notes) == (0, [])
    assert 0 < lost.lost < 0.5
    assert [note.code for note in lost.notes] == ["lock_at_risk"]


@pytest.mark.parametrize("setup", ["probing", "self_configuration"])
@pytest.mark.parametrize("more", [{}, {"channel": {"groups": [1, 3]}, "processing": "per_group"}])
def test_an_equalizer_locks_after_a_setup_that_leaves_its_output_phases_open(setup, more):
    config = {"modes": 4, "snr_db": 10, "training_snr_db": 40, "compensation": "optical_equalizer", "trials": 8} | more
    config |= {"drift": {"coherence_time_ms": 10, "smoothness_ms": 5, "update_interval_ms": 5, "steps": 20}}
    config |= {"mesh": {"layout": "triangular", "settling_us": 1}, "tracking": {"symbols_per_ms": 3000}}
    trained, found = (crosstalk(mdmsim.simulate(config | {"setup": own}).end_to_end) for own in ("training", setup))
    assert found.mean() == pytest.approx(trained.mean(), rel=0.2)


def tracked_row(compensation="optical_equalizer", **changes):
    config = {"snr_db": 25, "training_snr_db": 40, "compensation": compensation, "trials": 8}
    config |= {"drift": {"coherence_time_ms": 10, "smoothness_ms": 5, "update_interval_ms": 20, "steps": 10}}
    config |= {"tracking": {"symbols_per_ms": 3e4, "pilots": True}, "tally": {"patterns": 8}}
    return mdmsim.run(config | changes).ber[0]


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
def test_an_equalizer_that_cannot_mix_as_little_as_the_groups_is_told_what_keeps_its_lock():
    weakly_coupled = {"channel": {"groups": [1, 2], "crosstalk_db": -35}, "setup": "probing"}
    weakly_coupled |= {"mesh": {"layout": "triangular", "splitter_error_rad": 0.05, "settling_us": 10}}
    lost = tracked_row(**weakly_coupled)
    assert lost["lost_share"] > 0
    assert "cannot mix as little" in lost["note"] and "Raise symbols_per_ms" not in lost["note"]
    bounded_precoder = {"compensation": "optical_precoder", "mesh": weakly_coupled["mesh"] | {"range_rad": 12.57}}
    for mend in ({"processing": "per_group"}, bounded_precoder):
        held = tracked_row(**weakly_coupled | mend)
        assert held["lost_share"] == 0 and "lock" not in (held["note"] or "")


@pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")
@pytest.mark.parametrize("setup", ["self_configuration", "probing"])
def test_a_raw_chip_cannot_be_tracked_and_its_row_says_so(setup):
    row = tracked_row(modes=4, setup=setup, mesh={"layout": "triangular", "phase_error_rad": 3}, trials=2)
    assert row["crosstalk_db"] > -5 and row["lost_share"] > 0.8
    assert "No setup learns" in row["note"] and "Raise symbols_per_ms" not in row["note"]


def test_a_tracker_that_expects_a_much_slower_fibre_is_warned_of():
    tracked = track(PRECODER, fibres(4), 1e4, 10, told={"assumed_coherence_time_ms": 1000})[1]
    assert tracked.lost > 0
    assert "remove assumed_coherence_time_ms, or" in tracked.notes[0].text


def test_the_lost_share_reaches_the_table_and_survives_a_resume(tmp_path):
    config = {"modes": 2, "snr_db": 10, "estimators": "perfect", "compensation": "optical_precoder", "trials": 70}
    config |= {"drift": {"coherence_time_ms": 1, "update_interval_ms": 5, "steps": 20}}
    config |= {"tracking": [None, {"symbols_per_ms": 600}, {"symbols_per_ms": 1e4}]}
    with pytest.warns(mdmsim.ModelWarning) as warned:
        fresh, resumed = (mdmsim.run(config, out=tmp_path).ber for _ in range(2))
    assert "may lose its lock" in str(warned[0].message)
    retrained, lost, held = resumed
    assert (retrained["lost_share"], held["lost_share"], held["note"]) == (None, 0, None)
    assert lost["lost_share"] == fresh[1]["lost_share"]
    assert "lost its lock in" in lost["note"]
    with pytest.warns(mdmsim.ModelWarning):
        powers = abs(mdmsim.simulate(config | {"tracking": {"symbols_per_ms": 600}}).end_to_end) ** 2
    assert lost["lost_share"] == pytest.approx(np.mean(powers[..., 0, 0] < 0.8))


@pytest.mark.parametrize(
    "name", ["tracking", "tracking_chip", "tracking_delay", "tracking_loss", "tracking_smoothness"]
)
def test_the_bundled_designs_raise_no_alarm(name):
    points = make_plan(read_config(name, ["snr_db=[9, 12]"])).points.values()
    assert any(point.tracking for point in points)
    assert not [note for point in points for note in point.notes]
