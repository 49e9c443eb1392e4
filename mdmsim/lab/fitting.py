"""The whole matrix, piece by piece. The data's shape alone sets the pieces, so no number depends on the workers."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mdmsim.array_types import Complex, Integer, Mask, Real
from mdmsim.errors import InputError
from mdmsim.estimators.calibration.extra_light import add_lone_backgrounds
from mdmsim.estimators.calibration.findings import models_detectors
from mdmsim.estimators.calibration.restarts import noise_costs, restart, squared_distances
from mdmsim.estimators.calibration.row_errors import SYSTEMATIC_WEIGHT, squared_row_errors
from mdmsim.estimators.calibration.rows import DetectorReadings, RowFit
from mdmsim.estimators.calibration.wild_readings import screen
from mdmsim.estimators.calibration.wording import counted
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.unitary_ml import warn_unless_unitary
from mdmsim.estimators.protocol import Solver
from mdmsim.estimators.scaling import to_unit_power
from mdmsim.lab.cleaning import Readings
from mdmsim.lab.scoring import Score
from mdmsim.lab.survey import Survey, take_survey
from mdmsim.lab.workers import Work, working

# A row is doubtful above this error. A row whose overlap with the truth is 0.9 has an error of 0.44.
DOUBTFUL = 0.3
# A piece of so many readings needs about 30 MiB.
_READINGS_PER_PIECE = 2**18
# A small measurement is cut into at most so many pieces.
_MOST_SMALL_PIECES = 16
_MOST_SAMPLED, _FEWEST_SAMPLED = 256, 32
# Up to this N D, the largest sample of detectors takes only a moment.
_SMALL_DESIGN = 2**17


@dataclass(frozen=True)
class Method:
    """The estimator that the user chose."""

    solver: Solver
    name: str
    iterations: int | None

    def __str__(self) -> str:
        effort = counted(self.iterations, "iteration") if self.iterations else "to convergence"
        return f"{self.name}, {effort}"

    @property
    def is_least_squares(self) -> bool:
        """Whether its rows are the least-squares fit itself. Any other gets the readings as that fit restores them."""
        return models_detectors(self.solver) and not self.iterations


class WildReadings(NamedTuple):
    """The single readings that were left out, by their row and column in the saved intensities."""

    measurements: Integer
    detectors: Integer


@dataclass
class FittedMatrix:
    """The matrix (L, D), and what was found on the way. Arrays are (L,), and NaN or 0 for a dead detector."""

    survey: Survey
    sample: Integer  # the detectors (K,) that the `score` is of
    ambiguous: bool  # whether the inputs leave every row a second solution
    matrix: Complex
    backgrounds: Real
    references: Real | None
    errors: Real
    tops: Real  # infinite where no reading is saturated
    saturated_counts: Integer
    usable_counts: Integer  # of the readings that are not saturated, missing or wild
    wild: WildReadings = field(default_factory=lambda: WildReadings(np.zeros(0, int), np.zeros(0, int)))
    score: Score | None = None
    unconverged: bool = False

    @classmethod
    def empty(cls, survey: Survey, sample: Integer) -> "FittedMatrix":
        """Return a result in which no detector is fitted yet, so that its values are NaN and its counts zero."""
        count = len(survey.readings.dead)
        return cls(
            survey=survey,
            sample=sample,
            ambiguous=survey.design.ambiguous,
            matrix=np.full((count, len(survey.fitted_inputs)), complex(np.nan, np.nan)),
            backgrounds=np.full(count, np.nan),
            references=np.full(count, np.nan) if survey.design.reference else None,
            errors=np.full(count, np.nan),
            tops=np.full(count, np.nan),
            saturated_counts=np.zeros(count, int),
            usable_counts=np.zeros(count, int),
        )

    @property
    def doubtful(self) -> Mask:
        """The rows that may be wrong. A row without an error, which is NaN, is among them."""
        return ~(self.errors <= DOUBTFUL) | self.ambiguous


def fit_matrix(
    method: Method,
    saved_inputs: np.ndarray,
    fields: Complex,
    readings: Readings,
    *,
    background: bool,
    workers: int,
    source: str,
) -> FittedMatrix:
    """Fit the kept `readings` of the `fields` (n, D), which were saved as `saved_inputs`.

    `background` allows one, and messages call the intensities `source`.
    """
    alive = np.flatnonzero(~readings.dead)
    sample = _draw_sample(alive, fields.size) if method.solver.row_wise else alive
    sampled_pieces = _cut_into_pieces(sample, fields.shape, method)
    other_pieces = _cut_into_pieces(np.setdiff1d(alive, sample), fields.shape, method)
    square = method.solver.unitary

    with working(workers, total=len(alive) + len(sample)) as pool:
        survey = pool.call(partial(take_survey, saved_inputs, fields, readings, sample, background, square))
        if not any((frame > 0).any() for frame in readings.saved):
            advice = survey.cause.sentence if survey.cause else "Give linear power."
            raise InputError(f"{source}: No intensity is positive. {advice}")
        fitter = _PieceFitter(method, FittedMatrix.empty(survey, sample), background)
        pool.run(Work(partial(fitter.fit, piece), len(piece)) for piece in sampled_pieces + other_pieces)
        if survey.validation:
            pool.run(Work(partial(fitter.score, piece), len(piece)) for piece in sampled_pieces)
    return fitter.finish()


def _draw_sample(alive: Integer, design_size: int) -> Integer:
    """The detectors that are surveyed and scored. They are random, since every k-th pixel can be a single column."""
    count = _MOST_SAMPLED
    if design_size > _SMALL_DESIGN:
        count = int(np.clip(len(alive) // 16, _FEWEST_SAMPLED, _MOST_SAMPLED))
    return np.sort(np.random.default_rng(0).permutation(alive)[:count])


def _cut_into_pieces(detectors: Integer, design_shape: tuple[int, ...], method: Method) -> list[Integer]:
    if not len(detectors):
        return []
    if not method.solver.row_wise:
        return [detectors]
    length, modes = design_shape
    size = min(_READINGS_PER_PIECE // length, len(detectors) // _MOST_SMALL_PIECES)
    # Products with many inputs are slow on few rows, which is worth up to four times the memory.
    efficient_size = min(int(np.clip(modes * 5 // 8, 32, 320)), 4 * _READINGS_PER_PIECE // length)
    size = max(size, efficient_size, 1)
    return np.array_split(detectors, max(len(detectors) // size, 1))


class _PieceFitter:
    """Fills a result, one piece of detectors at a time. Threads may work on different pieces at once."""

    def __init__(self, method: Method, result: FittedMatrix, background: bool) -> None:
        self._method = method
        self._result = result
        self._survey = result.survey
        self._allows_background = background
        shape = result.survey.held_out.sum(), len(result.sample)
        self._held_out = Score(np.full(shape, np.nan), np.full(shape, np.nan))
        # These two are kept from the fit of a piece for its score, under the number of its first detector.
        self._stepped_fits: dict[int, RowFit] = {}
        self._wild: dict[int, tuple[Integer, Integer]] = {}

    def fit(self, piece: Integer) -> None:
        """Fit the rows of these detectors to all kept measurements."""
        survey, result = self._survey, self._result
        modes, unit = survey.design.modulated, survey.camera.unit
        detectors = survey.camera.detectors(survey.design, survey.readings.of(piece), survey.has_background)
        detectors, fit, wild, _ = screen(detectors, detectors.fit(), survey.camera.find_tops, whole_measurements=False)
        if wild.any():
            measurements, columns = np.nonzero(wild)
            self._wild[piece[0]] = measurements, piece[columns]
        self._add_lone_backgrounds(detectors, fit)
        restarted = restart(detectors, fit)
        if survey.design.stepped and piece[0] in result.sample:
            self._stepped_fits[piece[0]] = fit

        squared_errors = squared_row_errors(detectors, fit)
        best_guess = fit
        # With ambiguous inputs, the rival of a row is its second solution, and the mean of the two is neither.
        if not result.ambiguous:
            best_guess = replace(fit, rows=restarted.rows)
            squared_errors += restarted.squared_errors
        if survey.cause:
            squared_errors += SYSTEMATIC_WEIGHT * survey.cause.systematic_share * detectors.misfits(fit)
        rows = self._by_method(detectors, best_guess).rows * np.sqrt(unit)
        if not self._method.is_least_squares:
            pairs = np.stack([rows, fit.rows], axis=1)[..., :modes]
            squared_errors += squared_distances(pairs)[:, 0, 1]

        if result.references is not None:
            result.references[piece] = np.abs(rows[:, -1])
            rows = rows * np.exp(-1j * np.angle(rows[:, -1:]))
        result.matrix[piece] = survey.with_all_inputs(rows[:, :modes]) * survey.field_scale
        result.errors[piece] = np.sqrt(np.minimum(squared_errors, 1))
        result.backgrounds[piece] = fit.backgrounds * unit
        result.tops[piece] = detectors.tops * unit
        result.saturated_counts[piece] = detectors.saturated.sum(axis=0)
        result.usable_counts[piece] = detectors.counted.sum(axis=0)

    def score(self, piece: Integer) -> None:
        """Fit these detectors of the sample again without the held-out measurements, and predict those."""
        survey, validation = self._survey, self._survey.validation
        assert validation
        readings = survey.readings.of(piece)
        if piece[0] in self._wild:
            measurements, wild_detectors = self._wild[piece[0]]
            readings[measurements, piece.searchsorted(wild_detectors)] = np.nan
        detectors = survey.camera.detectors(survey.design, readings, survey.has_background)
        seen = validation.seen(detectors)
        if survey.design.stepped:
            # A pattern that lacks a step can have two solutions. The saved fit says which of them is being scored.
            fit = seen.resume(self._stepped_fits[piece[0]])
        else:
            fit = seen.fit()
            self._add_lone_backgrounds(seen, fit)
            restart(seen, fit)
        score = validation.score(detectors, self._by_method(seen, fit))
        columns = self._result.sample.searchsorted(piece)
        self._held_out.measured[:, columns] = score.measured * survey.camera.unit
        self._held_out.predicted[:, columns] = score.predicted * survey.camera.unit

    def finish(self) -> FittedMatrix:
        """The result, once every piece is fitted and scored."""
        result = self._result
        if self._survey.validation and np.isfinite(self._held_out.median):
            result.score = self._held_out
        if self._wild:
            among_kept, detectors = np.hstack(list(self._wild.values()))
            measurements = np.flatnonzero(self._survey.readings.kept)[among_kept]
            order = np.lexsort((detectors, measurements))
            result.wild = WildReadings(measurements[order], detectors[order])
        return result

    def _add_lone_backgrounds(self, detectors: DetectorReadings, fit: RowFit) -> None:
        # A misfit that is not noise leaves a level on any detector, which is no background.
        cause = self._survey.cause
        if self._allows_background and not (cause and cause.systematic_share):
            add_lone_backgrounds(detectors, fit, suspects=fit.costs > noise_costs(detectors, fit))

    def _by_method(self, detectors: DetectorReadings, fit: RowFit) -> RowFit:
        """The least-squares `fit` with the rows that the user's estimator finds from the restored readings."""
        if self._method.is_least_squares:
            return fit
        solver, all_known = self._method.solver, detectors.design.known
        restored = detectors.restored(fit)
        # An estimator that fits all rows together gets the prediction in place of a wild reading.
        present = np.isfinite(detectors.readings if solver.row_wise else restored)
        # Detectors with the same gaps, usually all of them, share the solver's set-up.
        groups = defaultdict(list)
        for detector, usable in enumerate(present.T):
            groups[usable.tobytes()].append(detector)

        rows = np.full_like(fit.rows, np.nan)
        for group in groups.values():
            usable = present[:, group[0]]
            if not usable.any():
                continue
            known = all_known if usable.all() else KnownInputs(all_known.inputs[:, usable])
            scales, scaled, gains = to_unit_power(
                known.inputs, restored[np.ix_(usable, np.array(group))][None], solver.row_wise
            )
            found = solver.solve(known, scaled)
            if solver.unitary:
                warn_unless_unitary(known, scaled, found.matrices)
            rows[group] = found.matrices[0] * (gains[0] / scales[0])[:, None]
            if found.unconverged is not None and found.unconverged[0]:
                self._result.unconverged = True
        return replace(fit, rows=rows)
