"""How many trials a point gets."""

from typing import Any

from pydantic import Field

from mdmsim.config.axes import build
from mdmsim.config.place import Place
from mdmsim.parameters import Parameters

MAX_TRIALS = 10**9


class Trials(Parameters):
    """The number of random channels that each point is averaged over; or a mapping with `precision`.

    A plain number is `max`. The interval's width is first looked at after `min` trials, since a few can agree by luck.
    """

    precision: float | None = Field(
        default=None, gt=0, lt=1, description="Stop once the half-width of the BER's interval is this share of the BER."
    )
    min: int = Field(default=32, ge=2, le=MAX_TRIALS, description="The fewest trials that a point gets.")
    max: int = Field(default=100_000, ge=1, le=MAX_TRIALS, description="The most trials that a point gets.")


def read_trials(given: Any, place: Place) -> Trials:
    if isinstance(given, list):
        raise place.error("cannot be swept; give one number, or {precision: 0.05, max: 100000}")
    if not isinstance(given, dict):
        return build(Trials, {"max": given}, place, {"max": place})
    trials = build(Trials, given, place)
    if not trials.precision:
        raise (place / "precision").error("is missing; add it, or give trials as a plain number")
    if "min" in given and trials.min > trials.max:
        raise (place / "min").error(f"is above max ({trials.max}); lower it")
    return trials.model_copy(update={"min": max(2, min(trials.min, trials.max))}) if trials.max > 1 else Trials(max=1)
