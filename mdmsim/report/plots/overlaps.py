"""Which of a figure's curves would hide each other."""

from math import log10
from statistics import median

from mdmsim.report.plots.arrangement import Arrangement
from mdmsim.report.plots.chart import Chart
from mdmsim.report.plots.scales import is_logarithmic
from mdmsim.report.tables.records import Cells, group_by, is_number

_NEARLY_EQUAL = 0.01  # Curves coincide if half their points are closer than this share of the plot's height.

Heights = dict[tuple[Cells, float], float]  # A curve's height is given for each panel and each value of x.


def overlap_depths(chart: Chart, arrangement: Arrangement) -> dict[Cells, int]:
    """Return for each curve, by its cells of colour and dashes, how many earlier curves lie right under it."""
    if chart.x is None or arrangement.is_scaled:
        return {}
    curves = _heights(chart, arrangement)
    all_heights = [height for heights in curves.values() for height in heights.values()]
    if not all_heights:
        return {}
    tolerance = _NEARLY_EQUAL * (max(all_heights) - min(all_heights))
    depths: dict[Cells, int] = {}
    for cells, heights in curves.items():
        hidden = [earlier for earlier in depths if _coincide(curves[earlier], heights, tolerance)]
        depths[cells] = max((depths[earlier] + 1 for earlier in hidden), default=0)
    return depths


def _heights(chart: Chart, arrangement: Arrangement) -> dict[Cells, Heights]:
    """Return each curve's heights by panel and x. On a logarithmic axis a height is the value's logarithm."""
    x, column = str(chart.x), chart.measure.column
    is_log = is_logarithmic(chart.measure, arrangement.records)
    curves: dict[Cells, Heights] = {}
    for panel, records in group_by(arrangement.records, arrangement.panels).items():
        for cells, curve in group_by(records, [*arrangement.colours, *arrangement.dashes]).items():
            heights = curves.setdefault(cells, {})
            for record in curve:
                value = record[column]
                fits_the_axis = is_number(value) and (value > 0 or not is_log)
                if fits_the_axis and is_number(record[x]):
                    heights[panel, record[x]] = log10(value) if is_log else value
    return curves


def _coincide(one: Heights, other: Heights, tolerance: float) -> bool:
    """Return whether two curves coincide in some panel."""
    gaps_by_panel: dict[Cells, list[float]] = {}
    for place in one.keys() & other.keys():
        panel, _ = place
        gaps_by_panel.setdefault(panel, []).append(abs(one[place] - other[place]))
    return any(median(gaps) <= tolerance for gaps in gaps_by_panel.values())
