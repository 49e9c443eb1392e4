"""The methods that work by matrix products alone, against the lifted ones and against theory."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import i0e, i1e

import mdmsim
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex import alternating, maximum_likelihood, stopping, unitary_ml
from mdmsim.estimators.nonconvex.gauss_newton import FreeRows, fit_from
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.nonconvex.message_passing import MessagePassing
from mdmsim.estimators.nonconvex.messages import from_readings
from mdmsim.estimators.nonconvex.unitary_ml import UnitaryMl, misfit
from mdmsim.estimators.nonconvex.unitary_model import mixing
from mdmsim.estimators.nonconvex.whitening import whitened
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import haar
from mdmsim.kernels.normals import complex_normals
from mdmsim.kernels.square_law.intensities import intensities_of
from mdmsim.kernels.square_law.quartic import lowest_points
from mdmsim.link.transmitter.training import Sparse
from tests.oracles import gaussian, link, row_error

ROW_WISE = ["maximum_likelihood", "message_passing"]
MODES = 12


def lift_always(monkeypatch):
    monkeypatch.setattr(maximum_likelihood, "_lifts", lambda modes, length: True)
    monkeypatch.setattr(unitary_ml, "_MOST_LIFTED", 99)


def training(rng, kind, length):
    if kind == "sparse":
        return Sparse().draw(rng, 3, length, MODES)
    inputs = gaussian(rng, 3, length, MODES)
    lossy = inputs * np.geomspace(1.7, 0.17, MODES) @ haar(rng, 3, MODES)
    return {"gaussian": inputs, "phase_only": inputs / abs(inputs), "lossy": lossy}[kind]


@pytest.mark.parametrize(("method", "combined"), [(MaximumLikelihood, False), (UnitaryMl, False), (UnitaryMl, True)])
@pytest.mark.parametrize(
    ("kind", "per_mode", "snr_db"),
    [("gaussian", 20, 5), ("gaussian", 6, 15), ("phase_only", 8, 11), ("lossy", 20, 20), ("sparse", 10, 11)],
)
def test_the_fit_is_the_lifted_one(rng, monkeypatch, method, combined, kind, per_mode, snr_db):
    inputs, rows = training(rng, kind, per_mode * MODES), mixing(MODES, combined) @ haar(rng, 3, MODES)
    clean = abs(inputs @ rows.swapaxes(1, 2)) ** 2
    intensities = clean + 10 ** (-snr_db / 20) * rng.normal(size=clean.shape)
    found = method().estimate(inputs, intensities)
    lift_always(monkeypatch)
    lifted = method(iterations="converged").estimate(inputs, intensities)
    assert 0 < np.mean(row_error(found, lifted) ** 2) < 2e-3 * np.mean(row_error(lifted, rows) ** 2)


@pytest.mark.parametrize(("method", "modes", "length"), [(MaximumLikelihood, 8, 80), (UnitaryMl, 8, 32)])
def test_the_smallest_links_that_lift_nothing_lose_no_accuracy(rng, monkeypatch, method, modes, length):
    channels, inputs, intensities = link(rng, 12, modes, length, sigma=0.28)

    def errors():
        fits = method().estimate(inputs, intensities), method().refit(inputs, intensities, channels)
        return [np.mean(row_error(fit, channels) ** 2) for fit in fits]

    unlifted = errors()
    lift_always(monkeypatch)
    assert unlifted != errors() == pytest.approx(unlifted, rel=0.01)


@pytest.mark.parametrize("kind", [*ROW_WISE, "unitary_ml"])
def test_noiseless_rows_are_exact_to_single_precision(rng, kind):
    channels, inputs, intensities = link(rng, 1, 70, 560)
    assert row_error(mdmsim.estimate(inputs, intensities, kind), channels).max() < 3e-6


@pytest.mark.parametrize(("kind", "share"), [("maximum_likelihood", 1), ("unitary_ml", 0.5)])
def test_a_large_link_reaches_its_bound(rng, kind, share):
    channels, inputs, intensities = link(rng, 1, 72, 3600, sigma=0.3)
    powers = abs(channels[0] @ np.linalg.inv(mdmsim.estimate(inputs[0], intensities[0], kind))) ** 2
    assert powers.sum() / powers.trace() - 1 == pytest.approx(share * 71 * 0.3**2 / 3600, rel=0.12)


@pytest.mark.parametrize("kind", ROW_WISE)
def test_three_measurements_per_input_suffice(rng, kind):
    rows, inputs = gaussian(rng, 32, 128) / np.sqrt(128), np.exp(2j * np.pi * rng.random((384, 128)))
    found = mdmsim.estimate(inputs, rng.poisson(2000 * abs(inputs @ rows.T) ** 2) / 2000, kind)
    assert row_error(found, rows).max() < 0.07


@pytest.mark.parametrize("kind", ROW_WISE)
def test_weak_coupling_under_phase_only_training(rng, kind):
    rows, inputs = np.eye(16) + 0.01 * gaussian(rng, 16, 16), np.exp(2j * np.pi * rng.random((160, 16)))
    assert row_error(mdmsim.estimate(inputs, abs(inputs @ rows.T) ** 2, kind), rows).max() < 1e-3


@pytest.mark.parametrize("snr_db", [5, 11, 25])
def test_message_passing_needs_no_noise_level(rng, snr_db):
    channels, inputs, intensities = link(rng, 2, 24, 192, sigma=10 ** (-snr_db / 20))
    best = fit_from(FreeRows(), channels, inputs, intensities, 30)
    errors = [np.mean(row_error(fit, channels) ** 2) for fit in (MessagePassing().estimate(inputs, intensities), best)]
    assert 10 * np.log10(errors[0] / errors[1]) < 0.8


@pytest.mark.parametrize("kind", ROW_WISE)
@pytest.mark.parametrize(("field", "power"), [(1e100, 1e-100), (1e-100, 1e100)])
def test_a_row_depends_on_nothing_but_its_own_readings(rng, kind, field, power):
    _, inputs, intensities = link(rng, 1, MODES, 150, sigma=0.1)
    found = mdmsim.estimate(inputs, intensities, kind)
    gains, losses = np.array([1, 1e-60, 0]), np.geomspace(1, 1e-6, MODES)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        few = mdmsim.estimate(field * inputs * losses, power * intensities[..., :3] * gains, kind)
    few *= field * losses / power**0.5
    assert row_error(few[:, :2] / gains[:2, None] ** 0.5, found[:, :2]).max() < 1e-4
    assert not few[:, 2].any()


@pytest.mark.parametrize("modes", [4, MODES])
@pytest.mark.parametrize("kind", [*ROW_WISE, "unitary_ml", "alternating_minimization"])
def test_each_trial_converges_by_itself(rng, monkeypatch, kind, modes):
    _, inputs, intensities = link(rng, 3, modes, 10 * modes, sigma=0.0)
    intensities += np.array([0.0, 0.03, 0.3])[:, None, None] * rng.normal(size=intensities.shape)
    model = ESTIMATORS.built_in[kind]
    together = model(iterations="converged").solve(KnownInputs(inputs), intensities)
    assert not together.unconverged.any()
    assert row_error(together.matrices, model(iterations=1000).estimate(inputs, intensities)).max() < 2e-3
    for trial in ([0], [2]):
        alone = model(iterations="converged").solve(KnownInputs(inputs[trial]), intensities[trial])
        assert np.array_equal(alone.matrices, together.matrices[trial])
        assert alone.iterations == together.iterations[trial]

    for module in (stopping, unitary_ml):
        monkeypatch.setattr(module, "CAP", 1)
    with pytest.warns(mdmsim.ModelWarning, match="had not converged at its cap of iterations, on 1 of 1"):
        mdmsim.estimate(inputs[0], intensities[0], kind, iterations="converged")


@pytest.mark.parametrize("method", [MaximumLikelihood, MessagePassing, UnitaryMl])
def test_refits_work_memory_and_their_forecast(rng, method):
    channels, inputs, intensities = link(rng, 1, 48, 960, sigma=0.2)
    found = method().estimate(inputs, intensities)
    refit = method().refit(inputs, intensities, channels)
    assert misfit(inputs, intensities, refit) < 1.0001 * misfit(inputs, intensities, found)
    assert row_error(refit, found).max() < 0.06
    tracemalloc.start()
    with operations.counting() as counter:
        method().estimate(inputs, intensities)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < 8 * method().memory(48, 960) / peak < 2
    assert 15 < counter.operations / (8 * 960 * 48 * 48) < 80  # products


def test_inputs_are_whitened_once(rng):
    known = KnownInputs(training(rng, "lossy", 100))
    white = known.inputs @ whitened(known).basis.swapaxes(1, 2)
    np.testing.assert_allclose(white.conj().swapaxes(1, 2) @ white / 100, np.tile(np.eye(MODES), (3, 1, 1)), atol=1e-12)
    assert whitened(known) is whitened(known)


def test_alternating_minimization_starts_many_rows_in_pieces(rng, monkeypatch):
    _, inputs, intensities = link(rng, 2, 5, 60, sigma=0.1)
    whole = alternating.AlternatingMinimization(iterations=1).estimate(inputs, intensities)
    monkeypatch.setattr(alternating, "_MOST_LIFTED", 50)
    assert (
        row_error(alternating.AlternatingMinimization(iterations=1).estimate(inputs, intensities), whole).max() < 1e-6
    )


def test_the_readings_message_is_the_rician_posterior(rng):
    beliefs, readings, v, sigma = gaussian(rng, 200), rng.exponential(size=200) - 0.1, 0.05, 0.2
    a = np.sqrt(np.maximum(readings, 0))
    w = sigma**2 / (a**2 + abs(readings) + sigma)
    g, kappa = v / (v + w), 2 * a * abs(beliefs) / (v + w)
    ratio = i1e(kappa) / i0e(kappa)
    kept = np.mean(g**2 * a**2 * (1 - ratio**2) + g * w) / v
    expected = beliefs * (1 - g + g * a * ratio / abs(beliefs) - kept) / (1 - kept)
    told, planar = np.empty((1, 400), np.float32), np.float32([[*beliefs.real, *beliefs.imag]])
    results = from_readings(np.float32([readings]), np.arange(1), planar, *np.array([[v], [sigma], [0.99]]), told)
    np.testing.assert_allclose(told[0, :200] + 1j * told[0, 200:], expected, atol=0.01)
    assert results[0][0] == pytest.approx(v * kept / (1 - kept), rel=0.01)


def test_the_line_search_finds_a_minimum_of_each_quartic(rng):
    quartics = rng.normal(size=(200, 4)) * 10 ** rng.uniform(-2, 2, (200, 4))
    quartics[:, 0], quartics[:, 3] = -abs(quartics[:, 0]), abs(quartics[:, 3])
    for row, step, gain in zip(quartics, *lowest_points(quartics), strict=True):
        cost = np.polynomial.Polynomial([0, *row])
        assert gain == pytest.approx(-cost(step))
        assert cost(step) < min(0, cost(0.99 * step), cost(1.01 * step))


def test_large_draws_and_intensities_are_those_of_their_definitions(rng):
    unitary, drawn = haar(np.random.default_rng(1), 2, 70), complex_normals(np.random.default_rng(1), 2, 70, 70)
    np.testing.assert_allclose(np.linalg.cholesky(drawn @ drawn.conj().swapaxes(1, 2)) @ unitary, drawn, atol=1e-8)
    inputs = gaussian(rng, 2, 600, 70)
    np.testing.assert_allclose(intensities_of(inputs, unitary[:, :9]), abs(inputs @ unitary[:, :9].swapaxes(1, 2)) ** 2)
