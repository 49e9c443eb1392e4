"""The text above and beside a table's numbers, where it says that they are the parts of complex ones."""

from itertools import accumulate

import numpy as np

from mdmsim.arrays.complex_parts import Pairs, find_pairs
from mdmsim.arrays.tables.layout import Layout
from mdmsim.arrays.tables.rows import Row
from mdmsim.errors import InputError


def join_parts(values: np.ndarray, headings: list[Row], layout: Layout) -> np.ndarray:
    """The table `values` with each pair of columns, or else of rows, as one complex one, if their names say so."""
    if np.iscomplexobj(values):
        return values
    if pairs := _column_pairs(headings, layout.first_column, values.shape[1]):
        return pairs.join(values[:, pairs.first], values[:, pairs.second])
    if len(layout.labels) == len(values) and (pairs := find_pairs(layout.labels)):
        return pairs.join(values[pairs.first].T, values[pairs.second].T).T
    return values


def _column_pairs(headings: list[Row], first: int, width: int) -> Pairs | None:
    lines: list[list[str]] = []
    for row in headings[-3:]:
        # R writes no name above its row labels.
        cells = row.cells if len(row.cells) == width else row.cells[first : first + width]
        if len(cells) == width and len(row.cells) <= first + width + 1 + row.cells.count(""):
            lines.append(list(accumulate(cells, _or_left)))
    # Names may stand on one line, and their units or numbers on the next.
    joined = [[" ".join(column) for column in zip(*lines[-2:], strict=True)]] if len(lines) > 1 else []
    complaint = None
    for names in joined + lines[::-1]:
        try:
            if pairs := find_pairs(names):
                return pairs
        except InputError as error:
            # Joined names may hold the words of a title.
            complaint = complaint or (None if names in joined else error)
    if complaint:
        raise complaint
    return _pairs_split_at_spaces(headings[-1].cells, width) if headings else None


def _or_left(left: str, cell: str) -> str:
    """A merged cell leaves those to its right empty."""
    return cell or left


def _pairs_split_at_spaces(cells: list[str], width: int) -> Pairs | None:
    """A header such as `Re 1  Im 1`, or a comment with another separator than its table's."""
    words = " ".join(cells).replace(",", " ").replace(";", " ").split()
    length, rest = divmod(len(words), width)
    if rest or not length:
        return None
    names = [" ".join(words[start : start + length]) for start in range(0, len(words), length)]
    # A title may have as many words by chance, but names come back, column after column.
    return find_pairs(names) if len({word.strip("0123456789") for word in words}) < len(words) else None
