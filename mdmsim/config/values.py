"""The keys at the top level of a config."""

from pydantic import Field

from mdmsim.analysis.statistics import KEPT_TRIALS, TAIL_CHANNELS
from mdmsim.config.parts import PARTS
from mdmsim.link.pipeline.point import Processing
from mdmsim.link.receiver.receiver import Threshold
from mdmsim.parameters import Parameters, keys_of

MAX_MODES = 512
DEFAULT_MODES = 6
LOWEST_SNR_DB, HIGHEST_SNR_DB = -100, 200
AUTO = "auto"  # This word may stand in place of the SNRs or the powers.


class Values(Parameters):
    """The keys that take a plain value, with the limits on one value."""

    snr_db: float = Field(
        default=0.0,
        ge=LOWEST_SNR_DB,
        le=HIGHEST_SNR_DB,
        description="The electrical SNR in dB: 20 log₁₀ of a mode's mean photocurrent over the thermal noise's "
        "deviation σ. `auto` finds the values around each target BER.",
    )
    power_dbm: float = Field(
        default=0.0,
        ge=-150,
        le=60,
        description="In place of `snr_db`, with a `receiver`: the mean received optical power per mode, in dBm. "
        "`auto` finds the values around each target BER.",
    )
    seed: int = Field(default=0, ge=0, lt=2**128, description="The seed of all random draws.")
    modes: int = Field(
        default=DEFAULT_MODES,
        ge=1,
        le=MAX_MODES,
        description="The number of modes D, each with its own data and detector. A file or mode groups may settle it.",
    )
    processing: Processing = Field(
        default="full", description="Whether all modes are estimated and compensated together, or each group apart."
    )
    shot_noise: float = Field(
        default=0.0,
        ge=0,
        le=1e6,
        description="The shot noise's variance over the thermal noise's, at a mode's mean power and at every `snr_db`.",
    )
    training_snr_db: float | None = Field(
        default=None,
        ge=LOWEST_SNR_DB,
        le=HIGHEST_SNR_DB,
        description="The SNR in dB during the training, if it is not that of the data. With a `receiver`, the training "
        "arrives at the power that gives this SNR, and has that power's shot noise.",
    )
    threshold: Threshold = Field(
        default="mean",
        description="The decision thresholds: fixed shares of the mean intensity, or those with the fewest errors.",
    )
    target_ber: float = Field(
        default=1e-3, ge=1e-100, le=0.25, description="The BER, or a list of them, at which penalties are read."
    )
    outage: float = Field(
        default=0.01,
        ge=TAIL_CHANNELS / KEPT_TRIALS,
        le=0.5,
        description="The share of channels that may need more than the outage penalty.",
    )


# A config states the signal's strength by one of these two keys. Messages call their values by these words.
STRENGTHS = {"snr_db": "SNRs", "power_dbm": "powers"}
# These keys belong to the whole run, so they are neither swept nor set by a case.
RUN_KEYS = ["target_ber", "outage", "trials", "baseline"]
RUN_DEFAULTS = {"target_ber": [1e-3, 1e-4], "trials": 256}
VALUE_AXES = [key for key in keys_of(Values) if key not in RUN_KEYS]
KEYS = [*VALUE_AXES, *PARTS, *RUN_KEYS, "cases"]
