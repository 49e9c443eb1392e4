"""Finding room for titles and the legend, in fonts of any size."""

from itertools import pairwise
from math import ceil
from textwrap import fill
from typing import Any

from mdmsim.report.library import Figure, FontProperties, Line2D, rcParams
from mdmsim.report.style import escaped

_LETTER, _LINE = 0.56, 1.6  # the width of an average letter, and the height of a legend's line, in font sizes


def inches(setting: Any) -> float:
    """The size of one of the style's fonts."""
    return float(FontProperties(size=rcParams[setting]).get_size_in_points() / 72)


def wrapped(text: str, width: float, setting: str) -> str:
    return escaped(fill(text, max(12, int(width / _LETTER / inches(setting)))))


def add_legend(figure: Figure, entries: list[tuple[Line2D, str]], spare: float) -> float:
    """Under the panels, or within a lone one if more than the `spare` inches of height would be needed. Returns the
    height that it takes from the panels."""
    if not entries:
        return 0.0
    em, (width, height) = inches("legend.fontsize"), figure.get_size_inches()
    handle = em * (
        rcParams["legend.handlelength"] + rcParams["legend.handletextpad"] + rcParams["legend.columnspacing"]
    )
    longest = (width / 2 if width > 50 * em else width) - handle - em  # a wide figure has room for two columns
    # The leading space keeps matplotlib from hiding a label that starts with an underscore.
    lines, names = (
        [line for line, _ in entries],
        [f" {wrapped(name, longest, 'legend.fontsize')}" for _, name in entries],
    )
    lengths = [max(map(len, name.splitlines())) for name in names]

    def room(columns: int) -> float:
        """matplotlib fills the columns in turn, the first ones with an entry more."""
        each, more = divmod(len(names), columns)
        starts = [k * each + min(k, more) for k in range(columns + 1)]
        return float(sum(handle + _LETTER * em * max(lengths[a:b]) for a, b in pairwise(starts)))

    columns = max(count for count in range(1, len(names) + 1) if count == 1 or room(count) <= width)
    rows = sum(1 + name.count("\n") for name in names)
    below = _LINE * em * ceil(rows / columns)
    if below > spare and len(figure.axes) == 1 and _LINE * em * rows < 0.55 * height:
        figure.axes[0].legend(lines, names)
        return 0.0
    figure.legend(lines, names, loc="outside lower center", ncols=columns)
    return below
