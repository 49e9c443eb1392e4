"""Slow, obvious versions that the tests compare with. They use nothing from the package."""

from itertools import product

import cvxpy as cp
import numpy as np
from scipy.stats import norm, unitary_group


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def hermitian(rng, count, size):
    matrices = gaussian(rng, count, size, size)
    return matrices + matrices.conj().swapaxes(1, 2)


def link(rng, count, modes, length, sigma=0.0):
    """Unitary channels, Gaussian inputs and noisy intensities."""
    channels = np.array([unitary_group.rvs(modes, random_state=rng) if modes > 1 else [[1j]] for _ in range(count)])
    inputs = gaussian(rng, count, length, modes)
    clean = abs(inputs @ channels.swapaxes(1, 2)) ** 2
    return channels, inputs, clean + sigma * rng.normal(size=clean.shape)


def row_error(estimate, truth):
    """The distance between rows, with each row's phase chosen best."""
    phase = np.exp(1j * np.angle(np.sum(estimate.conj() * truth, axis=-1, keepdims=True)))
    return np.linalg.norm(estimate * phase - truth, axis=-1)


def positive_part(matrices):
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def principal_row(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(max(values[-1], 0)) * vectors[:, -1].conj()


def convex_optimum(inputs, readings, weight=10.0):
    """Problem (4) for one row, as the paper writes it."""
    matrix = cp.Variable((inputs.shape[1],) * 2, hermitian=True)
    predicted = cp.real(cp.sum(cp.multiply(inputs.conj() @ matrix, inputs), axis=1))
    cost = cp.real(cp.trace(matrix)) + weight * cp.sum_squares(predicted - readings)
    cp.Problem(cp.Minimize(cost), [matrix >> 0]).solve(cp.CLARABEL)
    return principal_row(matrix.value)


def paper_admm(inputs, readings, iterations, weight, rho):
    """Equations (19) to (27) on complex matrices, with the recursive inverse (25)."""
    modes = inputs.shape[1]
    lifted = [np.outer(x, x.conj()).ravel() for x in inputs]
    inverse = np.eye(modes**2) / rho
    for x in lifted:
        inverse = inverse - np.outer(inverse @ x, x.conj() @ inverse) / (1 / weight + x.conj() @ inverse @ x)
    u = weight * sum(d * x for d, x in zip(readings, lifted, strict=True)).reshape(modes, modes)
    d = e = np.zeros((modes, modes))
    for _ in range(iterations):
        c = (inverse @ (u + e / 2 + rho * d - np.eye(modes) / 2).ravel()).reshape(modes, modes)
        d = positive_part(c - e / (2 * rho))
        e = e + rho * (d - c)
    return principal_row(d)


def paper_gradient(inputs, readings, iterations, weight, tau, accelerated):
    """Equations (5) and (11) to (13), with the step accepted on the quadratic upper bound."""

    def residuals(c):
        return np.einsum("ni,ik,nk->n", inputs.conj(), c, inputs).real - readings

    def g(c):
        return c.trace().real + weight * np.sum(residuals(c) ** 2)

    c = k = np.zeros((inputs.shape[1],) * 2)
    t = gamma = 1.0
    for _ in range(iterations):
        slope = np.eye(len(c)) + 2 * weight * np.einsum("n,ni,nk->ik", residuals(k), inputs, inputs.conj())
        while True:
            new = positive_part(k - t * slope)
            if g(new) <= g(k) + np.vdot(slope, new - k).real + np.linalg.norm(new - k) ** 2 / (2 * t):
                break
            t *= tau
        following = 1 / (0.5 + np.sqrt(0.25 + 1 / gamma**2))
        k = new + following * (1 - gamma) / gamma * (new - c) if accelerated else new
        c, gamma = new, following
    return principal_row(c)


def enumerated_ber(transfer, levels, sigma, shot=0.0):
    """Every data pattern, and the probability of every decision region, with Gray labels."""
    levels, labels = np.array(levels), ["00", "01", "11", "10"] if len(levels) == 4 else ["0", "1"]
    patterns = np.array(list(product(range(len(levels)), repeat=len(transfer))))
    received = abs(np.sqrt(levels)[patterns] @ transfer.T) ** 2
    errors = 0.0
    for detector, own in enumerate(received.T):
        edges = [-np.inf, *(own.mean() * (levels[1:] + levels[:-1]) / 2), np.inf]
        deviation = sigma * np.sqrt(1 + shot * own)
        for region, label in enumerate(labels):
            chance = norm.cdf(edges[region + 1], own, deviation) - norm.cdf(edges[region], own, deviation)
            wrong = [sum(a != b for a, b in zip(label, labels[sent], strict=True)) for sent in patterns[:, detector]]
            errors += np.mean(chance * wrong)
    return errors / len(transfer) / len(labels[0])
