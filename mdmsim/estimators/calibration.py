"""Rows from real detectors: with a background where the readings show one, saturation, and missing readings."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.background import can_show, explains, floors, signs, stands_out
from mdmsim.estimators.detector_descent import DetectorFit, descend, filled
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.tallies import tally

_RESTARTS = 3
_MANY_MODES = 32
_FEW = 4  # detectors
_FLOOR = 0.03  # of the mean reading
_QUIET = 0.01  # of its square


@dataclass(frozen=True)
class Calibration:
    """Rows (L, D); for each detector its background or 0, its number of saturated readings, and whether a cap of
    iterations ended its fit; and whether the detectors as a whole show a background."""

    rows: Complex
    backgrounds: Real
    saturated: Integer
    capped: Mask
    widespread: bool = False


def predict(known: KnownInputs, rows: Complex) -> Real:
    """|h · x|² (N, L) for the one trial of `known`."""
    fields = known.inputs[0] @ rows.T
    return fields.real**2 + fields.imag**2


def calibrate(
    method: Solver, known: KnownInputs, readings: Real, tops: Real, background: bool | None = None
) -> Calibration:
    """Fit one trial's readings (N, L), which are NaN where missing and lower bounds at the `tops` (L,).

    Every detector gets a `background`, or none does, or (None) the data decide. A detector that needs none of this
    keeps the row that `method`, a least-squares fit, gives it. The inputs must be at unit power.
    """
    scales = abs(filled(readings)).mean(axis=0)
    scales[scales == 0] = 1
    bench = _Bench(method, known, readings / scales, tops / scales)
    everyone = np.arange(len(tops))
    open_question = background is None and can_show(known.inputs[0])
    if background or (open_question and bench.plainly_raised()):
        fit, widespread = bench.fit(everyone, free=True), True
    else:
        fit = bench.fit(everyone, free=False)
        widespread = open_question and bench.add_backgrounds(fit)
    saturated = (readings >= tops).sum(axis=0)
    return Calibration(
        fit.rows * np.sqrt(scales)[:, None], fit.backgrounds * scales, saturated, bench.capped, widespread
    )


class _Bench:
    def __init__(self, method: Solver, known: KnownInputs, readings: Real, tops: Real) -> None:
        self._method, self._known, self._readings, self._tops = method, known, readings, tops
        self._unknown = ~(readings < tops)
        self.capped = np.zeros(len(tops), bool)

    def fit(self, which: Integer, free: bool) -> DetectorFit:
        """The detectors `which`, with a `free` background or with none."""
        readings, unknown = filled(self._readings[:, which]), self._unknown[:, which]
        levels = floors(readings) if free else np.zeros(len(which))
        guessed = _with_tails(readings - levels, self._readings[:, which] >= self._tops[which])
        fit = DetectorFit(self._solve(which, guessed), levels, np.full(len(which), np.inf))
        again = np.flatnonzero(unknown.any(axis=0) | free)
        for restart in range(_RESTARTS + 1):
            if not len(again):
                break
            before, start = fit.costs[again], fit[again]
            if restart:
                start.rows[:] = self._solve(which[again], self._restored(which[again], start))
            fit.improve(again, self._descend(which[again], start, free))
            # With few readings to go by, a start from spoilt ones can end in a wrong minimum.
            scarce = (~unknown[:, again]).sum(axis=0) < 12 * self._known.modes
            unexplained = fit.costs[again] > 2e-3 * readings[:, again].var(axis=0)
            again = again[scarce & unexplained & (fit.costs[again] < 0.9 * before)]
        return fit

    def plainly_raised(self) -> bool:
        """Whether a few detectors show a background before any fit without one, which would search long in vain."""
        few = np.arange(len(self._tops))[:: -(-len(self._tops) // _FEW)]
        # Small fits are quick either way, and there a dominant input can pass for a floor.
        if self._known.modes < _MANY_MODES or np.median(np.fmin.reduce(self._readings[:, few])) < _FLOOR:
            return False
        shown = self._shown(few, self.fit(few, free=True), np.full(len(few), np.inf))[0]
        return bool(shown.all())

    def add_backgrounds(self, fit: DetectorFit) -> bool:
        """Refit those detectors of `fit` that show a background, and all if they do as a whole. Says if they do."""
        everyone = np.arange(len(self._tops))
        tallies = tally(self._known.inputs, fit.rows[None], self._restored(everyone, fit)[None])
        suspects, together = (sign[0] for sign in signs(tallies, self._known.length, self._known.modes))
        fit.costs[:] = tallies[1, 0]
        if not len(which := np.flatnonzero(suspects | together)):
            return False
        raised = self.fit(which, free=True)
        raised.improve(np.arange(len(which)), self._descend(which, fit[which], free=True))
        shown, follows = self._shown(which, raised, fit.costs[which])
        # Few and noisy readings lean one way by themselves.
        ample = self._known.length >= 6 * self._known.modes or np.median(raised.costs) < _QUIET
        widespread = bool(2 * shown.sum() > len(everyone) or (together and ample and follows.mean() > 0.25))
        fit[which[shown | widespread]] = raised[shown | widespread]
        if widespread and len(others := np.setdiff1d(everyone, which)):
            fit[others] = self.fit(others, free=True)
        return widespread

    def _shown(self, which: Integer, raised: DetectorFit, plain_costs: Real) -> tuple[Mask, Mask]:
        """Which of the `raised` fits show their background, and which follow their readings at all."""
        # The fit without a level may only have stopped early, or in another minimum.
        plain_costs = np.minimum(plain_costs, self._descend(which, raised, free=False).costs)
        readings, predicted = self._readings[:, which], predict(self._known, raised.rows)
        follows = explains(raised, readings)
        return follows & stands_out(raised, plain_costs, readings, predicted, self._tops[which]), follows

    def _solve(self, which: Integer, readings: Real) -> Complex:
        scales = abs(readings).mean(axis=0)
        fit = self._method.solve(self._known, np.ascontiguousarray(readings / np.where(scales > 0, scales, 1))[None])
        self.capped[which] = fit.unconverged is not None and fit.unconverged[0]
        return np.nan_to_num(fit.matrices[0]) * np.sqrt(scales)[:, None]

    def _descend(self, which: Integer, start: DetectorFit, free: bool) -> DetectorFit:
        levels = start.backgrounds if free else None
        return descend(self._known, self._readings[:, which], self._tops[which], start.rows, levels)

    def _restored(self, which: Integer, fit: DetectorFit) -> Real:
        predicted = predict(self._known, fit.rows)
        return restored(self._readings[:, which], self._tops[which], fit.backgrounds, predicted)


def _with_tails(signal: Real, clipped: Mask) -> Real:
    """The `signal` (N, L) with the clipped readings at their expected value. Speckle of mean m passes a top t with
    the chance exp(−t / m), and then by m on average."""
    shares = np.clip(clipped.mean(axis=0), 1e-9, 0.9)
    return np.where(clipped, signal * (1 - 1 / np.log(shares)), signal)


def restored(readings: Real, tops: Real, backgrounds: Real, predicted: Real) -> Real:
    """What ideal detectors would have read (N, L), with the `predicted` signal where the real ones did not tell."""
    signal = readings - backgrounds
    return np.where(readings < tops, signal, np.fmax(signal, predicted))
