"""The scales, limits and ticks of a plot's axes."""

from itertools import pairwise
from math import log, log10
from textwrap import fill
from typing import Any, NamedTuple

from mdmsim.report.plots.chart import Chart, Measure
from mdmsim.report.plots.library import Axes, rcParams, ticker
from mdmsim.report.plots.style import LETTER, escaped, font_inches
from mdmsim.report.plots.words import axis_name, caption, shortened, value_text
from mdmsim.report.tables.records import Record, numbers_of, values_of

_MOST_NAMES = 30
_MOST_SWEPT_TICKS = 32  # An axis with more swept values than this gets round ticks.
_COST_UNITS = {"_operations": "", "operations_per_second": "", "_seconds": "s"}
_HEADROOM = 1.2  # So many marker sizes are kept free at an edge that has marks.
_DIGIT = 0.64  # This is the width of a digit, in font sizes.


class Positions(NamedTuple):
    """Where each value of the horizontal column stands. Lines join the points only if the values are numbers."""

    by_value: dict[Any, float]
    are_numbers: bool


def spans_decades(numbers: list[float], column: str) -> bool:
    """Return whether a column's ascending numbers call for a logarithmic axis."""
    return numbers[0] > 0 and numbers[-1] >= 8 * numbers[0] and not column.endswith(("_db", "_dbm"))


def needs_log(penalties: list[float]) -> bool:
    """Return whether a linear axis would squash the lowest of ascending penalties, and a log axis can hold them."""
    return bool(penalties) and penalties[0] > 0.005 and penalties[-1] > 30 * penalties[0]


def has_short_numbers(low: float, high: float) -> bool:
    """Return whether the numbers in this range are short enough to be written without a power of ten."""
    return low > 5e-4 and high < 1e5


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Give a short logarithmic axis ticks such as 0.2 and 50. Minor ticks would be too dense on a long one."""
    is_long = high > 1000 * low
    is_plain = has_short_numbers(low, high)
    if is_long or is_plain:
        axis.set_minor_locator(ticker.NullLocator())
    if is_plain:
        axis.set_major_formatter("{x:g}")
    if is_plain and not is_long:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 4 * low else ticker.MaxNLocator(5))


def scale_horizontal(axes: Axes, chart: Chart, records: list[Record], width: float) -> Positions:
    """Give a panel of `width` inches an axis with room for these records."""
    x = str(chart.x)
    numbers = numbers_of(records, x)
    if x == "seed" or not numbers_of(chart.records, x):
        return _name_the_values(axes, x, values_of(records, x), width)
    axes.set_xlabel(escaped(axis_name(x)))
    if not numbers:
        return Positions({}, are_numbers=True)

    is_swept = x in chart.columns or x == "mesh_settings"
    low, high, margin = numbers[0], numbers[-1], rcParams["axes.xmargin"]
    if x in _COST_UNITS and high < 10 * low:  # A cost always has a logarithmic axis, of a decade or more.
        padding = (10 * low / high) ** 0.5
        low, high = low / padding, high * padding
    is_log = spans_decades([low, high], x)
    if is_log:
        axes.set_xscale("log")
        axes.set_xlim(low / (high / low) ** margin, high * (high / low) ** margin)
    elif high > low:
        axes.set_xlim(low - margin * (high - low), high + margin * (high - low))

    if is_swept and len(numbers) <= _MOST_SWEPT_TICKS:
        _tick_swept_values(axes, x, numbers, is_log, width)
    elif is_log:
        tick_round_values(axes, x, low, high, width)
    elif len(numbers) > 1 and all(number == int(number) for number in numbers):
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return Positions({number: number for number in numbers}, are_numbers=True)


def _log_locator(low: float, high: float, labels_that_fit: float) -> ticker.Locator:
    """Return a locator with as many ticks in each decade as have room for their labels."""
    decades = log10(high) - log10(low)
    for multiples in ((1, 2, 5), (1, 3)):
        if len(multiples) * decades <= labels_that_fit:
            return ticker.LogLocator(subs=multiples, numticks=99)
    return ticker.LogLocator(numticks=max(3, int(labels_that_fit) + 2))


def tick_round_values(axes: Axes, x: str, low: float, high: float, width: float) -> None:
    """Tick a logarithmic axis. Costs are written with the prefixes of units, as 20M or 5 ms."""
    plain_log_ticks(axes.xaxis, low, high)
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    if x in _COST_UNITS:
        unit = _COST_UNITS[x]
        axes.xaxis.set_major_formatter(ticker.EngFormatter(unit, sep=" " if unit else ""))
    if high <= 1000 * low:
        label_width = font_inches("xtick.labelsize") * (4.8 if x == "_seconds" else 3.8)  # As "300 µs", or "300M".
        axes.xaxis.set_major_locator(_log_locator(low, high, width / label_width))


def _tick_swept_values(axes: Axes, x: str, numbers: list[float], is_log: bool, width: float) -> None:
    """Put a tick at each swept value, and label as many as have room."""
    labels = [value_text(x, number, digits=4 if abs(number) < 1000 else 6).replace("-", "−") for number in numbers]
    if rcParams["text.usetex"] or not rcParams["axes.unicode_minus"]:
        labels = [label.replace("−", "-") for label in labels]
    places = [log(number) for number in numbers] if is_log else numbers
    inches_per_unit = width / (1 + 2 * rcParams["axes.xmargin"]) / ((places[-1] - places[0]) or 1)
    font = font_inches("xtick.labelsize")

    def has_room(left: int, right: int) -> bool:
        needed = font * (_DIGIT * (len(labels[left]) + len(labels[right])) / 2 + 0.5)
        return (places[right] - places[left]) * inches_per_unit >= needed

    labelled = [0]
    for index in range(1, len(numbers)):
        if has_room(labelled[-1], index):
            labelled.append(index)
    gaps = {round(right - left, 9) for left, right in pairwise(places)}
    if len(gaps) == 1:  # Evenly spaced values get evenly spaced labels.
        for stride in range(1, len(numbers) + 1):
            labelled = list(range(0, len(numbers), stride))
            if all(map(has_room, labelled, labelled[1:])):
                break

    axes.set_xticks([numbers[index] for index in labelled], [labels[index] for index in labelled])
    axes.xaxis.set_minor_locator(ticker.FixedLocator(numbers))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def _name_the_values(axes: Axes, x: str, values: list[Any], width: float) -> Positions:
    """Give each value its own place and name on the x axis, and slant the names if they do not fit."""
    stride = 1 + len(values) // _MOST_NAMES
    names = [escaped(shortened(caption([x], [value]) or "none", 48)) for value in values[::stride]]
    letters_each = int(width / (LETTER * font_inches("xtick.labelsize")) / len(names)) - 1
    longest_word = max(len(word) for name in names for word in name.split() or [""])
    ticks = range(0, len(values), stride)
    if longest_word <= letters_each:
        axes.set_xticks(ticks, [fill(name, max(1, letters_each), break_long_words=False) for name in names])
    else:
        axes.set_xticks(ticks, [shortened(name, 28) for name in names], rotation=40, ha="right")
    axes.set_xlim(-0.5, len(values) - 0.5)
    return Positions({value: index for index, value in enumerate(values)}, are_numbers=False)


def _drawn_values(measure: Measure, records: list[Record]) -> list[float]:
    """Return the measure's values in ascending order. Where no error was counted, the upper bound stands for it."""
    if measure.zero_is_bound and measure.interval:
        _, upper_end = measure.interval
        values = [record[measure.column] or record[upper_end] for record in records]
        return sorted(value for value in values if value)
    return numbers_of(records, measure.column)


def is_logarithmic(measure: Measure, records: list[Record]) -> bool:
    values = _drawn_values(measure, records)
    if not values:
        return False
    return measure.log or (measure.log_if_wide and needs_log(values))


def scale_vertical(axes: Axes, chart: Chart, records: list[Record], height: float) -> None:
    """Scale the axis that all panels share, once they are drawn. A panel is `height` inches high."""
    measure = chart.measure
    if not is_logarithmic(measure, records):
        low, high = axes.get_ylim()
        if high - low < measure.least_span:
            middle = (low + high) / 2
            axes.set_ylim(middle - measure.least_span / 2, middle + measure.least_span / 2)
        return
    values = _drawn_values(measure, records)
    other_columns = [*(measure.interval or ()), *(reference.column for reference in measure.references)]
    ends = values + [end for column in other_columns for end in numbers_of(records, column) if end > 0]

    # Curves may fall by hundreds of decades, so they are followed for 15 at most. References and intervals are
    # followed only a little way beyond the data.
    reach_below = 100 if measure.zero_is_bound else 3
    low = max(min(ends), values[0] / reach_below, values[-1] * 1e-15)
    high = min(max(ends), 3 * values[-1])
    low, high = min([low, *chart.targets]), max([high, *chart.targets])
    margin = max(high**0.05 / low**0.05, 1.03)
    axes.set_ylim(max(low / margin, 1e-320), high * margin)
    axes.set_yscale("log")

    low, high = map(float, axes.get_ylim())
    if measure.zero_is_bound:  # A BER is always written as a power of ten.
        plain_log_ticks(axes.yaxis, 1e-4, 1e-4 * high / low)
        return
    plain_log_ticks(axes.yaxis, low, high)
    if 4 * low < high <= 1000 * low and has_short_numbers(low, high):
        axes.yaxis.set_major_locator(_log_locator(low, high, height / (1.7 * font_inches("ytick.labelsize"))))


def clear_edges(axes: Axes, at_bottom: bool, at_top: bool, height: float) -> None:
    """Extend the vertical axis, so that no point stands among the marks at its edges."""
    share = min(0.25, _HEADROOM * rcParams["lines.markersize"] / 72 / height)
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(axes.get_ylim())
    room = share * (high - low)
    limits = [low - room if at_bottom else low, high + room if at_top else high]
    axes.set_ylim(*scale.inverted().transform(limits))
