"""Message passing (expectation propagation) on each row: an estimator, and the start of the fits without lifting.

Two halves pass messages about a row's fields y, each a mean and one variance. The readings' half knows |y_n| up to
noise. The inputs' half knows that y = U c, for white inputs U and a Gaussian row c. With q = D / N, a belief (r, v)
and the posterior (z, ρv) that the readings make of it, a pass is

    told = (z − ρ r) / (1 − ρ),        v₂ = ρ v / (1 − ρ)
    c = U⁺ told / (1 + q v₂),          η = q / (1 + q v₂)
    r' = (U c − η told) / (1 − η),     v' = η v₂ / (1 − η)

and the belief moves most of the way to (r', v'). Noise σ on an intensity d is taken as circular noise of variance
σ² / (max(d, 0) + |d| + σ) on its field. That has the right limits for bright and for negative readings, and gives z
in closed form.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.conjugate_gradient import descend_rows, polish, refit_rows
from mdmsim.estimators.nonconvex.stopping import Progress, SettlingSolver, by_inputs
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of
from mdmsim.estimators.protocol import IterationsOrConverged
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.normals import complex_normals
from mdmsim.kernels.square_law.fields import Single

# The power of each attempt's random start. A weak one finds the spectral estimate; a strong one can avoid it.
_START_POWERS = np.array([0.05, 0.6, 0.9, 0.3, 0.9, 0.6])
_PATIENCE = 12  # passes without a better fit that end an attempt; D / 4 more while it does not fit, and may yet
_STRIDE = 0.9  # the most of the way that a belief moves
_FAINT_NOISE = 0.01  # σ², over the readings' variance, that needs no negative readings to be believed
# Message passing rests on many inputs. With few, phases of 0 and π leave wrong minima that it takes for fits.
_FEW, _OTHER_STARTS = 10, 8
_FLAT = 0.4  # variance of the readings below which one input may dominate; speckle has 1
_POWER_ITERATIONS = 6
# In single precision, like the fields.
_ZERO, _ONE, _TWO, _LARGE = map(np.float32, (0, 1, 2, 1e4))
_P1, _P2, _P3, _Q1, _Q2, _Q3 = map(np.float32, (0.2773591, 0.19196756, 0.09633073, 0.6532182, 0.22161198, 0.19266146))


def _passes(known: KnownInputs, intensities: Real) -> Progress:
    rows = Rows(known, intensities)
    propagation = Propagation(rows)
    for live in propagation.run():
        yield lambda: rows.to_matrices(propagation.coefficients()), rows.trials[live]


class MessagePassing(SettlingSolver):
    """Expectation propagation on each row, by matrix products alone: it needs about three measurements per input.

    It approximates the posterior mean of a Gaussian row, and learns each detector's noise from its readings.
    Rows stop by themselves, most within 50 iterations.

    The messages take a field's error to be circular, which with real inputs it is not, and they can stall short of
    the fit. There they give the start, and the iterations are conjugate-gradient steps.
    """

    kind = "message_passing"

    iterations: IterationsOrConverged = Field(
        default=1000,
        description="The most passes of messages for a row, which stops sooner once it settles; `converged` allows "
        "2,000.",
    )

    def _progress(self, known: KnownInputs, intensities: Real) -> Progress:
        return by_inputs(known, intensities, real=fit_rows, others=_passes)

    def refit(self, inputs: Complex, intensities: Real, start: Complex) -> Complex:
        return refit_rows(inputs, intensities, start)

    def memory(self, modes: int, length: int) -> float:
        return Rows.memory(modes, length)


def _try_other_starts(rows: Rows, coefficients: Complex) -> None:
    """Replace each row by the end of a descent from a random start, where that fits plainly better."""
    least = polish(rows, coefficients)
    for start in complex_normals(np.random.default_rng(0), _OTHER_STARTS, rows.modes) / np.sqrt(rows.modes):
        other = np.tile(start, (rows.count, 1))
        costs = polish(rows, other)
        better = costs < 0.98 * least - 1e-10
        coefficients[better], least[better] = other[better], costs[better]


def fit_rows(known: KnownInputs, intensities: Real, passes: int = 500, real: bool = True) -> Progress:
    """The steps of the descent, from a start of at most so many `passes` of message passing. A few inputs
    that are `real` get further starts."""
    rows = Rows(known, intensities)
    coefficients = rough_start(rows, passes)
    if real and rows.modes <= _FEW:
        _try_other_starts(rows, coefficients)
    read = partial(rows.to_matrices, coefficients)
    return ((read, rows.trials[live]) for live in descend_rows(rows, coefficients))


def noise_from_negatives(rows: Rows) -> Real:
    """σ² as the negative readings show it. For speckle, the mean of min(d, 0)² is near 0.266 σ³ / (1 + 0.55 σ)."""
    negative = np.minimum(rows.readings, 0)
    cube = np.vecdot(negative, negative).astype(float) / (0.266 * rows.length)
    return np.cbrt(cube * (1 + 0.55 * np.cbrt(cube))) ** 2


class Propagation:
    """A row whose residual is more than its negative readings explain may sit in a wrong minimum. It starts again,
    until it fits, two attempts agree or none are left, and keeps its best. If `rough`, a row ends once it fits."""

    def __init__(self, rows: Rows, rough: bool = False) -> None:
        self._rows, self._rough = rows, rough
        self._loads = np.minimum(rows.white.rank[rows.trials] / rows.length, 0.9)
        self._freedom = np.maximum(1 - 2 * self._loads, 0.05)  # the share of the noise that a fit leaves
        self._noise = noise_from_negatives(rows)
        spreads = np.clip(np.vecdot(rows.readings, rows.readings) / rows.length - 1, 1e-6, 1).astype(float)
        self._explained = self._freedom * (1.3 * self._noise + _FAINT_NOISE * spreads)
        # The same for every row and trial, so that no estimate depends on the others.
        self._starts = complex_normals(np.random.default_rng(0), len(_START_POWERS), rows.modes)
        self._starts *= np.sqrt(_START_POWERS / powers_of(self._starts))[:, None]
        self._beliefs, self._told, self._fitted = rows.room(), rows.room(), rows.room()
        self._latest, self._moves, self._best = np.zeros((3, rows.count, rows.modes), complex)
        self._variances, self._sigmas, self._strides = np.empty((3, rows.count))
        # The residual now, the attempt's lowest, and that of the best attempt.
        self._misfits, self._records, self._least = np.full((3, rows.count), np.inf)
        self._ages, self._stale, self._attempts = np.zeros((3, rows.count), np.int64)
        self._begin(np.arange(rows.count))
        which, starts = dominated_rows(rows, spreads, self._starts[0])
        self._variances[which] = 0.1 * spreads[which]
        # Its random part lets a row leave the real numbers.
        starts += np.sqrt(self._variances[which, None]) * self._starts[-1]
        self._beliefs[which] = rows.fields(which, starts, self._fitted)

    def coefficients(self) -> Complex:
        """The best so far, (B L, D)."""
        return np.where((self._misfits < self._least)[:, None], self._latest, self._best)

    def run(self) -> Iterator[Integer]:
        """After each pass, yield the rows that go on."""
        live = np.arange(self._rows.count)
        while len(live):
            settled = self._pass(live)
            misfits = self._misfits[live]
            fits = misfits < self._explained[live]
            gained = misfits < 0.99 * self._records[live]
            self._records[live[gained]], self._stale[live] = misfits[gained], (self._stale[live] + 1) * ~gained
            ended = settled | (fits & self._rough) | (self._stale[live] >= _PATIENCE + self._rows.modes // 4 * ~fits)
            if ended.any():
                ended[ended] = self._conclude(live[ended], settled[ended], fits[ended])
                live = live[~ended]
            yield live

    def _begin(self, which: Integer) -> None:
        attempts = self._attempts[which]
        self._beliefs[which] = self._rows.fields(which, self._starts[attempts], self._fitted)
        self._variances[which], self._strides[which], self._ages[which] = 1 - _START_POWERS[attempts], _STRIDE, 0
        self._sigmas[which], self._records[which] = np.sqrt(self._noise[which] + 1e-3), np.inf

    def _conclude(self, which: Integer, settled: Mask, fits: Mask) -> Mask:
        """End these rows' attempts. Returns which rows are done; the others start again."""
        new, old, better = self._latest[which], self._best[which], self._misfits[which] < self._least[which]
        # Real inputs cannot tell a row from its conjugate, but both leave the same residual.
        agree = abs(self._misfits[which] / (self._least[which] + 1e-100) - 1) < 0.02 * settled
        agree |= abs(np.vecdot(new, old)) ** 2 > 0.98 * powers_of(new) * powers_of(old)
        self._best[which[better]], self._least[which[better]] = new[better], self._misfits[which[better]]
        self._attempts[which] += 1
        done = fits | agree | (self._attempts[which] == len(_START_POWERS))
        if not done.all():
            self._begin(which[~done])
        return done

    def _pass(self, live: Integer) -> Mask:
        """One exchange of messages. Returns which rows have settled."""
        rows, told = self._rows, self._told[: len(live)]
        variances, sigmas, loads = self._variances[live], self._sigmas[live], self._loads[live]
        # Far from a fit ρ can pass 1. Near one it is about 1 − q, so a limit a little above that does not bind.
        levels = np.array([variances, sigmas, 1 - 0.6 * loads])
        told_variances, surprises = from_readings(rows.readings, live, self._beliefs, levels, told)
        echoes = loads / (1 + loads * told_variances)
        errors = echoes * told_variances
        new = rows.coefficients(live, told) * (1 - errors)[:, None]
        # Left alone, a row's length overshoots more at every pass. Its power and its error must add up to 1.
        powers = powers_of(new)
        trims = np.minimum(np.sqrt((1 - errors) / (powers + 1e-100)), 3)
        new *= trims[:, None]
        changes = self._move_to(live, new)

        strides = self._strides[live]
        gains = strides / (1 - echoes)
        weights = np.array([1 - strides, gains * (1 - loads + loads / trims), -gains * echoes])
        fitted = rows.fields(live, new, self._fitted)
        misfits = update_beliefs(rows.readings, live, self._beliefs, weights, fitted, told)
        self._variances[live] = np.maximum((1 - strides) * variances + gains * errors, 1e-14)
        # The noise grows while the readings surprise, but it cannot be more than the residual.
        ceilings = np.sqrt(misfits / self._freedom[live]) + 1e-7
        self._sigmas[live] = np.minimum(sigmas * np.sqrt(np.clip(surprises, 1, 2)), ceilings)

        steady = (changes < 3e-3 * errors * powers) & (abs(self._misfits[live] - misfits) < 0.01 * misfits)
        self._misfits[live] = misfits
        return (steady | (changes < 1e-14) | (misfits < 1e-12)) & (self._ages[live] > 1)

    def _move_to(self, live: Integer, new: Complex) -> Real:
        """Take the new rows, shorten the stride of those that swing, and return their squared changes, phase aside."""
        old, last, ages = self._latest[live], self._moves[live], self._ages[live]
        move = new - old
        swings = (np.vecdot(move, last).real < -0.3 * powers_of(last)) & (ages > 1)
        self._strides[live] = np.clip(self._strides[live] * np.where(swings, 0.8, 1.05), 0.1, _STRIDE)
        self._latest[live], self._moves[live], self._ages[live] = new, move, ages + 1
        return powers_of(new) + powers_of(old) - 2 * abs(np.vecdot(old, new))


def rough_start(rows: Rows, passes: int) -> Complex:
    """Coefficients (B L, D) in the basin of each row's best fit, after at most so many passes."""
    propagation = Propagation(rows, rough=True)
    for _ in zip(range(passes), propagation.run(), strict=False):
        pass
    return propagation.coefficients()


def dominated_rows(rows: Rows, variances: Real, seed: Complex) -> tuple[Integer, Complex]:
    """A start for rows that see mostly one input of constant power, as with phase-only training and weak coupling.

    Such a row's readings hardly vary, and every other input offers a wrong minimum that fits their mean as well.
    With h = e_k + ε they are 1 + 2 Re(x_k* ε · x), so M = mean((d − 1) x* xᵀ) is near ε e_kᵀ + e_k εᴴ. Power
    iterations find that plane, its largest entry gives k, and M e_k is ε.

    Returns the rows whose readings, of `variances` (B L,), such a start explains in part, and their starts (K, D).
    `seed` (D,) is any random vector.
    """
    flat = np.flatnonzero(variances < _FLAT)
    if not len(flat):
        return flat, np.empty((0, rows.modes), complex)
    readings, room = rows.readings[flat], np.empty((len(flat), 2 * rows.length), np.float32)
    swings = np.tile(readings - 1, 2)

    def times_m(vectors: Complex) -> Complex:
        return rows.coefficients(flat, rows.fields(flat, vectors, room) * swings)

    def unit(vectors: Complex) -> Complex:
        return vectors / np.sqrt(powers_of(vectors) + 1e-30)[:, None]

    old = new = np.tile(seed, (len(flat), 1))
    for _ in range(_POWER_ITERATIONS):
        old, new = new, unit(times_m(new))
    # The white inputs are close to the inputs themselves, but only the latter have constant power.
    alone = unit(rows.white.inverse[rows.trials[flat], np.argmax(abs(old) ** 2 + abs(new) ** 2, axis=1)])
    starts = unit(alone + times_m(alone))
    parts = rows.fields(flat, starts, room) ** 2
    helps = np.var(readings - parts[:, : rows.length] - parts[:, rows.length :], axis=1) < 0.9 * variances[flat]
    return flat[helps], starts[helps]


@inlined
def bessel_ratio(kappa: Any) -> tuple[Any, Any]:
    """R / κ and 1 − R for R = I₁(κ) / I₀(κ), each to 0.21 %.

    R = κ / (κ + f), where f falls from 2 to 1/2; f is a ratio of cubics, fitted by least squares.
    """
    t = min(kappa, _LARGE)
    above, below = _TWO + t * (_P1 + t * (_P2 + t * _P3)), _ONE + t * (_Q1 + t * (_Q2 + t * _Q3))
    scale = _ONE / (kappa * below + above)
    return below * scale, above * scale


@kernel
def _from_readings(readings: Single, live: Integer, beliefs: Single, levels: Real, out: Single, results: Real) -> None:
    length = readings.shape[1]
    terms, ones = np.empty((4, length), np.float32), np.ones(length, np.float32)
    factors, variances, surprises, shares = terms[0], terms[1], terms[2], terms[3]
    for k in range(len(live)):
        reading, real, imag = readings[live[k]], beliefs[live[k], :length], beliefs[live[k], length:]
        v, sigma = np.float32(levels[0, k]), np.float32(levels[1, k])
        for n in range(length):
            power = max(reading[n], _ZERO)
            w = sigma * sigma / (power + abs(reading[n]) + sigma)
            a, r, inverse = np.sqrt(power), np.sqrt(real[n] * real[n] + imag[n] * imag[n]), _ONE / (v + w)
            ratio, rest = bessel_ratio(_TWO * a * r * inverse)
            g, share = v * inverse, w * inverse
            factors[n] = share + g * power * _TWO * inverse * ratio
            variances[n] = g * (g * power * rest * (_TWO - rest) + w)
            surprises[n], shares[n] = ((a - r) * (a - r) + _TWO * a * r * rest) * inverse, share
        kept = min(np.dot(variances, ones) / (length * levels[0, k]), levels[2, k])
        results[0, k] = levels[0, k] * kept / (1.0 - kept)
        results[1, k] = np.dot(surprises, shares) / np.dot(shares, ones)
        offset, gain, out_real, out_imag = (
            np.float32(kept),
            np.float32(1 / (1 - kept)),
            out[k, :length],
            out[k, length:],
        )
        for n in range(length):
            factor = (factors[n] - offset) * gain
            out_real[n], out_imag[n] = factor * real[n], factor * imag[n]


def from_readings(readings: Single, live: Integer, beliefs: Single, levels: Real, out: Single) -> Real:
    """Write into `out` what the readings add to the fields' `beliefs`.

    `levels` (3, K) are the beliefs' variance, the noise σ, and the largest share of that variance which the readings
    may be said to leave. Returns (2, K): the variance of `out`, and the readings' squared distance from the beliefs
    over what is expected of it, weighted towards the readings that noise rules.
    """
    results = np.empty((2, len(live)))
    _from_readings(readings, live, beliefs, levels, out, results)
    operations.add(33 * out.size)
    return results


@kernel
def _update(readings: Single, live: Integer, beliefs: Single, weights: Single, fitted: Single, told: Single) -> Real:
    length = readings.shape[1]
    residuals, misfits = np.empty(length, np.float32), np.empty(len(live))
    for k in range(len(live)):
        reading, belief, real, imag = readings[live[k]], beliefs[live[k]], fitted[k, :length], fitted[k, length:]
        a, b, c, fit, message = weights[0, k], weights[1, k], weights[2, k], fitted[k], told[k]
        for n in range(2 * length):
            belief[n] = a * belief[n] + b * fit[n] + c * message[n]
        for n in range(length):
            residuals[n] = reading[n] - real[n] * real[n] - imag[n] * imag[n]
        misfits[k] = np.dot(residuals, residuals) / length
    return misfits


def update_beliefs(
    readings: Single, live: Integer, beliefs: Single, weights: Real, fitted: Single, told: Single
) -> Real:
    """Set the beliefs to the sum of themselves, `fitted` and `told` with `weights` (3, K). Returns the mean squared
    intensity residuals of `fitted`."""
    operations.add(8 * fitted.size)
    return _update(readings, live, beliefs, weights.astype(np.float32), fitted, told)
