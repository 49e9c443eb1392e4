"""When the paper's iterative solvers have reached the optimum of problem (4), as far as the data can tell.

Each trial is checked whenever its count k has grown by a quarter. The change since the last check is carried on at
the same rate for k more iterations, and the solver's own lag, to stand for what is still to come. A trial ends when

- its rows would move by less than a share of their statistical error, √((D − ½) σ² / N) / ‖h‖, and
- their misfit R = min_a Σ_n (a |h · x_n|² − d_n)² would change by less than a share of (2D − 1) σ²,

with σ² = R / (N − 2D + 1) for each row. The second test watches the crosstalk itself: to first order that is
proportional to (2D − 1) σ² + R − min R. docs/convergence.md gives the evidence for the shares.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mdmsim.estimators.convex import ConvexSolver
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, IterativeSolver, Reader
from mdmsim.kernels import operations
from mdmsim.kernels.compile import Complex, Mask, Real
from mdmsim.kernels.packing import pack

# Sent a mask and the inputs of the trials that it marks, a recursion goes on with those trials alone.
Recursion = Generator[Reader, tuple[Mask, KnownInputs] | None, None]

CAP = 20_000  # iterations
_MOVE = 0.5  # of the statistical error, as the rms over a trial's rows
_STRAGGLER = 3.0  # no single row may move by more than so many times that
# Limits of the statistical error, as shares of a row's length. Noiseless data have none, and the residuals
# of an early iterate are not yet noise.
_LEAST_ERROR, _MOST_ERROR = 1e-4, 0.2
_GRAM_MODES = 16  # up to this size every solver has the Gram matrix, which gives the misfit for less


@dataclass
class _Readings:
    """The data of the trials still running: d (B, N, L), Aᵀd (B, L, D²) and Σ d² (B, L). Only one of the first
    two is needed at a given size, and the other is left empty."""

    intensities: Real
    correlations: Real
    energies: Real

    def misfit(self, known: KnownInputs, rows: Complex) -> Real:
        """R for each row, (B, L). The scale is left free because the trace term shrinks a row, at no cost in
        crosstalk."""
        if known.modes <= _GRAM_MODES:
            lifted = pack(rows.conj()[..., None] * rows[..., None, :])
            shared, own = np.vecdot(lifted, self.correlations), np.vecdot(lifted, known.gram_times(lifted))
        else:
            fields = rows @ known.inputs.swapaxes(1, 2)
            operations.add(fields.size * (8 * known.modes + 7))
            predicted = fields.real**2 + fields.imag**2
            shared, own = np.vecdot(predicted, self.intensities.swapaxes(1, 2)), np.vecdot(predicted, predicted)
        return self.energies - shared * (shared / (own + 1e-300))


class FirstOrderSolver(ConvexSolver, IterativeSolver):
    """A recursion on problem (4) that can drop the trials that have converged."""

    misfit_share: ClassVar[float]  # of (2D − 1) σ²

    @abstractmethod
    def _uses_gram(self, known: KnownInputs) -> bool:
        """Whether the recursion will need the Gram matrix."""

    @abstractmethod
    def _recursion(self, known: KnownInputs, linear: Real, apart: bool) -> Recursion:
        """`_iterate`, given b. With `apart`, not even a trial's rounding may depend on its neighbours."""

    def _lag(self, length: int) -> float:
        """The iterations over which the slowest error decays, where the first few would not show that."""
        return 0.0

    def _iterate(self, known: KnownInputs, intensities: Real) -> Iterator[Reader]:
        return self._recursion(known, self._linear_term(known, intensities, self._uses_gram(known)), False)

    def converge(self, known: KnownInputs, intensities: Real) -> Fit:
        linear = self._linear_term(known, intensities, self._uses_gram(known))
        energies = np.einsum("bnl,bnl->bl", intensities, intensities)
        if known.modes <= _GRAM_MODES:
            readings = _Readings(intensities[:, :0], linear.copy(), energies)
            readings.correlations[..., : known.modes] += 0.5 / self.lambda_
        else:
            readings = _Readings(intensities, linear[:, :0], energies)
        matrices = np.empty((*energies.shape, known.modes), complex)
        iterations, unconverged = np.zeros(known.trials, np.int64), np.ones(known.trials, bool)

        steps, live = self._recursion(known, linear, True), np.arange(known.trials)
        next(steps)
        next(steps)
        count, rows, survivors = 3, next(steps)(), None
        misfit = readings.misfit(known, rows)
        while len(live) and count < CAP:
            stride = min(max(2, count // 4), CAP - count)
            for _ in range(stride):
                read, survivors = steps.send(survivors), None
            count, last, last_misfit, rows = count + stride, rows, misfit, read()
            misfit, horizon = readings.misfit(known, rows), (count + self._lag(known.length)) / stride
            going = self._going(known, rows, last, misfit, last_misfit, horizon)
            matrices[live], iterations[live], unconverged[live] = rows, count, going
            if not going.all():
                live, rows, misfit, known = live[going], rows[going], misfit[going], known.subset(going)
                readings, survivors = _Readings(*(part[going] for part in vars(readings).values())), (going, known)
        return Fit(matrices, iterations, unconverged)

    def _going(
        self, known: KnownInputs, rows: Complex, last: Complex, misfit: Real, last_misfit: Real, horizon: float
    ) -> Mask:
        """The trials (B,) that fail either test. A row that is NaN or stays at zero holds nothing up."""
        unknowns, length = 2 * known.modes - 1, known.length
        power, last_power = np.vecdot(rows, rows).real, np.vecdot(last, last).real
        with np.errstate(all="ignore"):
            # The squared statistical error as a share of the row's power, at the noise that the residuals imply.
            error = unknowns * misfit / (max(length - unknowns, 1) * 2 * length * power**2)
            error = np.clip(error, _LEAST_ERROR**2, _MOST_ERROR**2)
            moves = (power + last_power - 2 * abs(np.vecdot(last, rows))) / (error * power)
            gains = (last_misfit - misfit) / (2 * length * error * power**2)
            moves, gains = np.fmax(moves, 0.0) * (horizon / _MOVE) ** 2, np.where(np.isfinite(gains), gains, 0.0)
            return (
                (moves.mean(axis=1) > 1)
                | (moves.max(axis=1) > _STRAGGLER**2)
                | (abs(gains.mean(axis=1)) * horizon > self.misfit_share)
            )
