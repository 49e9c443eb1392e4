"""When the paper's iterative solvers have reached the optimum of problem (4), as far as the data can tell.

Each trial is checked whenever its count k has grown by a quarter. The change since the last check is carried on at
the same rate for k more iterations, and the solver's own lag, to stand for what is still to come. A trial ends when

- its rows would move by less than a share of their statistical error, √((D − ½) s² / N) / ‖h‖, and
- their misfit R = min_a Σ_n (a |h · x_n|² − d_n)² would change by less than a share of (2D − 1) s²,

with s² = R / (N − 2D + 1) as each row's noise. The second test watches the crosstalk itself: to first order that is
proportional to (2D − 1) s² + R − min R. docs/convergence.md gives the evidence for the shares.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from itertools import islice
from typing import ClassVar

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.estimators.convex.problem import ConvexSolver
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Fit, IterativeSolver, Reader
from mdmsim.kernels import operations
from mdmsim.kernels.jit.compile import aligned, kernel
from mdmsim.kernels.jit.lanes import LANES, load, repeat, store
from mdmsim.kernels.linalg.packing import ROOT_2

# Sent a mask, a recursion goes on with the trials that it marks.
Recursion = Generator[Reader, Mask | None, None]

_FIRST, CAP = 3, 20_000  # the iterations at which the checks begin and end
_MOVE = 0.5  # of the statistical error, as the rms over a trial's rows
_STRAGGLER = 3.0  # no single row may move by more than so many times that
# Limits of the statistical error, as shares of a row's length. Noiseless data have none, and the residuals
# of an early iterate are not yet noise.
_LEAST_ERROR, _MOST_ERROR = 1e-4, 0.2
_GRAM_MODES = 16  # up to this size every solver has the Gram matrix, which gives the misfit for less


@kernel
def _lifted_sums(gram: Real, linear: Real, trace_term: float, live: Integer, rows: Complex, sums: Real) -> None:
    """sums[0] <- cᵀAᵀd and sums[1] <- cᵀGc for c = pack(hᴴh), with `LANES` rows of a trial at a time."""
    _, detectors, modes = rows.shape
    half, lifted, total = modes * (modes - 1) // 2, aligned((modes * modes, LANES)), aligned((1, LANES))
    lifted[:] = 0.0
    for place, trial in enumerate(live):
        for first in range(0, detectors, LANES):
            count = min(LANES, detectors - first)
            for lane in range(count):
                row, side, entry, shared = rows[place, first + lane], linear[trial, first + lane], modes, 0.0
                for i in range(modes):
                    lifted[i, lane] = power = row[i].real ** 2 + row[i].imag ** 2
                    shared += power * (side[i] + trace_term)
                    for k in range(i + 1, modes):
                        cross = ROOT_2 * row[i].conjugate() * row[k]
                        lifted[entry, lane], lifted[entry + half, lane] = cross.real, cross.imag
                        shared += cross.real * side[entry] + cross.imag * side[entry + half]
                        entry += 1
                sums[0, place, first + lane] = shared
            own = repeat(0.0)
            for i in range(len(lifted)):
                below = repeat(0.0)
                for j in range(i):
                    below += gram[trial, i, j] * load(lifted, (j,))
                own += load(lifted, (i,)) * (2.0 * below + gram[trial, i, i] * load(lifted, (i,)))
            store(total, (0,), own)
            for lane in range(count):
                sums[1, place, first + lane] = total[0, lane]


@kernel
def _changes(rows: Complex, last: Complex, misfit: Real, last_misfit: Real, length: int, changes: Real) -> None:
    """Add to changes (3, B) the mean and the largest of the rows' squared moves, phase aside, over their squared
    statistical errors, and the mean fall in R over (2D − 1) s². A row that is NaN or stays at zero adds nothing."""
    trials, detectors, modes = rows.shape
    unknowns = 2 * modes - 1
    for trial in range(trials):
        for row in range(detectors):
            power, last_power, overlap = 0.0, 0.0, 0j
            for i in range(modes):
                new, old = rows[trial, row, i], last[trial, row, i]
                power += new.real**2 + new.imag**2
                last_power += old.real**2 + old.imag**2
                overlap += new * old.conjugate()
            if not power + last_power > 0:
                continue
            size = max(power, last_power)
            error = unknowns * misfit[trial, row] / (max(length - unknowns, 1) * 2 * length * size)
            error = min(max(error, _LEAST_ERROR**2 * size), _MOST_ERROR**2 * size)
            move = (power + last_power - 2 * abs(overlap)) / error
            changes[0, trial] += move / detectors
            changes[1, trial] = max(changes[1, trial], move)
            changes[2, trial] += (last_misfit[trial, row] - misfit[trial, row]) / (
                2 * length * error * size * detectors
            )


class FirstOrderSolver(ConvexSolver, IterativeSolver):
    """A recursion on problem (4) that can drop the trials that have converged."""

    misfit_share: ClassVar[float]  # of (2D − 1) s²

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
        matrices = np.empty((*energies.shape, known.modes), complex)
        iterations, unconverged = np.zeros(known.trials, np.int64), np.ones(known.trials, bool)

        def misfit_of(live: Integer, rows: Complex) -> Real:
            """R, with the scale left free: the trace term shrinks a row, which costs no crosstalk."""
            sums = np.empty((2, *rows.shape[:2]))
            if known.modes <= _GRAM_MODES:
                _lifted_sums(known.gram, linear, 0.5 / self.lambda_, live, rows, sums)
                operations.add(sums[0].size * known.modes**2 * (known.modes**2 + 8))
            else:
                for place, trial in enumerate(live):
                    fields = known.inputs[trial] @ rows[place].T
                    operations.add(fields.size * (8 * known.modes + 7))
                    predicted = fields.real**2 + fields.imag**2
                    sums[:, place] = (predicted * intensities[trial]).sum(axis=0), (predicted**2).sum(axis=0)
            return energies[live] - sums[0] * (sums[0] / (sums[1] + 1e-300))

        steps, live, keep = self._recursion(known, linear, True), np.arange(known.trials), None
        count, rows = _FIRST, next(islice(steps, _FIRST - 1, None))()
        misfit = misfit_of(live, rows)
        while len(live) and count < CAP:
            stride = min(max(2, count // 4), CAP - count)
            for _ in range(stride):
                read, keep = steps.send(keep), None
            count, last, last_misfit, rows = count + stride, rows, misfit, read()
            misfit, changes = misfit_of(live, rows), np.zeros((3, len(live)))
            _changes(rows, last, misfit, last_misfit, known.length, changes)
            pace = stride / (count + self._lag(known.length))
            limits = [[(_MOVE * pace) ** 2], [(_STRAGGLER * _MOVE * pace) ** 2], [self.misfit_share * pace]]
            going = np.any(abs(changes) > limits, axis=0)
            matrices[live], iterations[live], unconverged[live] = rows, count, going
            if not going.all():
                keep, live, rows, misfit = going, live[going], rows[going], misfit[going]
        return Fit(matrices, iterations, unconverged)
