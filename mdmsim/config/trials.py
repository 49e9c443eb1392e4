"""How many trials a point gets."""

from pydantic import Field

from mdmsim.parameters import Parameters

MAX_TRIALS = 10**9


class Trials(Parameters):
    """Exactly `max` trials; or, with `precision`, until the interval's half-width is that share of the BER.

    The width is first looked at after `min` trials, since a few trials can agree by luck.
    """

    precision: float | None = Field(default=None, gt=0, lt=1)
    min: int = Field(default=32, ge=2, le=MAX_TRIALS)
    max: int = Field(default=100_000, ge=1, le=MAX_TRIALS)
