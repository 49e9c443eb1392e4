"""What the text above and beside a table's numbers says: which are times or wavelengths, and which pair up."""

import re
import warnings
from itertools import accumulate

import numpy as np

from mdmsim.arrays.complex_parts import Pairs, find_pairs, words_of
from mdmsim.arrays.stored import Stored
from mdmsim.arrays.tables.layout import LONG_COUNT, TableLayout
from mdmsim.arrays.tables.numbers import is_number
from mdmsim.arrays.tables.rows import TableRow
from mdmsim.errors import InputError, ModelWarning

# A coordinate says when, or at which wavelength, a row was measured.
_COORDINATE = re.compile(
    r"(\w+ )?(time|timestamp|elapsed|zeit|temps|wavelength|wellenlänge|lambda|λ|freq|frequency|frequenz)s?"
    r"( stamp| offset)?( in)?( \w{1,7})?|(t|f|wl)( in)? (sec|[mµμun]?s|[nµμu]m|[kmgt]? ?hz)|[nµμu]m|[kmgt] ?hz|seconds"
)
# These may as well name a mode, so they count only in the first place.
_PERHAPS_COORDINATE = re.compile(r"t|f|wl|(frame|sample|shot|step|index|measurement)( no| nr| number| id)?")


def read_headings(values: np.ndarray, headings: list[TableRow], layout: TableLayout, source: str) -> Stored:
    """The table without its coordinates, and with each pair of columns, or else of rows, as one complex one."""
    lines, spaced = _name_lines(headings, layout.first_column, values.shape[1])
    skipped = _coordinates(values, [*lines, spaced], f"{source}: the column")
    if not lines and not layout.labels:
        _doubt_first_column(values, skipped, source)
    kept = [column for column in range(values.shape[1]) if column not in skipped]
    *lines, spaced = ([line[column] for column in kept if line] for line in (*lines, spaced))
    values = values[:, kept]
    labels = layout.labels if len(layout.labels) == len(values) else []
    if rows := list(_coordinates(values.T, [labels], f"{source}: the row")):
        values, labels = np.delete(values, rows, 0), np.delete(labels, rows).tolist()
    headers = [*lines, spaced]
    if np.isrealobj(values) and (pairs := _column_pairs(lines, spaced)):
        values, headers = pairs.join(values[:, pairs.first], values[:, pairs.second]), [pairs.stems]
    elif np.isrealobj(values) and (pairs := find_pairs(labels)):
        values = pairs.join(values[pairs.first].T, values[pairs.second].T).T
    caption = "\n".join(" ".join(row.cells) for row in headings)
    return Stored(values, caption=caption, headers=headers, coordinate=next(iter(skipped.values()), None))


def _name_lines(headings: list[TableRow], first: int, width: int) -> tuple[list[list[str]], list[str]]:
    """The headings that have a cell for each column; and the last one, if its words can be dealt to the columns.

    The latter is for a header such as `Re 1  Im 1`, or a comment with another separator than its table's.
    """
    lines = []
    for row in headings[-3:]:
        # R writes no name above its row labels.
        cells = row.cells if len(row.cells) == width else row.cells[first : first + width]
        if len(cells) == width and len(row.cells) <= first + width + 1 + row.cells.count(""):
            lines.append(cells)
    text = " ".join(headings[-1].cells)[:100_000] if headings else ""
    words = re.findall(r"[^\s,;]+(?: [(\[][^\s,;]*[)\]])?", text)
    length, rest = divmod(len(words), width)
    starts = range(0, len(words), length) if length and not rest else ()
    return lines, [" ".join(words[start : start + length]) for start in starts]


def _coordinates(values: np.ndarray, lines: list[list[str]], subject: str) -> dict[int, str]:
    """The columns to skip, with their names. A title can start with "Time" too, so the values must agree."""
    found: dict[int, str] = {}
    for line in lines:
        numbers = sum(map(is_number, filter(None, line)))
        if 2 * line.count("") >= len(line) or (numbers and not 1 < numbers == len(line) - 1):
            continue  # a title, or a setting such as "wavelength, 1550"
        for column, name in enumerate(map(words_of, line)):
            plain = _COORDINATE.fullmatch(name) and not re.search(r"\d", name)
            if plain or (not column and _PERHAPS_COORDINATE.fullmatch(name) and _rises(values[:, 0], strictly=True)):
                found.setdefault(column, line[column])
    if len(found) == values.shape[1]:
        return {}
    skipped = {
        column: name for column, name in found.items() if _rises(values[:, column]) or _rises(-values[:, column])
    }
    for column, name in found.items():
        if column in skipped:
            fate = "is no mode or detector, and is skipped. If it is data, give it another name"
        else:
            fate = "goes up and down, so it is used as data. If it is not, delete it"
        warnings.warn(f"{subject} '{name[:40]}' {fate}", ModelWarning, stacklevel=2)
    return skipped


def _doubt_first_column(values: np.ndarray, skipped: dict[int, str], source: str) -> None:
    if skipped or len(values) < LONG_COUNT or values.shape[1] < 2:
        return
    if _rises(values[:, 0], strictly=True) and not _rises(values[:, 1].real):
        message = f"{source}: the first column only rises, but is used as data. If it is a time or a wavelength"
        warnings.warn(f"{message}, add a header that calls it so", ModelWarning, stacklevel=2)


def _rises(column: np.ndarray, strictly: bool = False) -> bool:
    known = column[np.isfinite(column)]
    order = np.greater if strictly else np.greater_equal
    return len(known) > 2 * strictly and not known.imag.any() and bool(order(known.real[1:], known.real[:-1]).all())


def _column_pairs(lines: list[list[str]], spaced: list[str]) -> Pairs | None:
    lines = [list(accumulate(cells, _or_left)) for cells in lines]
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
    # A title may have as many words by chance, but names come back, column after column.
    words = " ".join(spaced).split()
    return find_pairs(spaced) if len({word.strip("0123456789") for word in words}) < len(words) else None


def _or_left(left: str, cell: str) -> str:
    """A merged cell leaves those to its right empty."""
    return cell or left
