"""Message passing (expectation propagation) on each row.

Two halves pass messages about a row's fields y. A message is a mean for each field, and one variance. The readings'
half knows |y_n| up to noise. The inputs' half knows that y = U c, for white inputs U and a Gaussian row c. Let
q = D / N be the load, (r, v) the belief about the fields, and (z, ρv) the posterior that the readings make of that
belief. One pass then computes

    m = (z − ρ r) / (1 − ρ),        v₂ = ρ v / (1 − ρ)        the readings' message
    c = U⁺ m / (1 + q v₂),          η = q / (1 + q v₂)        the row, and the share of m that returns in U c
    r' = (U c − η m) / (1 − η),     v' = η v₂ / (1 − η)       the inputs' message

and moves the belief most of the way to (r', v').
"""

from collections.abc import Iterator

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.nonconvex.messages import from_readings, update_beliefs
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of
from mdmsim.kernels.normals import complex_normals

# The power of each attempt's random start. A weak one finds the spectral estimate, and a strong one can avoid it.
_START_POWERS = np.array([0.05, 0.6, 0.9, 0.3, 0.9, 0.6])
_PATIENCE = 12  # An attempt ends after so many passes without a better fit.
_STRIDE = 0.9  # In one pass, a belief moves at most this share of the way.
_FAINT_NOISE = 0.01  # Noise of up to this share of the readings' variance is believed without negative readings.
_FLAT = 0.4  # One input may dominate a row whose readings have less variance than this. Speckle has a variance of 1.
_POWER_ITERATIONS = 6


def _noise_from_negatives(rows: Rows) -> Real:
    """Estimate each row's noise variance σ² from its negative readings.

    For speckle, the mean of min(d, 0)² is near 0.266 σ³ / (1 + 0.55 σ). One fixed-point step solves that for σ.
    """
    negative = np.minimum(rows.readings, 0)
    cubes = np.vecdot(negative, negative).astype(float) / (0.266 * rows.length)
    first_guesses = np.cbrt(cubes)
    return np.cbrt(cubes * (1 + 0.55 * first_guesses)) ** 2


class Propagation:
    """Message passing on all rows of a batch, with further attempts for those that fit badly.

    A row whose residual is more than its negative readings explain may sit in a wrong minimum. It starts again until
    it fits, two attempts agree, or no start is left, and it keeps its best attempt. If `rough`, a row ends as soon as
    it fits, without waiting to settle.
    """

    def __init__(self, rows: Rows, rough: bool = False) -> None:
        """Estimate each row's noise from its readings, and begin each row's first attempt."""
        self._rows = rows
        self._rough = rough

        # What is known of each row beforehand.
        self._loads = np.minimum(rows.white.rank[rows.trials] / rows.length, 0.9)
        self._noise_left = np.maximum(1 - 2 * self._loads, 0.05)  # A fit leaves this share of the noise.
        self._noise = _noise_from_negatives(rows)
        mean_squares = np.vecdot(rows.readings, rows.readings) / rows.length
        reading_variances = np.clip(mean_squares - 1, 1e-6, 1).astype(float)
        self._acceptable_misfits = self._noise_left * (1.3 * self._noise + _FAINT_NOISE * reading_variances)

        # All rows and trials have the same starts, so that no estimate depends on the others.
        self._starts = complex_normals(np.random.default_rng(0), len(_START_POWERS), rows.modes)
        self._starts *= np.sqrt(_START_POWERS / powers_of(self._starts))[:, None]

        # The belief (r, v), the noise σ that it assumes, and buffers for m and U c.
        self._beliefs = rows.zero_fields()
        self._variances = np.empty(rows.count)
        self._sigmas = np.empty(rows.count)
        self._messages = rows.zero_fields()
        self._fitted = rows.zero_fields()

        # The attempt that is under way. A misfit is a mean squared residual.
        self._latest = np.zeros((rows.count, rows.modes), complex)
        self._last_moves = np.zeros_like(self._latest)
        self._strides = np.empty(rows.count)
        self._misfits = np.full(rows.count, np.inf)
        self._lowest_misfits = np.full(rows.count, np.inf)
        self._passes = np.zeros(rows.count, np.int64)
        self._passes_without_gain = np.zeros(rows.count, np.int64)

        # The attempts that have ended.
        self._attempts = np.zeros(rows.count, np.int64)
        self._best = np.zeros_like(self._latest)
        self._best_misfits = np.full(rows.count, np.inf)

        self._begin_attempts(np.arange(rows.count))
        self._begin_dominated_rows(reading_variances)

    def coefficients(self) -> Complex:
        """Return the best rows so far, (B L, D)."""
        latest_is_best = self._misfits < self._best_misfits
        return np.where(latest_is_best[:, None], self._latest, self._best)

    def run(self) -> Iterator[Integer]:
        """After each pass, yield the rows that go on."""
        live = np.arange(self._rows.count)
        while len(live):
            settled = self._pass(live)
            fits = self._misfits[live] < self._acceptable_misfits[live]
            ended = settled | self._has_stalled(live, fits)
            if self._rough:
                ended |= fits
            if ended.any():
                done = np.zeros_like(ended)
                done[ended] = self._end_attempts(live[ended], settled[ended], fits[ended])
                live = live[~done]
            yield live

    def _has_stalled(self, live: Integer, fits: Mask) -> Mask:
        """Note which rows have gained in this pass, and return those that have not for too long."""
        misfits = self._misfits[live]
        gained = misfits < 0.99 * self._lowest_misfits[live]
        self._lowest_misfits[live[gained]] = misfits[gained]
        self._passes_without_gain[live] = np.where(gained, 0, self._passes_without_gain[live] + 1)
        # A large row may be slow to find its way, so it gets more time while it does not fit.
        patience = np.where(fits, _PATIENCE, _PATIENCE + self._rows.modes // 4)
        return self._passes_without_gain[live] >= patience

    def _begin_attempts(self, chosen: Integer) -> None:
        attempts = self._attempts[chosen]
        self._beliefs[chosen] = self._rows.fields(chosen, self._starts[attempts], self._fitted)
        self._variances[chosen] = 1 - _START_POWERS[attempts]
        self._sigmas[chosen] = np.sqrt(self._noise[chosen] + 1e-3)
        self._strides[chosen] = _STRIDE
        self._lowest_misfits[chosen] = np.inf
        self._passes[chosen] = 0

    def _begin_dominated_rows(self, reading_variances: Real) -> None:
        """Give the rows that see mostly one input a start of their own for the first attempt."""
        chosen, starts = _dominated_rows(self._rows, reading_variances, self._starts[0])
        self._variances[chosen] = 0.1 * reading_variances[chosen]
        # A random part lets a row leave the real numbers.
        starts += np.sqrt(self._variances[chosen, None]) * self._starts[-1]
        self._beliefs[chosen] = self._rows.fields(chosen, starts, self._fitted)

    def _end_attempts(self, chosen: Integer, settled: Mask, fits: Mask) -> Mask:
        """End these rows' attempts, and return which of them are done. The others start again."""
        latest, best = self._latest[chosen], self._best[chosen]
        misfits, best_misfits = self._misfits[chosen], self._best_misfits[chosen]
        same_row = abs(np.vecdot(latest, best)) ** 2 > 0.98 * powers_of(latest) * powers_of(best)
        # Real inputs cannot tell a row from its conjugate, but both leave the same residual.
        same_misfit = settled & (abs(misfits / (best_misfits + 1e-100) - 1) < 0.02)

        better = misfits < best_misfits
        self._best[chosen[better]] = latest[better]
        self._best_misfits[chosen[better]] = misfits[better]
        self._attempts[chosen] += 1

        no_start_left = self._attempts[chosen] == len(_START_POWERS)
        done = fits | same_row | same_misfit | no_start_left
        if not done.all():
            self._begin_attempts(chosen[~done])
        return done

    def _pass(self, live: Integer) -> Mask:
        """Exchange the messages once, and return which rows have settled. The symbols are the module's."""
        rows = self._rows
        variances, sigmas, loads = self._variances[live], self._sigmas[live], self._loads[live]

        # The readings' message (m, v₂). Far from a fit, ρ can pass 1. Near one it is about 1 − q, so a limit a little
        # above that does not bind.
        messages = self._messages[: len(live)]
        message_variances, surprises = from_readings(
            rows.readings, live, self._beliefs, variances, sigmas, most_kept=1 - 0.6 * loads, out=messages
        )

        # The row c, and the variance η v₂ of its error.
        returned = loads / (1 + loads * message_variances)
        errors = returned * message_variances
        new = rows.coefficients(live, messages) * (1 - errors)[:, None]
        # Left alone, a row's length overshoots more at every pass. Its power and its error must add up to 1.
        powers = powers_of(new)
        rescalings = np.minimum(np.sqrt((1 - errors) / (powers + 1e-100)), 3)
        new *= rescalings[:, None]
        changes = self._move_to(live, new)

        # The belief moves by its stride towards the inputs' message (r', v').
        strides = self._strides[live]
        gains = strides / (1 - returned)
        fitted = rows.fields(live, new, self._fitted)
        misfits = update_beliefs(
            rows.readings,
            live,
            self._beliefs,
            fitted,
            messages,
            belief_weights=1 - strides,
            fitted_weights=gains * (1 - loads + loads / rescalings),
            message_weights=-gains * returned,
        )
        self._variances[live] = np.maximum((1 - strides) * variances + gains * errors, 1e-14)

        # The assumed noise grows while the readings lie farther off than expected, but not beyond the residual.
        largest_sigmas = np.sqrt(misfits / self._noise_left[live]) + 1e-7
        self._sigmas[live] = np.minimum(sigmas * np.sqrt(np.clip(surprises, 1, 2)), largest_sigmas)

        steady = (changes < 3e-3 * errors * powers) & (abs(self._misfits[live] - misfits) < 0.01 * misfits)
        exact = (changes < 1e-14) | (misfits < 1e-12)
        self._misfits[live] = misfits
        return (steady | exact) & (self._passes[live] > 1)

    def _move_to(self, live: Integer, new: Complex) -> Real:
        """Take the new rows, and return their squared distances from the old ones, whatever their phases.

        A row that swings back against its last move gets a shorter stride, and any other a longer one.
        """
        old, last_moves = self._latest[live], self._last_moves[live]
        moves = new - old
        reverses = np.vecdot(moves, last_moves).real < -0.3 * powers_of(last_moves)
        swings = reverses & (self._passes[live] > 1)
        self._strides[live] = np.clip(self._strides[live] * np.where(swings, 0.8, 1.05), 0.1, _STRIDE)
        self._latest[live] = new
        self._last_moves[live] = moves
        self._passes[live] += 1
        return powers_of(new) + powers_of(old) - 2 * abs(np.vecdot(old, new))


def _dominated_rows(rows: Rows, reading_variances: Real, random_vector: Complex) -> tuple[Integer, Complex]:
    """Find starts for rows that see mostly one input of constant power, as with phase-only training and weak coupling.

    Such a row's readings hardly vary, and every other input offers a wrong minimum that fits their mean as well.
    With h = e_k + ε the readings are 1 + 2 Re(x_k* ε · x), so M = mean((d − 1) x* xᵀ) is near ε e_kᵀ + e_k εᴴ. Power
    iterations from `random_vector` (D,) find that plane. Its largest entry gives k, and M e_k is ε.

    Returns the K rows whose readings such a start explains in part, and their starts (K, D).
    """
    flat = np.flatnonzero(reading_variances < _FLAT)
    if not len(flat):
        return flat, np.empty((0, rows.modes), complex)
    readings = rows.readings[flat]
    deviations = np.tile(readings - 1, 2)  # They weight the fields' real parts and their imaginary parts.
    buffer = np.empty((len(flat), 2 * rows.length), np.float32)

    def times_m(vectors: Complex) -> Complex:
        return rows.coefficients(flat, rows.fields(flat, vectors, buffer) * deviations)

    def normalised(vectors: Complex) -> Complex:
        return vectors / np.sqrt(powers_of(vectors) + 1e-30)[:, None]

    # The iterates alternate within the plane, so the last two of them span it.
    previous = latest = np.tile(random_vector, (len(flat), 1))
    for _ in range(_POWER_ITERATIONS):
        previous, latest = latest, normalised(times_m(latest))
    dominant_inputs = np.argmax(abs(previous) ** 2 + abs(latest) ** 2, axis=1)

    # The white inputs are close to the inputs as given, but only those have constant power. So e_k is taken from them.
    dominant_rows = normalised(rows.white.inverse[rows.trials[flat], dominant_inputs])
    starts = normalised(dominant_rows + times_m(dominant_rows))

    squares = rows.fields(flat, starts, buffer) ** 2
    residuals = readings - squares[:, : rows.length] - squares[:, rows.length :]
    helps = np.var(residuals, axis=1) < 0.9 * reading_variances[flat]
    return flat[helps], starts[helps]
