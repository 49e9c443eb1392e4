"""The whole matrix, piece by piece. The data's shape alone sets the pieces, so no number depends on the workers."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mdmsim.estimators.calibration import Calibration
from mdmsim.estimators.protocol import Solver
from mdmsim.estimators.saturation import find_tops, shared_top
from mdmsim.lab.cleaning import Readings
from mdmsim.lab.fitter import Fitter
from mdmsim.lab.scoring import Score, held_out_rows
from mdmsim.lab.workers import Task, working

_READINGS = 2**18  # in a piece, which then needs about 30 MiB
_SHARES = 16  # pieces that a small measurement is cut into, at most
_MOST_SAMPLED, _FEWEST_SAMPLED = 256, 32
_QUICK = 2**17  # N D, up to which the largest sample takes a moment


@dataclass
class Result:
    """The matrix (L, D), and for each detector (L,) what was found on the way."""

    matrix: np.ndarray
    backgrounds: np.ndarray
    tops: np.ndarray  # infinite where no reading is saturated
    saturated: np.ndarray
    usable: np.ndarray  # readings that are neither missing nor saturated
    capped: np.ndarray
    correlations: np.ndarray  # with the readings that were fitted
    # The detectors (K,) that were fitted again without the `held` measurements (N,), and their score on those.
    sample: np.ndarray
    held: np.ndarray
    score: Score | None = None


def fit_all(method: Solver, fields: np.ndarray, readings: Readings, background: bool, workers: int) -> Result:
    """Fit the kept `readings` of `fields` (n, D), with a `background` if that is allowed and they show one."""
    job = _Job(method, fields, readings, None if background else False)
    alive, sample = np.flatnonzero(~readings.dead), job.result.sample
    first, rest = job.pieces(sample), job.pieces(np.setdiff1d(alive, sample))
    scored = first if job.training else []
    with working(workers, len(alive) + sum(map(len, scored))) as pool:
        pool.run((fitter.prepare, 0) for fitter in (job.whole, job.training) if fitter)
        # The sample decides for all, so that a background too faint for one detector to show is still fitted.
        pool.run(job.tasks(first))
        again = []
        if 2 * job.raised[sample].sum() >= len(sample):
            job.background, again = True, [piece for piece in first if not job.raised[piece[0]]]
        pool.run([*job.tasks(again + rest), *((partial(job.score, piece), len(piece)) for piece in scored)])
    if scored and np.isfinite(job.held_out.correlations).any():
        job.result.score = job.held_out
    return job.result


class _Job:
    def __init__(self, method: Solver, fields: np.ndarray, readings: Readings, background: bool | None) -> None:
        self._readings, self._joint, self.background = readings, not method.row_wise, background
        count, held = len(readings.dead), held_out_rows(fields)
        self._length, self._modes = fields.shape
        peak = np.abs(fields).max()
        self._scale = 1 / (peak * np.sqrt(np.mean(np.abs(fields / peak) ** 2)))
        self._fields = fields * self._scale
        self.whole = Fitter(method, self._fields)
        self.training = Fitter(method, self._fields[~held]) if held.any() else None

        sample = self._sample(np.flatnonzero(~readings.dead))
        self._shared_top = shared_top(readings.of(sample))
        self.result = Result(
            matrix=np.full((count, self._modes), complex(np.nan, np.nan)),
            backgrounds=np.where(readings.dead, np.nan, 0),
            tops=np.full(count, np.inf),
            saturated=np.zeros(count, np.int32),
            usable=np.zeros(count, np.int32),
            capped=np.zeros(count, bool),
            correlations=np.full(count, np.nan),
            sample=sample,
            held=held,
        )
        self.raised = np.zeros(count, bool)
        self.held_out = Score(*np.full((2, held.sum(), len(sample)), np.nan))

    def _sample(self, alive: np.ndarray) -> np.ndarray:
        """Drawn at random, since every k-th pixel of a frame can be one column."""
        quick = self._length * self._modes <= _QUICK
        count = _MOST_SAMPLED if quick else min(max(len(alive) // 8, _FEWEST_SAMPLED), _MOST_SAMPLED)
        if self._joint or len(alive) <= count:
            return alive
        return np.sort(np.random.default_rng(0).choice(alive, count, replace=False))

    def pieces(self, detectors: np.ndarray) -> list[np.ndarray]:
        # Products with many inputs are slow on few rows.
        fewest = 64 if self._modes > 64 else 16
        size = max(
            min(_READINGS // self._length, len(detectors) // _SHARES), min(fewest, 4 * _READINGS // self._length), 1
        )
        count = 1 if self._joint else -(-len(detectors) // size)
        return np.array_split(detectors, count) if len(detectors) else []

    def tasks(self, pieces: list[np.ndarray]) -> list[Task]:
        return [(partial(self._fit, piece), len(piece)) for piece in pieces]

    def _fit(self, piece: np.ndarray) -> None:
        readings, result = self._readings.of(piece), self.result
        tops = find_tops(readings, self._shared_top)
        found = self.whole.fit(readings, tops, self.background)
        result.matrix[piece], result.backgrounds[piece] = found.rows * self._scale, found.backgrounds
        result.tops[piece], result.saturated[piece], result.capped[piece] = tops, found.saturated, found.capped
        result.usable[piece], self.raised[piece] = (readings < tops).sum(axis=0), found.widespread
        result.correlations[piece] = _compare(self._fields, readings, tops, found).correlations

    def score(self, piece: np.ndarray) -> None:
        assert self.training
        readings, held = self._readings.of(piece), self.result.held
        tops = find_tops(readings, self._shared_top)
        found = self.training.fit(readings[~held], tops, self.background)
        score, places = (
            _compare(self._fields[held], readings[held], tops, found),
            self.result.sample.searchsorted(piece),
        )
        self.held_out.measured[:, places], self.held_out.predicted[:, places] = score.measured, score.predicted


def _compare(fields: np.ndarray, readings: np.ndarray, tops: np.ndarray, found: Calibration) -> Score:
    predicted = np.minimum(np.abs(fields @ found.rows.T) ** 2, tops - found.backgrounds)
    return Score(readings - found.backgrounds, predicted)
