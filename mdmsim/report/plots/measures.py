"""The quantities that plots show on their vertical axes."""

from dataclasses import replace

from mdmsim.link.receiver.photoreceiver import Photoreceiver
from mdmsim.report.plots.chart import Measure, Reference

ESTIMATION_AXES = ("modes", "training_length", "length_per_mode", "training_snr_db")  # These move the bounds.
_NOISE_AXES = ("shot_noise", *Photoreceiver.model_fields)

BER = Measure(
    "ber",
    "Average BER",
    "Bit-error ratio",
    "The share of bits that are wrong, averaged over the channels. The crosstalk-free line is one mode alone.",
    log=True,
    interval=("ber_low", "ber_high"),
    zero_is_bound=True,
    references=(Reference("ber_ideal", "Crosstalk-free"),),
    panel_columns=("_update_method",),
)
PENALTY = Measure(
    "penalty_db",
    "SNR penalty (dB)",
    "SNR penalty",
    "The extra SNR that the link needs to reach the target BER, compared with a link that has no crosstalk.",
    log_if_wide=True,
    interval=("penalty_low", "penalty_high"),
    marks_misses=True,
)
POWER_PENALTY = replace(
    PENALTY,
    label="Optical power penalty (dB)",
    title="Optical power penalty",
    meaning="The extra received power that the link needs to reach the target BER, compared with one mode alone.",
)
SENSITIVITY = Measure(
    "sensitivity_dbm",
    "Sensitivity (dBm)",
    "Sensitivity",
    "The mean received power per mode at which the link reaches the target BER. Lower is better.",
    interval=("sensitivity_low", "sensitivity_high"),
    marks_misses=True,
)
CROSSTALK = Measure(
    "crosstalk_db",
    "Residual crosstalk (dB)",
    "Residual crosstalk",
    "The share of the received power that still ends in the wrong modes after compensation. "
    "A Cramér-Rao bound, where drawn, is the least that an unbiased estimate from this training can leave.",
    least_span=3,
    references=(
        Reference("bound_free_db", "Cramér-Rao bound, free rows", is_dashed=True),
        Reference("bound_unitary_db", "Cramér-Rao bound, unitary"),
    ),
    # Each value of these columns has a bound of its own, or none.
    panel_columns=(
        *ESTIMATION_AXES,
        "compensation",
        "training",
        *_NOISE_AXES,
        "refinement",
        "processing",
        "_update_method",
    ),
)
CROSSTALK_IN_TIME = replace(
    CROSSTALK,
    meaning="How the crosstalk grows after training as the fibre drifts, or is held down by tracking.",
    references=(),
    panel_columns=("compensation",),
)
DIFFERENCE = Measure(
    "difference_db",
    "Difference in penalty (dB)",
    "Difference in penalty",
    "An estimator's penalty less the baseline's, on the same channels and noise. Below zero it is better.",
    signed=True,
    interval=("difference_low", "difference_high"),
    marks_misses=True,
)
RUN_DIFFERENCE = replace(
    DIFFERENCE,
    column="run_difference_db",
    title="Difference between the runs",
    meaning="A run's penalty less the first run's, on the same random draws. Below zero it is better.",
    interval=("run_difference_low", "run_difference_high"),
)
ITERATIONS = Measure(
    "iterations_used",
    "Iterations used",
    "Iterations used",
    "The solver's iterations, averaged over the channels.",
    log=True,
)
OPERATIONS = Measure(
    "operations_per_estimate",
    "Operations per estimate",
    "Operations per estimate",
    "The arithmetic in one channel estimate.",
    log=True,
)
