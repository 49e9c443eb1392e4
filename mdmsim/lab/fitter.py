"""Fitting some detectors with any estimator, on inputs whose set-up all pieces and threads share."""

from collections import defaultdict
from dataclasses import replace
from threading import RLock
from typing import Any

import numpy as np

from mdmsim.estimators.calibration import Calibration, calibrate, predict, restored
from mdmsim.estimators.detectors import models_detectors
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.nonconvex.unitary_ml import warn_unless_unitary
from mdmsim.estimators.nonconvex.whitening import whitened
from mdmsim.estimators.protocol import Solver
from mdmsim.estimators.scaling import to_unit_power


class _SharedInputs(KnownInputs):
    """One trial, whose matrices are built once and in one way, whichever thread asks first."""

    def __init__(self, fields: np.ndarray) -> None:
        super().__init__(fields[None])
        self._lock = RLock()

    @property
    def inputs(self) -> np.ndarray:  # type: ignore[override]
        return self._batch[0]

    @property
    def gram(self) -> np.ndarray:
        with self._lock:
            return super().gram

    def correlate(self, intensities: np.ndarray, with_gram: bool = False) -> np.ndarray:
        return super().correlate(intensities)

    def ridge(self, shift: float) -> Any:
        with self._lock:
            return super().ridge(shift)


class Fitter:
    """For `fields` (N, D) at unit power. Only the readings of a joint estimator must be complete."""

    def __init__(self, method: Solver, fields: np.ndarray) -> None:
        self._method, self.known = method, _SharedInputs(fields)

    def prepare(self) -> None:
        """Call before several threads fit."""
        whitened(self.known)

    def fit(self, readings: np.ndarray, tops: np.ndarray, background: bool | None) -> Calibration:
        """As `calibrate`. Other methods get the readings as the least-squares fit restores them."""
        if models_detectors(self._method):
            return calibrate(self._method, self.known, readings, tops, background)
        found = calibrate(MaximumLikelihood(iterations="converged"), self.known, readings, tops, background)
        ideal = restored(readings, tops, found.backgrounds, predict(self.known, found.rows))
        finite = np.isfinite(readings)
        # Detectors with the same gaps, usually all of them, share the solver's set-up.
        groups = defaultdict(list)
        for detector, usable in enumerate(finite.T):
            groups[usable.tobytes()].append(detector)
        rows, capped = np.full_like(found.rows, np.nan), np.zeros_like(found.capped)
        for detectors in groups.values():
            if (usable := finite[:, detectors[0]]).any():
                known = self.known if usable.all() else KnownInputs(self.known.inputs[:, usable])
                rows[detectors], capped[detectors] = self._solve(known, ideal[np.ix_(usable, detectors)])
        return replace(found, rows=rows, capped=capped)

    def _solve(self, known: KnownInputs, readings: np.ndarray) -> tuple[np.ndarray, bool]:
        scales, scaled, gains = to_unit_power(known.inputs, readings[None], self._method.row_wise)
        fit = self._method.solve(known, scaled)
        if self._method.unitary:
            warn_unless_unitary(known, scaled, fit.matrices)
        return fit.matrices[0] * (gains[0] / scales[0])[:, None], fit.unconverged is not None and fit.unconverged[0]
