"""Expectation propagation (vector approximate message passing) for each row, with the noise learnt on the way.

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

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.nonconvex.dominant_input import dominated_rows
from mdmsim.estimators.nonconvex.messages import from_readings, update_beliefs
from mdmsim.estimators.nonconvex.whitening import Rows, powers_of
from mdmsim.kernels.normals import complex_normals

# The power of each attempt's random start. A weak one finds the spectral estimate; a strong one can avoid it.
_START_POWERS = np.array([0.05, 0.6, 0.9, 0.3, 0.9, 0.6])
_PATIENCE = 12  # passes without a better fit that end an attempt; D / 4 more while it does not fit, and may yet
_STRIDE = 0.9  # the most of the way that a belief moves
_FAINT_NOISE = 0.01  # σ², over the readings' variance, that needs no negative readings to be believed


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
