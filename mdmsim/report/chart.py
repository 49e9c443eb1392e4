"""What a plot shows, apart from how it is drawn."""

from dataclasses import dataclass, field

from mdmsim.report.curves import Record


@dataclass(frozen=True)
class Measure:
    column: str
    name: str
    log: bool = False
    interval: tuple[str, str] | None = None
    references: tuple[str, ...] = ()  # columns drawn as lines beside the curves
    apart: tuple[str, ...] = ("target_ber",)  # columns whose values do not belong in one panel


BER = Measure("ber", "Average BER", True, ("ber_low", "ber_high"), ("ber_ideal",), ("_upkeep",))
PENALTY = Measure("penalty_db", "SNR penalty (dB)", interval=("penalty_low", "penalty_high"))
DIFFERENCE = Measure("difference_db", "Difference in penalty (dB)", interval=("difference_low", "difference_high"))
OUTAGE = Measure("_penalties", "Share of channels that are worse", log=True)
ITERATIONS = Measure("iterations_used", "Iterations used", log=True)
OPERATIONS = Measure("operations_per_estimate", "Operations per estimate", log=True)
AGEING = Measure("crosstalk_db", "Residual crosstalk (dB)", apart=("compensation",))
CROSSTALK = Measure(
    "crosstalk_db",
    "Residual crosstalk (dB)",
    references=("bound_free_db", "bound_unitary_db"),
    # Each value of these has a bound of its own, or none.
    apart=(
        *("compensation", "modes", "training", "training_length", "length_per_mode", "training_snr_db"),
        *("shot_noise", "refinement", "processing", "_upkeep"),
    ),
)


@dataclass(frozen=True)
class Chart:
    """`measure` against `x`, with `columns` telling the rows apart. Keys of a row that start with an underscore are
    the plots' own: `_doubts`, and for `OUTAGE` `_penalties` and `_outage`."""

    records: list[Record]
    columns: list[str]
    x: str | None
    measure: Measure
    remarks: list[str] = field(default_factory=list)  # for the title: above all, what is not shown
    written: bool = True  # False for another view of what a written plot shows; `Results.plot` still draws it
    whole: list[Record] = field(default_factory=list)  # all the run's rows: a curve has one colour in every plot
