"""A figure's legend, in as many columns as make it lowest."""

from typing import NamedTuple

import numpy as np

from mdmsim.report.plots.library import Figure, Line2D, rcParams
from mdmsim.report.plots.style import LETTER, font_inches, wrapped

_LINE_HEIGHT = 1.15  # This is in font sizes, without the space between entries.
# A narrow figure's legend has at most these lengths, in font sizes.
_TIGHT_SPACING = {"handlelength": 1.8, "handletextpad": 0.1, "labelspacing": 0.2}


class _Block(NamedTuple):
    """The legend's names, broken into lines and set in columns, with the inches that they then need."""

    names: list[str]
    columns: int
    width: float
    height: float


def add_legend(figure: Figure, entries: list[tuple[Line2D, str]], is_tight: bool) -> float:
    """Add the legend under the panels, where it hides no curve, and return the inches of height that it takes."""
    if not entries:
        return 0.0
    width, _ = figure.get_size_inches()
    samples = [sample for sample, _ in entries]
    names = [name for _, name in entries]
    spacing = {
        "handlelength": rcParams["legend.handlelength"],
        "handletextpad": rcParams["legend.handletextpad"],
        "labelspacing": rcParams["legend.labelspacing"],
    }
    if is_tight:
        spacing = {name: min(spacing[name], most) for name, most in _TIGHT_SPACING.items()}

    single_column = _set_in_columns(names, 1, width, spacing)
    blocks = [single_column]
    for columns in range(2, min(len(names), 8) + 1):
        blocks += [_set_in_columns(names, columns, width / share, spacing) for share in (1, 2)]
    lowest = min((block for block in blocks if block.width <= width or block is single_column), key=lambda b: b.height)
    figure.legend(samples, lowest.names, loc="outside lower center", ncols=lowest.columns, columnspacing=1, **spacing)
    return lowest.height


def _set_in_columns(names: list[str], columns: int, most_entry_width: float, spacing: dict[str, float]) -> _Block:
    """Wrap a legend's names into so many columns, and estimate the size of that block in inches."""
    font = font_inches("legend.fontsize")
    sample_width = font * (spacing["handlelength"] + spacing["handletextpad"] + 1)
    # The leading space keeps matplotlib from hiding a name that starts with an underscore.
    texts = [f" {wrapped(name, most_entry_width - sample_width - font, 'legend.fontsize')}" for name in names]
    texts = [text.replace("\n", "\n ") for text in texts]

    width, height = 0.0, 0.0
    for indices in np.array_split(range(len(texts)), columns):  # matplotlib fills the columns in the same way.
        lines = [line for index in indices for line in texts[index].splitlines()]
        width += sample_width + LETTER * font * max(map(len, lines))
        height = max(height, font * (_LINE_HEIGHT * len(lines) + spacing["labelspacing"] * len(indices)))
    return _Block(texts, columns, width, height + font)
