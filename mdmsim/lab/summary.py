"""What `mdmsim estimate` prints about its fit: a few lines, however many detectors there are."""

from collections.abc import Callable

import numpy as np

from mdmsim.estimators.detectors import models_detectors
from mdmsim.estimators.protocol import Solver
from mdmsim.lab.checks import MEASUREMENTS_PER_MODE, name_detectors, warn
from mdmsim.lab.fitting import Result

_POOR_MEDIAN_CORRELATION = 0.9
_POOR_RELATIVE_ERROR = 0.35
_POOR_DETECTOR_CORRELATION = 0.7
_IMPERFECT_CORRELATION = 0.99


def report_detectors(result: Result, method: Solver, kind: str, total: int) -> None:
    """The background and the saturation, among `total` measurements, and fits that may have failed."""
    alive, own = np.isfinite(result.backgrounds), models_detectors(method)
    if (raised := alive & (result.backgrounds != 0)).any():
        levels = result.backgrounds[raised]
        who = "every detector" if (raised == alive).all() else name_detectors(raised)
        print(f"Background: {_spread(levels)}, on {who}")
        if not own:
            print(f"  {kind} does not model it: it was found by maximum_likelihood, and subtracted")
    if (clipped := result.saturated > 0).any():
        count = int(result.saturated.sum())
        use = "They count as lower bounds"
        if not own:
            use = f"{kind} does not model that, so it got maximum_likelihood's predictions for them"
        warn(
            f"{count:,} readings ({count / (total * alive.sum()):.1%}) on {clipped.sum():,} of {alive.sum():,} "
            f"detectors are saturated, at {_spread(result.tops[clipped], digits=7)}. {use}"
        )
    modes = result.matrix.shape[1]
    # Message passing, which starts the larger fits, needs fewer than the others.
    least = (MEASUREMENTS_PER_MODE - (own and modes >= 32)) * modes
    if (short := alive & (result.usable < least)).any():
        who = "" if (short == alive).all() else f", on {name_detectors(short)}"
        warn(
            f"{result.usable[short].min()} {'unsaturated ' * bool(clipped[short].any())}measurements are too few for "
            f"{modes} input modes{who}: about {least} is the least, and noise calls for several times that"
        )
    if result.capped.any():
        warn(f"{kind} had not converged at its cap of iterations; there may be too few measurements, or too much noise")
    if (failed := alive & ~np.isfinite(result.matrix[:, 0])).any():
        warn(f"{kind} failed on {name_detectors(failed)}; the matrix has NaN there")


def _spread(values: np.ndarray, digits: int = 5) -> str:
    low, median, high = (f"{value:.{digits}g}" for value in np.quantile(values, [0, 0.5, 1]))
    return median if low == high else f"{median} in the median, from {low} to {high}"


def report_score(result: Result, causes: Callable[[], list[str]]) -> None:
    """The held-out score and, if it leaves something to explain, the `causes`."""
    if (score := result.score) is None:
        print("Held out: not scored")
        why = (
            "the held-out readings do not vary"
            if result.held.any()
            else "too few distinct measurements to hold some out"
        )
        warn(f"{why}, so nothing shows whether the matrix is right")
        return
    alive, modes = np.isfinite(result.backgrounds), result.matrix.shape[1]
    correlations, error = score.correlations, score.relative_error
    median, worst = np.nanmedian(correlations), np.nanargmin(correlations)
    sampled = f" of {len(result.sample)} detectors drawn at random" * bool(len(result.sample) < alive.sum())
    print(f"Held out: {len(score.measured)} measurements{sampled}, predicted by a fit on the others")
    print(
        f"  correlation per detector: median {median:.3f}, "
        f"worst {correlations[worst]:.3f} (detector {result.sample[worst]})"
    )
    print(f"  relative error: {error:.1%}")
    if (fitted := np.count_nonzero(~result.held)) < MEASUREMENTS_PER_MODE * modes:
        print(f"  That fit had only {fitted / modes:.2f} measurements for each input; the saved one may be better.")

    each = result.correlations.copy()
    each[result.sample] = correlations
    if median < _POOR_MEDIAN_CORRELATION or error > _POOR_RELATIVE_ERROR:
        found = causes()
        warn(
            f"the fit predicts held-out measurements poorly (median correlation {median:.2f}, relative error "
            f"{error:.0%}). "
            + (
                "The data show:" + "".join(f"\n  - {cause}" for cause in found)
                if found
                else "None of the tested causes shows: check that the two files belong together"
            )
        )
    else:
        for cause in causes() if median < _IMPERFECT_CORRELATION else []:
            print(f"  What limits it: {cause}")
        if (poor := each < _POOR_DETECTOR_CORRELATION).any():
            warn(f"the fit is poor for {name_detectors(poor)}: correlation under {_POOR_DETECTOR_CORRELATION}")
    if (unscored := alive & np.isnan(each)).any():
        warn(f"no score for {name_detectors(unscored)}: the readings do not vary")
