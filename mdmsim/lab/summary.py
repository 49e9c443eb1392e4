"""What a calibration says about itself: a few lines, however many detectors there are, and its warnings."""

from collections.abc import Iterator

import numpy as np

from mdmsim.array_types import Real
from mdmsim.estimators.ambiguity import open_questions
from mdmsim.estimators.calibration.wording import counted, listed, numbered, percent
from mdmsim.lab.causes import IMPERFECT, POOR
from mdmsim.lab.cleaning import MEASUREMENTS_PER_MODE, name_detectors
from mdmsim.lab.fitting import DOUBTFUL, FittedMatrix, Method
from mdmsim.lab.weak_inputs import FEWEST_PATTERNS

_POOR_RELATIVE_ERROR = 0.35
_MOST_LISTED_READINGS = 5


def summary_lines(result: FittedMatrix, method: Method) -> Iterator[str]:
    """The lines that the command prints."""
    survey = result.survey
    detectors, modes = result.matrix.shape
    yield f"Measurements: {survey.design.length}, input modes: {modes}, detectors: {detectors}"
    yield f"Estimator: {method}"
    left_out = []
    if survey.wild_measurements.any():
        left_out.append(counted(survey.wild_measurements.sum(), "wild measurement"))
    if len(result.wild.detectors):
        left_out.append(counted(len(result.wild.detectors), "wild reading"))
    if left_out:
        yield f"Left out: {' and '.join(left_out)}"
    if survey.undetermined_inputs.any():
        yield f"Undetermined, and zero in H: {numbered('input', np.flatnonzero(survey.undetermined_inputs))}"
    yield from _light_lines(result, method)
    yield from _score_lines(result)

    errors = np.nan_to_num(result.errors, nan=1)
    yield f"Row error: median {np.median(errors):.1%}, worst {errors.max():.1%} (detector {errors.argmax()})"
    if _is_systematic(result):
        yield "  The misfit is not noise, so the true errors may be larger."
    reason = ", as the inputs leave each row a second solution" if result.ambiguous else ""
    yield f"Doubtful rows: {result.doubtful.sum():,} of {detectors:,}{reason}"

    reference = "" if result.references is None else " + reference"
    background = " + background" if np.nan_to_num(result.backgrounds).any() else ""
    yield f"H is {detectors} × {modes}, fitted on all {survey.design.length} measurements"
    yield f"  intensities ≈ |inputs @ H.T{reference}|²{background}, in the data's own units"
    if result.references is None:
        yield "  Each row's phase is undetermined: intensities do not show it."
    else:
        yield "  Each row's phase is known relative to the reference on its detector, which is taken as real."


def _light_lines(result: FittedMatrix, method: Method) -> Iterator[str]:
    """Yield the summary's lines on the backgrounds and on the unmodulated light, if the fit found any."""
    alive, evidence = ~result.survey.readings.dead, result.survey.evidence
    with_background = alive & (result.backgrounds != 0)
    if with_background.any():
        where = "every detector" if (with_background == alive).all() else name_detectors(with_background)
        yield f"Background: {_median_and_range(result.backgrounds[with_background])}, on {where}"
        if "background" in evidence:
            yield f"  {evidence['background']}"
        if not method.is_least_squares:
            yield f"  {method.name} does not model it, so it was found by least squares and subtracted."
    if result.references is not None:
        yield f"Reference: unmodulated light, of intensity {_median_and_range(result.references[alive] ** 2)}"
        if "reference" in evidence:
            yield f"  {evidence['reference']}"


def _score_lines(result: FittedMatrix) -> Iterator[str]:
    """Yield the summary's lines on how well the fit predicts the held-out measurements."""
    survey, score = result.survey, result.score
    if score is None:
        yield "Held out: not scored"
        return
    held_out = counted(len(score.measured), "measurement")
    if len(result.sample) < np.count_nonzero(~survey.readings.dead):
        held_out += f" of {len(result.sample)} detectors drawn at random"
    yield f"Held out: {held_out}, predicted by a fit on the others"
    worst = np.nanargmin(score.correlations)
    yield (
        f"  correlation per detector: median {score.median:.3f}, "
        f"worst {score.correlations[worst]:.3f} (detector {result.sample[worst]})"
    )
    yield f"  relative error: {percent(score.relative_error)}"
    per_input = np.count_nonzero(~survey.held_out) / survey.design.modulated
    if per_input < MEASUREMENTS_PER_MODE and not survey.design.stepped:
        yield f"  That fit had only {per_input:.2f} measurements for each input; the saved one may be better."
    if survey.cause or score.median < IMPERFECT:
        yield f"  What limits it: {_cause_sentences(result)}"


def warning_messages(result: FittedMatrix, method: Method) -> Iterator[str]:
    """All that the user must be warned of, from the data to the result."""
    yield from _about_inputs(result, method)
    yield from _about_wild_readings(result)
    yield from _about_usable_readings(result, method)
    if result.unconverged:
        yield f"{method.name} had not converged at its largest number of iterations."
    failed = ~result.survey.readings.dead & ~np.isfinite(result.matrix).all(axis=1)
    if failed.any():
        yield f"{method.name} failed on {name_detectors(failed)}, so the matrix has NaN there."
    yield from _about_score(result)
    if result.doubtful.any():
        count = f"Doubtful rows: {result.doubtful.sum():,} of {len(result.doubtful):,}."
        if result.ambiguous:
            yield f"{count} The inputs leave each row a second solution, which gives the same readings."
        else:
            yield f"{count} The error may exceed {DOUBTFUL:.0%} for {name_detectors(result.doubtful)}."


def _about_inputs(result: FittedMatrix, method: Method) -> Iterator[str]:
    """Yield a warning for each part of H that the inputs leave undetermined."""
    survey = result.survey
    if survey.seldom_lit_measurements.any():
        yield (
            f"Left out {numbered('measurement', np.flatnonzero(survey.seldom_lit_measurements))}. No others light "
            f"{numbered('input', np.flatnonzero(survey.seldom_lit_inputs))} nearly as much, and it takes "
            f"{FEWEST_PATTERNS} different patterns to determine a column of H."
        )
    if survey.undetermined_inputs.any():
        yield (
            f"The data do not determine H for {numbered('input', np.flatnonzero(survey.undetermined_inputs))}, so it "
            "is zero there. An input must be lit often and brightly enough to change the readings."
        )
    design = survey.design
    inputs = survey.with_all_inputs(design.inputs[:, : design.modulated])
    if design.reference:
        # Unmodulated light settles some of what the inputs alone leave open.
        inputs = np.c_[inputs, np.ones(design.length)]
    yield from open_questions(method.solver, inputs, reference=design.reference, name_dark=False)


def _about_wild_readings(result: FittedMatrix) -> Iterator[str]:
    """Yield warnings that name the measurements and the single readings that were left out as outliers."""
    survey, wild = result.survey, result.wild
    if survey.wild_measurements.any():
        measurements = np.flatnonzero(survey.wild_measurements)
        yield (
            f"Left out {counted(len(measurements), 'wild measurement')}, in which most readings miss the fit by far "
            f"more than the noise, as in a blank frame: {numbered('measurement', measurements)}."
        )
    if total := len(wild.detectors):
        first = zip(wild.measurements[:_MOST_LISTED_READINGS], wild.detectors, strict=False)
        places = [f"{survey.readings.saved[n, k]:.5g} at detector {k} in measurement {n}" for n, k in first]
        yield (
            f"Left out {counted(total, 'wild reading')}, for missing the fit by far more than the noise: "
            f"{listed(places, total)} (counted from 0)."
        )


def _about_usable_readings(result: FittedMatrix, method: Method) -> Iterator[str]:
    """Yield warnings on saturated readings, and on detectors that have too few usable readings."""
    design, alive = result.survey.design, ~result.survey.readings.dead
    saturates = result.saturated_counts > 0
    if saturates.any():
        count = int(result.saturated_counts.sum())
        treatment = "They count as lower bounds."
        if not method.is_least_squares:
            treatment = f"{method.name} does not model that, so it got a least-squares fit's predictions for them."
        yield (
            f"{count:,} readings ({count / (design.length * alive.sum()):.1%}) are saturated, on {saturates.sum():,} "
            f"of {counted(alive.sum(), 'detector')}, at {_median_and_range(result.tops[saturates], 7)}. {treatment}"
        )

    # Three steps for each pattern are enough, and message passing, which starts the larger fits, needs as few.
    many_modes = 8 if design.stepped else 32
    per_mode = 3 if method.is_least_squares and design.modulated >= many_modes else MEASUREMENTS_PER_MODE
    needed = per_mode * design.modulated
    short = alive & (result.usable_counts < needed)
    if short.any():
        kind = "unsaturated measurement" if saturates[short].any() else "measurement"
        where = "" if (short == alive).all() else f" on {name_detectors(short)}"
        yield (
            f"With {counted(result.usable_counts[short].min(), kind)}{where}, there are too few for "
            f"{counted(design.modulated, 'input mode')}. Take at least {needed}, and several times that with noise."
        )


def _about_score(result: FittedMatrix) -> Iterator[str]:
    """Yield a warning if the fit has no score, predicts poorly, or misses by more than noise explains."""
    score = result.score
    if score is None:
        if result.survey.held_out.any():
            yield "The fit has no score, because the held-out readings do not vary."
        else:
            yield "The fit has no score, because there are too few distinct measurements to hold some out."
        return
    sentences = []
    if score.median < POOR or score.relative_error > _POOR_RELATIVE_ERROR:
        sentences.append(
            f"The fit predicts poorly: the held-out correlation is {score.median:.2f}, and the relative error "
            f"{percent(score.relative_error, 0)}."
        )
    if _is_systematic(result):
        sentences.append("The misfit is not noise, so the row errors may be too low.")
    if sentences:
        yield " ".join([*sentences, _cause_sentences(result)])


def _is_systematic(result: FittedMatrix) -> bool:
    cause = result.survey.cause
    return cause is not None and cause.systematic_share > 0


def _cause_sentences(result: FittedMatrix) -> str:
    cause = result.survey.cause
    if cause is None:
        return "No cause was found."
    return f"{cause.sentence} {cause.evidence} H is fitted without this correction."


def _median_and_range(values: Real, digits: int = 5) -> str:
    low, median, high = (f"{value:.{digits}g}" for value in np.quantile(values, [0, 0.5, 1]))
    return median if low == high else f"{median} in the median, from {low} to {high}"
