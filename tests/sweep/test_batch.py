from dataclasses import dataclass, replace

import numpy as np
import pytest

import mdmsim
from mdmsim.analysis.statistics import TrialStatistics
from mdmsim.config.parts import FROM_FILE, PARTS
from mdmsim.estimators import known_inputs
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.architectures import DigitalPrecoder, NoCompensation, OpticalEqualizer, OpticalPrecoder
from mdmsim.link.control.retrieval import Perfect
from mdmsim.link.pipeline.point import Point, stage
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.ber import Analytic, Counted
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.lasers import SharedLaser
from mdmsim.link.transmitter.training import Gaussian
from mdmsim.store.identity import Identities
from mdmsim.sweep.batch import run_block
from tests.every_field import changed, variants, with_part


def test_a_tally_does_not_depend_on_the_other_points(rng):
    points = [
        Point(
            Scene(modes=3), Noise(snr_db), estimator, compensation, tally=tally, drift=drift, training_snr_db=training
        )
        for snr_db in (6.0, 9.0)
        for estimator in (Admm(), Admm(iterations=2), Admm(rho=9), Nesterov(), Perfect())
        for compensation in (DigitalPrecoder(), OpticalEqualizer(), NoCompensation())
        for tally, drift in ((Analytic(), Drift()), (Counted(symbols=200), Drift(coherence_time_ms=90, steps=2)))
        for training in (None, 6.0)
    ]
    rng.shuffle(points)
    assert run_block(points, 0, 9) == [run_block([point], 0, 9)[0] for point in points]


SMALL = Point(
    Scene(training=Gaussian(length=40)),
    Noise(10.0),
    Admm(iterations=2),
    OpticalPrecoder(),
    drift=Drift(coherence_time_ms=900, update_interval_ms=20, steps=2),
    tally=Analytic(patterns=4),
)


def assert_together_as_alone(points):
    batches = {}
    for point in points:
        batches.setdefault(Identities().batch(point), []).append(point)
    for batch in batches.values():
        together = run_block(batch, 1, 1)
        assert all(isinstance(result, TrialStatistics) for result in together), together
        assert together == [run_block([point], 1, 1)[0] for point in batch]


@pytest.mark.parametrize("name", PARTS)
def test_every_field_of_every_component_gives_together_what_it_gives_alone(name):
    bases, points = [SMALL, replace(SMALL, estimator=Perfect())], []
    for model in set(PARTS[name].built_in.values()) - set(FROM_FILE):
        for parts in [own[:2] for _, own in variants(model)] or [[model()]]:
            tried = (with_part(base, name, part) for part in parts for base in bases)
            points += [point for point in tried if not point.objections()]
    assert points
    assert_together_as_alone([*bases, *points])


def test_every_plain_value_gives_together_what_it_gives_alone():
    base = replace(SMALL, training_snr_db=12.0)
    others = [own for own in changed(base) if (own.processing, own.threshold) == ("full", "mean")]
    assert any(own.noise.shot for own in others)
    assert_together_as_alone([base, *others, replace(base, threshold="optimal"), replace(base, training_snr_db=None)])


@pytest.mark.parametrize("declared_wrongly", [False, True])
def test_a_new_stage_cannot_inherit_another_points_estimate(declared_wrongly):
    class NoisyLaser(SharedLaser):
        phase_noise_rad: float = 0.0

        @property
        def coherence(self):
            return np.exp(-(self.phase_noise_rad**2))

        def phases(self, rng, shape):
            return np.exp(1j * rng.normal(0, self.phase_noise_rad, shape))

    @dataclass(frozen=True)
    class Grown(Point):
        lasers: SharedLaser = stage(NoisyLaser, after_estimate=declared_wrongly)  # noqa: RUF009

    points = [Grown(Scene(), Noise(11.0), Admm(), lasers=NoisyLaser(phase_noise_rad=rad)) for rad in (0, 0.3)]
    clean, noisy = run_block(points, 0, 4)
    assert noisy.crosstalk > 2 * clean.crosstalk
    assert [clean, noisy] == [run_block([point], 0, 4)[0] for point in points]


def test_sweeps_over_iterations_and_snr_share_their_work(monkeypatch):
    calls = []
    for owner, name in ((Cone, "project"), (known_inputs, "Cholesky")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real, name=name: calls.append(name) or real(*a))
    run_block([Point(Scene(), Noise(snr_db), Admm(iterations=k)) for snr_db in (8, 9, 10) for k in range(1, 21)], 1, 4)
    assert (calls.count("project"), calls.count("Cholesky")) == (3 * 20, 1)


def test_blocks_shrink_as_links_grow():
    assert [Scene(modes=modes).block_trials for modes in (2, 6, 12, 30, 110)] == [256, 64, 8, 1, 1]


def test_a_solver_that_stops_too_soon_is_reported():
    config = {"snr_db": 11, "modes": [6, 16], "estimators": ["projected_gradient"], "trials": 4}
    with pytest.warns(mdmsim.ModelWarning, match=r"\(modes=16\): The solver has not converged: 3 times the") as caught:
        small, large = mdmsim.run(config).ber
    assert len(caught) == 1
    assert small["convergence_gap_db"] < 0.5 < 3 < large["convergence_gap_db"]
