"""What a calibration says about itself: a few lines, however many detectors there are, and its warnings."""

from collections.abc import Iterator

import numpy as np

from mdmsim.lab.causes import IMPERFECT, POOR
from mdmsim.lab.cleaning import MEASUREMENTS_PER_MODE, name_detectors, warn
from mdmsim.lab.fitting import DOUBTFUL, Method, Result

_POOR_RELATIVE_ERROR = 0.35


def summarise(result: Result, method: Method) -> Iterator[str]:
    (detectors, modes), alive = result.matrix.shape, np.isfinite(result.backgrounds)
    yield f"Measurements: {len(result.held)}, input modes: {modes}, detectors: {detectors}"
    yield f"Estimator: {method}"
    if (raised := alive & (result.backgrounds != 0)).any():
        who = "every detector" if (raised == alive).all() else name_detectors(raised)
        yield f"Background: {_spread(result.backgrounds[raised])}, on {who}" + result.evidence.get("background", "")
        if not method.direct:
            yield f"  {method.name} does not model it: it was found by least squares, and subtracted"
    if result.references is not None:
        intensities = _spread(result.references[alive] ** 2)
        yield f"Reference: unmodulated light, of intensity {intensities}" + result.evidence.get("reference", "")
    _warn_of_readings(result, method, alive)
    yield from _score(result, alive.sum())

    doubtful, errors = result.doubtful, np.nan_to_num(result.errors, nan=1)
    yield f"Row error: median {np.median(errors):.1%}, worst {errors.max():.1%} (detector {errors.argmax()})"
    yield f"Doubtful rows: {doubtful.sum():,} of {detectors:,}" + ", as the inputs leave each a twin" * result.ambiguous
    if (wrong := alive & (errors > DOUBTFUL)).any():
        warn(f"doubtful rows, whose error may pass {DOUBTFUL:.0%}: {wrong.sum():,}, for {name_detectors(wrong)}")
    field = "inputs @ H.T" + " + reference" * (result.references is not None)
    yield f"H is {detectors} × {modes}, fitted on all measurements"
    yield f"  intensities ≈ |{field}|²{' + background' * bool(raised.any())}, in the data's own units"
    if result.references is None:
        yield "  Each row's phase is undetermined: intensities do not show it."
    else:
        yield "  Each row's phase is known relative to the reference on its detector, which is taken as real."


def _warn_of_readings(result: Result, method: Method, alive: np.ndarray) -> None:
    saturated, usable = result.counts
    if (clipped := saturated > 0).any():
        count, total = int(saturated.sum()), len(result.held) * alive.sum()
        use = f"{method.name} does not model that, so it got a least-squares fit's predictions for them"
        use = "They count as lower bounds" if method.direct else use
        warn(
            f"{count:,} readings ({count / total:.1%}) on {clipped.sum():,} of {alive.sum():,} detectors are "
            f"saturated, at {_spread(result.tops[clipped], 7)}. {use}"
        )
    modes = result.matrix.shape[1]
    # Three steps are enough, and message passing, which starts the larger fits, needs as few.
    least = (MEASUREMENTS_PER_MODE - (method.direct and modes >= (8 if result.stepped else 32))) * modes
    if (short := alive & (usable < least)).any():
        who = "" if (short == alive).all() else f", on {name_detectors(short)}"
        warn(
            f"{usable[short].min()} {'unsaturated ' * bool(clipped[short].any())}measurements are too few for "
            f"{modes} input modes{who}: about {least} is the least, and noise calls for several times that"
        )
    if result.capped:
        warn(f"{method.name} had not converged at its cap of iterations")
    if (failed := alive & ~np.isfinite(result.matrix[:, 0])).any():
        warn(f"{method.name} failed on {name_detectors(failed)}; the matrix has NaN there")


def _spread(values: np.ndarray, digits: int = 5) -> str:
    low, median, high = (f"{value:.{digits}g}" for value in np.quantile(values, [0, 0.5, 1]))
    return median if low == high else f"{median} in the median, from {low} to {high}"


def _score(result: Result, detectors: int) -> Iterator[str]:
    if (score := result.score) is None:
        yield "Held out: not scored"
        few = "too few distinct measurements to hold some out"
        warn(f"{'the held-out readings do not vary' if result.held.any() else few}, so there is no score")
        return
    modes, median, error = result.matrix.shape[1], score.median, score.relative_error
    sampled = f" of {len(result.sample)} detectors drawn at random" * bool(len(result.sample) < detectors)
    yield f"Held out: {len(score.measured)} measurements{sampled}, predicted by a fit on the others"
    worst = f"{np.nanmin(score.correlations):.3f} (detector {result.sample[np.nanargmin(score.correlations)]})"
    yield f"  correlation per detector: median {median:.3f}, worst {worst}"
    yield f"  relative error: {error:.1%}"
    if (fitted := np.count_nonzero(~result.held)) < MEASUREMENTS_PER_MODE * modes and not result.stepped:
        yield f"  That fit had only {fitted / modes:.2f} measurements for each input; the saved one may be better."
    cause = f"{result.cause}. H is fitted without this mend" if result.cause else "No cause was found"
    if result.cause or median < IMPERFECT:
        yield f"  What limits it: {cause}."
    if median < POOR or error > _POOR_RELATIVE_ERROR:
        warn(f"the fit predicts poorly (held-out correlation {median:.2f}, relative error {error:.0%}). {cause}")
