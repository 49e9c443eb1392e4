"""Where a figure's legend goes, and in how many columns."""

from typing import NamedTuple

import numpy as np

from mdmsim.report.plots.library import Figure, Line2D, rcParams
from mdmsim.report.plots.style import LETTER, font_inches, wrapped

_LINE_HEIGHT = 1.15  # This is in font sizes, without the space between entries.


class _Block(NamedTuple):
    """The legend's names, broken into lines and set in columns, with the inches that they then need."""

    names: list[str]
    columns: int
    width: float
    height: float


def add_legend(figure: Figure, entries: list[tuple[Line2D, str]], spare_height: float) -> float:
    """Add the legend, and return the inches of height that it takes from the panels.

    It goes under the panels. If that would take more than `spare_height`, and a lone panel has room, it goes inside.
    """
    if not entries:
        return 0.0
    width, height = figure.get_size_inches()
    samples = [sample for sample, _ in entries]
    names = [name for _, name in entries]

    single_column = _set_in_columns(names, 1, width)
    blocks = [single_column]
    for columns in range(2, min(len(names), 8) + 1):
        blocks += [_set_in_columns(names, columns, width / share) for share in (1, 2)]
    lowest = min((block for block in blocks if block.width <= width or block is single_column), key=lambda b: b.height)

    fits_inside = len(figure.axes) == 1 and single_column.height < 0.6 * height and single_column.width < 0.8 * width
    if lowest.height > spare_height and fits_inside:
        figure.axes[0].legend(samples, single_column.names)
        return 0.0
    figure.legend(samples, lowest.names, loc="outside lower center", ncols=lowest.columns, columnspacing=1)
    return lowest.height


def _set_in_columns(names: list[str], columns: int, most_entry_width: float) -> _Block:
    font = font_inches("legend.fontsize")
    sample_width = font * (rcParams["legend.handlelength"] + rcParams["legend.handletextpad"] + 1)
    # The leading space keeps matplotlib from hiding a name that starts with an underscore.
    texts = [f" {wrapped(name, most_entry_width - sample_width - font, 'legend.fontsize')}" for name in names]
    texts = [text.replace("\n", "\n ") for text in texts]

    width, height = 0.0, 0.0
    for indices in np.array_split(range(len(texts)), columns):  # matplotlib fills the columns in the same way.
        lines = [line for index in indices for line in texts[index].splitlines()]
        width += sample_width + LETTER * font * max(map(len, lines))
        height = max(height, font * (_LINE_HEIGHT * len(lines) + rcParams["legend.labelspacing"] * len(indices)))
    return _Block(texts, columns, width, height + font)
