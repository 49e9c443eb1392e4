"""The axes of a plot's panels: their scales, ticks and limits."""

from textwrap import fill
from typing import Any

from mdmsim.report.chart import BER, OUTAGE, PENALTY, Chart
from mdmsim.report.curves import Record
from mdmsim.report.dimensions import numbers_of, values_of
from mdmsim.report.library import Axes, rcParams, ticker
from mdmsim.report.looks import spans_decades
from mdmsim.report.style import escaped
from mdmsim.report.words import axis_name, caption, cut

_MOST_NAMES, _LETTERS_ACROSS = 30, 40


def plain_log(axis: Any, low: float, high: float) -> None:
    """Ticks such as 0.2 and 50 where the range is short. Minor ones are too dense on a long one, and slow to draw."""
    long, plain = high > 1000 * low, low > 5e-4 and high < 1e5
    if long or plain:
        axis.set_minor_locator(ticker.NullLocator())
    if plain:
        axis.set_major_formatter("{x:g}")
    if plain and not long:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 4 * low else ticker.MaxNLocator(5))


def _needs_log(numbers: list[float]) -> bool:
    """Whether a linear axis would squash the good curves. A penalty near zero has no place on a log axis."""
    return bool(numbers) and numbers[0] > 0.005 and numbers[-1] > 30 * numbers[0]


def horizontal(axes: Axes, chart: Chart, records: list[Record]) -> tuple[dict[Any, float], bool]:
    """Returns the place of each value, and whether the values are numbers."""
    if chart.x is None:
        axes.set_xlabel("A channel's own SNR penalty (dB)")
        if _needs_log(numbers := sorted(x for r in records for x in (r["_penalties"].min(), r["penalty_db"]))):
            axes.set_xscale("log")
            plain_log(axes.xaxis, numbers[0], numbers[-1])
        return {}, True
    x, numbers = chart.x, numbers_of(records, chart.x)
    if not numbers or x == "seed":
        values = values_of(records, x)
        step = 1 + len(values) // _MOST_NAMES
        names = [escaped(cut(caption([x], [value]) or "none", 32)) for value in values[::step]]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"}
        if len(names) * max(len(word) for name in names for word in name.split() or [""]) <= _LETTERS_ACROSS:
            names, slant = [fill(name, _LETTERS_ACROSS // len(names), break_long_words=False) for name in names], {}
        axes.set_xticks(range(0, len(values), step), names, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return {value: index for index, value in enumerate(values)}, False
    axes.set_xlabel(escaped(axis_name(x)))
    if spans_decades(numbers, x):
        axes.set_xscale("log")
        margin = (numbers[-1] / numbers[0]) ** rcParams["axes.xmargin"]
        axes.set_xlim(numbers[0] / margin, numbers[-1] * margin)  # also where a single point has a value
        plain_log(axes.xaxis, numbers[0], numbers[-1])
    elif len(numbers) > 1 and all(number == int(number) for number in numbers):
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return {number: number for number in numbers}, True


def vertical(axes: Axes, chart: Chart, records: list[Record]) -> None:
    """For the axis that all panels share, once they are drawn."""
    measure = chart.measure
    numbers = [] if measure is OUTAGE else numbers_of(records, measure.column)
    if measure is BER:
        numbers = sorted(filter(None, (record["ber"] or record["ber_high"] for record in records)))
    if not (measure.log or (measure is PENALTY and _needs_log(numbers))) or not (numbers or measure is OUTAGE):
        return
    if numbers:
        # Curves may fall by hundreds of decades. Follow the crosstalk-free one a little way below the data, and the
        # data 15 decades down. An interval that reaches zero runs off the plot.
        ends = [end for column in measure.interval or () for end in numbers_of(records, column) if end > 0]
        ends += numbers_of(records, "ber_ideal") if measure is BER else []
        low = max(min(numbers[0], *ends, numbers[0]), numbers[0] / (100 if measure is BER else 3), numbers[-1] * 1e-15)
        high = min(max(numbers[-1], *ends, numbers[-1]), 3 * numbers[-1])
        margin = max((high / low) ** 0.05, 1.03)
        axes.set_ylim(max(low / margin, 1e-320), high * margin)
    axes.set_yscale("log")
    plain_log(axes.yaxis, *(axes.get_ylim() if measure is not BER else (1e-4, 1e-4 * high / low)))
