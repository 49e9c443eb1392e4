"""How many trials a point gets."""

from pydantic import Field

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
