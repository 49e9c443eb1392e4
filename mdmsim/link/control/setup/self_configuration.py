"""A triangular mesh that nulls its own monitors."""

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import Bench

# (2θ, φ). A tetrahedron on the Poincaré sphere finds the null, and four settings a quarter turn from it sharpen it.
_SEARCH = np.array([(0.0, 0.0), *((np.arccos(-1 / 3), 2 * np.pi / 3 * k) for k in range(3))])
_PASS = np.pi / 2 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
_PRIOR = 0.05  # rad, expected of each error
_STEPS = 2


class SelfConfiguration(Setup):
    """Null a monitor behind each interferometer in turn (Miller; Annoni et al., doi:10.1038/lsa.2017.110).

    Diagonal k of a triangular mesh then gathers the light of input k into output k. The interferometers of a column
    share no light, so they are set together: 2D − 3 columns, with 4 + 4 × `passes` settings each. The null comes from a
    fit to the monitor's readings of all inputs, which also show the interferometer's own errors.
    It needs the triangular layout and a monitor behind every interferometer, and a precoder also needs light sent back
    from the far end of the fibre.
    """

    kind = "self_configuration"
    uses_estimator = False

    passes: int = Field(
        default=1, ge=0, le=1000, description="How often each null is sharpened, by four more settings around it."
    )

    def configure(self, bench: Bench) -> Real:
        modes, layers = bench.known_chip.upper_modes, bench.known_chip.layout.columns
        inputs = np.array([np.sum(modes[:place] == mode) for place, mode in enumerate(modes)])
        if bench.backwards:  # the triangle is its own mirror image
            inputs, layers = modes - inputs, layers.max() - layers
        angles = np.zeros((bench.trials, len(modes), 2))
        for layer in range(layers.max() + 1):
            places = np.flatnonzero(layers == layer)
            monitors, tries = _Monitors(bench, places), _SEARCH
            for _ in range(1 + self.passes):
                for angles[:, places] in tries:
                    phases = _phases(bench, angles)
                    monitors.add(angles[:, places], bench.read_monitors(phases)[:, places])
                angles[:, places] = monitors.null(inputs[places])
                tries = angles[:, places] + _PASS[:, None, None]
        return _phases(bench, angles)


def _phases(bench: Bench, angles: Real) -> Real:
    """The setting with which light meets each interferometer's φ just ahead of its 2θ, both in `angles` (B, K, 2)."""
    inner, phi = np.moveaxis(bench.known_chip.rounded(angles), -1, 0).copy()
    outputs = np.zeros((bench.trials, bench.modes))
    # Going backwards, light meets an interferometer's own φ last. So the shifters beyond it make that phase.
    for place, mode in enumerate(bench.known_chip.upper_modes if bench.backwards else []):
        upper, lower = outputs[:, mode].copy(), outputs[:, mode + 1]
        outputs[:, mode], phi[:, place] = lower + phi[:, place], upper - lower
    return np.concatenate([inner, phi, outputs], axis=1)


class _Monitors:
    """What the monitors of a column's M interferometers have read.

    Where the fields x and y enter, a monitor reads |b exp(iφ) x + a* y|², with a and b of `interferometers.couplers`.
    That is linear in |x|², |y|² and x y*, which each input has its own of. All inputs share the errors (B, M, 3): that
    of 2θ, and the sum and the difference of the couplers'.
    """

    def __init__(self, bench: Bench, places: Integer) -> None:
        chip = bench.known_chip
        alpha, beta = chip.errors.splitters_rad[:, 0, places], chip.errors.splitters_rad[:, 1, places]
        # An interferometer that is met backwards is one with φ + π and the opposite sum.
        total = -(alpha + beta) if bench.backwards else alpha + beta
        self._errors = self._expected = np.stack([chip.errors.phases_rad[:, places], total, beta - alpha], axis=-1)
        self._weights = (max(bench.sigma, 1e-5) / _PRIOR) ** 2 / np.array([1, 2, 2])
        self._chip, self._angles, self._readings = chip, list[Real](), list[Real]()

    def add(self, angles: Real, readings: Real) -> None:
        """One setting's 2θ and φ (B, M, 2), and its readings (B, M, D)."""
        self._angles.append(self._chip.rounded(angles))
        self._readings.append(readings)

    def null(self, inputs: Integer) -> Real:
        """The 2θ and φ (B, M, 2) that leave each monitor darkest to its own one of the `inputs`."""
        angles, readings = np.stack(self._angles, axis=2), np.stack(self._readings, axis=2)
        # The search alone has no more settings than a state has unknowns, so it says nothing of the errors.
        for _ in range(_STEPS * (len(self._angles) > len(_SEARCH) and not self._chip.mesh.calibrated)):
            self._errors = self._errors + self._step(angles, readings)
        states = _inverse(_terms(self._errors, angles)) @ readings
        upper, lower, real, imaginary = np.moveaxis(states.swapaxes(2, 3)[:, range(len(inputs)), inputs], -1, 0)
        error, total, difference = np.moveaxis(self._errors, -1, 0)
        share = np.sin(np.arctan2(2 * np.hypot(real, imaginary), upper - lower) / 2) ** 2
        crossed = (share - np.sin(total) ** 2) / (np.cos(difference) ** 2 - np.sin(total) ** 2)
        inner = 2 * np.arcsin(np.sqrt(np.clip(crossed, 0, 1))) - error
        a, b = _couplers(self._errors, inner)
        return np.stack([inner, -np.angle(-a * b * (real + 1j * imaginary))], axis=-1)

    def _step(self, angles: Real, readings: Real) -> Real:
        """Of Gauss-Newton, with the states projected out."""
        terms = _terms(self._errors, angles)
        inverse = _inverse(terms)
        states = inverse @ readings
        changes = np.stack([(_terms(self._errors + 1e-6 * unit, angles) - terms) @ states / 1e-6 for unit in np.eye(3)])
        slopes = np.moveaxis(changes - terms @ (inverse @ changes), 0, 2).reshape(*self._errors.shape, -1)
        slope = np.vecdot(slopes, readings.reshape(*readings.shape[:2], 1, -1))
        slope -= self._weights * (self._errors - self._expected)
        return np.linalg.solve(slopes @ slopes.swapaxes(2, 3) + np.diag(self._weights), slope[..., None])[..., 0]


def _couplers(errors: Real, inner: Real) -> tuple[Complex, Complex]:
    error, total, difference = np.moveaxis(errors, -1, 0)
    cosine, sine = np.cos((inner + error) / 2), np.sin((inner + error) / 2)
    a = cosine * np.cos(total) + 1j * sine * np.sin(difference)
    return a, sine * np.cos(difference) + 1j * cosine * np.sin(total)


def _terms(errors: Real, angles: Real) -> Real:
    """(B, M, S, 4): the factors of |x|², |y|² and the parts of x y* at each of S settings."""
    a, b = _couplers(errors[:, :, None], angles[..., 0])
    beat = 2 * a * b * np.exp(1j * angles[..., 1])
    return np.stack([abs(b) ** 2, abs(a) ** 2, beat.real, -beat.imag], axis=-1)


def _inverse(terms: Real) -> Real:
    """The pseudo-inverse. Its ridge serves for shifters with so few levels that settings coincide."""
    return np.linalg.solve(terms.swapaxes(2, 3) @ terms + 1e-10 * np.eye(4), terms.swapaxes(2, 3))
