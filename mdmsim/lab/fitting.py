"""The whole matrix, piece by piece. The data's shape alone sets the pieces, so no number depends on the workers."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mdmsim.errors import InputError
from mdmsim.estimators.calibration.design import Design
from mdmsim.estimators.calibration.extra_light import add_lone_backgrounds, brightest, find_light
from mdmsim.estimators.calibration.findings import models_detectors
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.estimators.calibration.saturation import find_tops, shared_top
from mdmsim.estimators.calibration.trust import apart, explained, local_errors, restart
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.unitary_ml import warn_unless_unitary
from mdmsim.estimators.protocol import Solver
from mdmsim.estimators.scaling import to_unit_power
from mdmsim.lab.causes import Inquiry
from mdmsim.lab.cleaning import Readings
from mdmsim.lab.scoring import Score, held_out_rows
from mdmsim.lab.workers import working

DOUBTFUL = 0.3  # a row error; a row whose overlap with the truth is 0.9 has 0.44
_READINGS = 2**18  # in a piece, which then needs about 30 MiB
_SHARES = 16  # pieces that a small measurement is cut into, at most
_MOST_SAMPLED, _FEWEST_SAMPLED = 256, 32
_QUICK = 2**17  # N D, up to which the largest sample takes a moment


@dataclass(frozen=True)
class Method:
    solver: Solver
    name: str
    iterations: int | None

    def __str__(self) -> str:
        return f"{self.name}, " + (f"{self.iterations} iterations" if self.iterations else "to convergence")

    @property
    def direct(self) -> bool:
        """Whether its rows are the least-squares fit itself. Any other gets the readings as that fit restores them."""
        return models_detectors(self.solver) and not self.iterations


@dataclass
class Result:
    """The matrix (L, D), and for each detector (L,) what was found on the way."""

    matrix: np.ndarray
    backgrounds: np.ndarray
    errors: np.ndarray
    tops: np.ndarray  # infinite where no reading is saturated
    counts: np.ndarray  # (2, L): the saturated readings, and those that are neither that nor missing
    # The detectors (K,) that were fitted again without the `held` measurements (N,), and their score on those.
    sample: np.ndarray
    held: np.ndarray
    score: Score | None = None
    references: np.ndarray | None = None
    stepped: bool = False
    ambiguous: bool = False
    capped: bool = False
    cause: str = ""
    evidence: dict[str, str] = field(default_factory=dict)  # for the "background" and the "reference"

    @property
    def doubtful(self) -> np.ndarray:
        return ~(self.errors <= DOUBTFUL) | self.ambiguous


class Job:
    """The fit of the kept `readings` of the `fields` (n, D), which were saved as `values`."""

    def __init__(self, method: Method, values: np.ndarray, fields: np.ndarray, readings: Readings, background: bool):
        self._method, self._values, self._readings, self._background = method, values, readings, background
        peak = np.abs(fields).max()
        self._scale = 1 / (peak * np.sqrt(np.mean(np.abs(fields / peak) ** 2)))
        self._fields, self._alive = fields * self._scale, np.flatnonzero(~readings.dead)
        # Drawn at random, since every k-th pixel of a frame can be one column.
        count = np.clip(
            len(self._alive) // 16 if fields.size > _QUICK else _MOST_SAMPLED, _FEWEST_SAMPLED, _MOST_SAMPLED
        )
        drawn = np.random.default_rng(0).permutation(self._alive)
        self._sample = np.sort(drawn[:count] if method.solver.row_wise else drawn)

    def run(self, workers: int, source: str) -> Result:
        scored, rest = self._pieces(self._sample), self._pieces(np.setdiff1d(self._alive, self._sample))
        with working(workers, len(self._alive) + len(self._sample)) as pool:
            pool.run([(self._examine, 0)])
            if not any((frame > 0).any() for frame in self._readings.saved):
                raise InputError(f"{source}: no intensity is positive. {self._result.cause or 'Give linear power'}")
            pool.run((partial(self._fit, piece), len(piece)) for piece in scored + rest)
            pool.run((partial(self._score, piece), len(piece)) for piece in scored if self._rehearsal)
        if self._rehearsal and np.isfinite(self._held_out.median):
            self._result.score = self._held_out
        return self._result

    def _examine(self) -> None:
        """Let the brightest detectors of the sample choose the model for all, and show why it fits poorly."""
        readings, (count, modes) = self._readings.of(self._sample), (len(self._readings.dead), self._fields.shape[1])
        self._unit, self._shared_top = np.nanmax(np.abs(readings)) or 1.0, shared_top(readings)
        self.design, self._free, self._clips = Design(self._fields), False, True
        few = self._detectors(self._sample[brightest(readings / self._unit)])
        model, fit = find_light(few, self._background, reference=not self._method.solver.unitary)
        held = held_out_rows(model.design)
        matrix, each = np.full((count, modes), complex(np.nan, np.nan)), np.full((3, count), np.nan)
        self._result = result = Result(matrix, each[0], each[1], each[2], np.zeros((2, count), int), self._sample, held)
        self._rehearsal = None
        if held.any():
            inquiry = Inquiry(self._values, self._fields, held, self._unit, self._readings.peaks_alike)
            model, result.cause, self._clips = inquiry.explain(model, fit, few.design)
            model, result.evidence = inquiry.confirm(model, fit, few.design)
            self._rehearsal = inquiry.rehearsal(model.design.reference)
        self.design, self._free = model.design, model.free
        result.references = np.full(count, np.nan) if self.design.reference else None
        result.stepped, result.ambiguous = self.design.stepped, self.design.ambiguous
        self._held_out, self._starts = Score(*np.full((2, held.sum(), len(self._sample)), np.nan)), dict[int, RowFit]()

    def _pieces(self, detectors: np.ndarray) -> list[np.ndarray]:
        length, modes = self._fields.shape
        fewest = np.clip(modes * 5 // 8, 32, 320)  # products with many inputs are slow on few rows
        size = max(min(_READINGS // length, len(detectors) // _SHARES), min(fewest, 4 * _READINGS // length), 1)
        count = max(len(detectors) // size, 1) if self._method.solver.row_wise else 1
        return np.array_split(detectors, count) if len(detectors) else []

    def _detectors(self, piece: np.ndarray) -> DetectorReadings:
        readings = self._readings.of(piece)
        tops = find_tops(readings, self._shared_top) if self._clips else np.full(len(piece), np.inf)
        return DetectorReadings(self.design, readings / self._unit, tops / self._unit, self._free)

    def _least_squares(self, detectors: DetectorReadings) -> RowFit:
        fit = detectors.fit()
        if self._background:
            add_lone_backgrounds(detectors, fit, fit.costs > explained(detectors, fit))
        return fit

    def _fit(self, piece: np.ndarray) -> None:
        detectors, result, modes = self._detectors(piece), self._result, self.design.modulated
        guesses, rivals = restart(detectors, fit := self._least_squares(detectors))
        if result.stepped and piece[0] in self._sample:
            self._starts[piece[0]] = fit
        # The mean of a row and its twin is neither.
        best = fit if result.ambiguous else replace(fit, rows=guesses)
        rows = self._by_method(detectors, best).rows * np.sqrt(self._unit)
        squares = local_errors(detectors, fit) + rivals * (not result.ambiguous)
        if not self._method.direct:
            squares += apart(np.stack([rows, fit.rows], axis=1)[..., :modes])[:, 0, 1]
        if result.references is not None:
            result.references[piece], rows = np.abs(rows[:, -1]), rows * np.exp(-1j * np.angle(rows[:, -1:]))
        result.matrix[piece], result.errors[piece] = rows[:, :modes] * self._scale, np.sqrt(np.minimum(squares, 1))
        result.backgrounds[piece], result.tops[piece] = fit.backgrounds * self._unit, detectors.tops * self._unit
        result.counts[:, piece] = np.sum([detectors.readings >= detectors.tops, detectors.counted], axis=1)

    def _score(self, piece: np.ndarray) -> None:
        assert self._rehearsal
        detectors, places = self._detectors(piece), self._sample.searchsorted(piece)
        seen = self._rehearsal.seen(detectors)
        # A pattern that lacks a step can have two solutions. The saved fit says which of them is being scored.
        if self._result.stepped:
            fit = seen.resume(self._starts[piece[0]])
        else:
            restart(seen, fit := self._least_squares(seen))
        score = self._rehearsal.score(detectors, self._by_method(seen, fit))
        self._held_out.measured[:, places] = score.measured * self._unit
        self._held_out.predicted[:, places] = score.predicted * self._unit

    def _by_method(self, detectors: DetectorReadings, fit: RowFit) -> RowFit:
        if self._method.direct:
            return fit
        solver, shared, ideal = self._method.solver, detectors.design.known, detectors.restored(fit)
        # Detectors with the same gaps, usually all of them, share the solver's set-up.
        groups, rows = defaultdict(list), np.full_like(fit.rows, np.nan)
        for detector, usable in enumerate(finite := np.isfinite(detectors.readings).T):
            groups[usable.tobytes()].append(detector)
        for group in groups.values():
            if (usable := finite[group[0]]).any():
                known = shared if usable.all() else KnownInputs(shared.inputs[:, usable])
                scales, scaled, gains = to_unit_power(known.inputs, ideal[np.ix_(usable, group)][None], solver.row_wise)
                found = solver.solve(known, scaled)
                if solver.unitary:
                    warn_unless_unitary(known, scaled, found.matrices)
                rows[group] = found.matrices[0] * (gains[0] / scales[0])[:, None]
                if found.unconverged is not None and found.unconverged[0]:
                    self._result.capped = True
        return replace(fit, rows=rows)
