"""Slow, obvious trackers of on-off data, and Kalman's bound. They use nothing from the package.

`rate` is the tracked symbols in a coherence time. A tracker returns the crosstalk (updates, trials) that each
update's symbols met.
"""

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from scipy.stats import unitary_group

QUARTERS = np.array([1, 1j, -1, -1j])


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def exponential(generators):
    values, vectors = np.linalg.eigh(-1j * generators)
    return (vectors * np.exp(1j * values)[..., None, :]) @ adjoint(vectors)


def crosstalk(transfers):
    power = abs(transfers) ** 2
    return 1 - np.trace(power, 0, -2, -1) / power.sum(axis=(-2, -1))


def aged(times, smoothness):
    """The variance of a smooth walk, over that which a Brownian one gains in unit time."""
    return times - smoothness * (1 - np.exp(-times / smoothness))


def drifted(rng, channels, time):
    modes = channels.shape[-1]
    draws = rng.normal(size=channels.shape) + 1j * rng.normal(size=channels.shape)
    return exponential((draws - adjoint(draws)) * np.sqrt(time / (2 * modes))) @ channels


def decided(rng, transfers, symbols, sigma, phased=True):
    """The decided symbols x (trials, symbols, D) with their phases, and the residuals d − |x|²."""
    shape = len(transfers), symbols, transfers.shape[-1]
    phases = np.sqrt(2) * (rng.choice(QUARTERS, shape) if phased else np.ones(shape, complex))
    readings = abs(phases * rng.integers(2, size=shape) @ transfers.swapaxes(1, 2)) ** 2 + rng.normal(0, sigma, shape)
    return phases * (readings > 1), readings - 2 * (readings > 1)


def jacobian(symbols):
    """Of the intensities (..., D) by the real, then the imaginary parts of an anti-Hermitian E above its diagonal."""
    upper, lower = np.triu_indices(symbols.shape[-1], 1)
    beats = 2 * symbols[..., upper] * symbols[..., lower].conj()
    signs = np.eye(symbols.shape[-1])[:, upper] - np.eye(symbols.shape[-1])[:, lower]
    return np.concatenate([signs * beats.real[..., None, :], signs * beats.imag[..., None, :]], axis=-1)


def precoder(rng, trials, modes, rate, symbols, updates, sigma, phased=True):
    """Turn W by G − Gᴴ at the steady-state Kalman gain."""
    channels = unitary_group.rvs(modes, trials, rng)
    compensators, history = adjoint(channels), []
    drift, noise = 2 * symbols / rate / modes, sigma**2 / (2 * symbols)
    gain = 1 / (1 + noise / (drift / 2 + np.sqrt(drift**2 / 4 + drift * noise)))
    for _ in range(updates):
        channels = drifted(rng, channels, symbols / rate)
        history.append(crosstalk(channels @ compensators))
        data, residuals = decided(rng, channels @ compensators, symbols, sigma, phased)
        products = (residuals * data).swapaxes(1, 2) @ data.conj()
        compensators = compensators @ exponential(gain / (2 * symbols) * (adjoint(products) - products))
    return np.array(history)


def equalizer(rng, trials, modes, rate, symbols, updates, sigma, follow_phases=True):
    """An extended Kalman filter with a full covariance over all D² parameters of W H = Φ exp(E)."""
    channels = unitary_group.rvs(modes, trials, rng)
    compensators, history = adjoint(channels), []
    upper, lower = np.triu_indices(modes, 1)
    pairs, differences = len(upper), np.eye(modes)[upper] - np.eye(modes)[lower]
    drift = np.diag([1.0] * 2 * pairs + [2.0 * follow_phases] * modes) * symbols / rate / modes
    covariances, identity = np.zeros((trials, modes**2, modes**2)), np.eye(modes**2)
    for _ in range(updates):
        channels, covariances = drifted(rng, channels, symbols / rate), covariances + drift
        history.append(crosstalk(compensators @ channels))
        data, residuals = decided(rng, compensators @ channels, symbols, sigma)
        slopes = np.pad(jacobian(data).reshape(trials, -1, 2 * pairs), ((0, 0), (0, 0), (0, modes))) / sigma
        covariances = np.linalg.solve(identity + covariances @ adjoint(slopes) @ slopes, covariances)
        state = (covariances @ adjoint(slopes) @ residuals.reshape(trials, -1, 1))[..., 0] / sigma
        steps = np.zeros_like(channels)
        steps[:, upper, lower] = state[:, :pairs] + 1j * state[:, pairs : 2 * pairs]
        rephased = np.exp(-1j * state[:, 2 * pairs :, None]) * compensators
        compensators = exponential(adjoint(steps) - steps) @ rephased
        # What remains of E after a step C is E − C exp(−i (φ_l − φ_k)).
        transition = np.tile(identity, (trials, 1, 1))
        transition[:, :pairs, 2 * pairs :] = -state[:, pairs : 2 * pairs, None] * differences
        transition[:, pairs : 2 * pairs, 2 * pairs :] = state[:, :pairs, None] * differences
        covariances = transition @ covariances @ adjoint(transition)
    return np.array(history)


def kalman_bound(rng, modes, rate, sigma, symbols):
    """The mean crosstalk of the full Kalman filter that knows the data and corrects after every symbol."""
    drift = np.eye(modes * (modes - 1)) / (rate * modes)
    covariance, history = drift * sigma * np.sqrt(rate * modes) / 2, []
    for slopes in jacobian(
        np.sqrt(2) * rng.integers(2, size=(symbols, modes)) * rng.choice(QUARTERS, (symbols, modes))
    ):
        covariance = np.linalg.inv(np.linalg.inv(covariance + drift) + slopes.T @ slopes / sigma**2)
        history.append(2 * np.trace(covariance + drift) / modes)
    return np.mean(history[symbols // 5 :])


def smooth_kalman(drift, smoothness, noise, delay):
    """The mean error of a Kalman filter on a position and its velocity, whose prediction is held for an update.

    Time is in updates. The steps' covariances come from Van Loan's exponential.
    """
    motion, kicks = np.array([[0, 1], [0, -1 / smoothness]]), np.diag([0, drift / smoothness**2])

    def step(time):
        both = expm(time * np.block([[-motion, kicks], [np.zeros((2, 2)), motion.T]]))
        return both[2:, 2:].T, both[2:, 2:].T @ both[:2, 2:]

    prior = solve_discrete_are(step(1)[0].T, np.eye(2, 1), step(1)[1] / noise, np.eye(1)) * noise
    ahead, added = step(1 + delay)
    error = (ahead @ (prior - np.outer(prior[0], prior[0]) / (prior[0, 0] + noise)) @ ahead.T + added)[0, 0]
    return error + drift / (2 * smoothness) / 12
