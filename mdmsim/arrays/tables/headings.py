"""What the text above and beside a table's numbers says: which are times or wavelengths, and which pair up."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from mdmsim.arrays.complex_parts import Pairs, find_pairs, words_of
from mdmsim.arrays.frequencies import is_spectral
from mdmsim.arrays.stored import Stored
from mdmsim.arrays.tables.layout import SHORTEST_INDEX, TableLayout
from mdmsim.arrays.tables.numbers import is_number
from mdmsim.arrays.tables.rows import TableRow
from mdmsim.errors import InputError, warn_about_file

# A coordinate says when, or at which wavelength, a row was measured. These match names as `words_of` spells them.
_QUANTITY = "time|timestamp|elapsed|zeit|temps|wavelength|wellenlänge|lambda|λ|freq|frequency|frequenz"
_COORDINATE = re.compile(
    rf"(x axis |\w+ )?({_QUANTITY})s?( stamp| offset)?( in)?( \w{{1,7}})?"  # Elapsed time in s
    r"|(t|f|wl)( in)? (sec|[mµμun]?s|[nµμu]m|[kmgt]? ?hz)"  # f (GHz)
    r"|[nµμu]m|[kmgt] ?hz|seconds"  # A unit alone
)
# These may as well name a mode, so they count only in the first column.
_PERHAPS_COORDINATE = re.compile(r"t|f|wl|(frame|sample|shot|step|index|measurement)( no| nr| number| id)?")


@dataclass(frozen=True)
class Table(Stored):
    """A table's data. `coordinates` holds the columns that were set aside, by their heading with its unit."""

    coordinates: Mapping[str, np.ndarray] = field(default_factory=dict)


def read_headings(
    values: np.ndarray, headings: list[TableRow], layout: TableLayout, source: str, is_channel: bool
) -> Table:
    """Set a table's coordinates aside, and join each pair of columns, or else of rows, into a complex one.

    If the table `is_channel`, its frequencies or wavelengths will be used, so they need no order and get no warning.
    """
    width = values.shape[1]
    headers = _column_headers(headings, layout.first_column, width)
    spaced = _spaced_header(headings, width)
    skipped = _find_coordinates(values, [*headers, spaced], source, "column", is_channel)
    if not headers and not layout.labels and not skipped:
        _warn_of_a_rising_column(values, source)
    coordinates = {_with_unit(name, column, headers): values[:, column] for column, name in skipped.items()}

    kept = [column for column in range(width) if column not in skipped]
    values = values[:, kept]
    headers = [[header[column] for column in kept] for header in headers]
    if spaced:
        spaced = [spaced[column] for column in kept]

    labels = layout.labels if len(layout.labels) == len(values) else []
    if skipped_rows := list(_find_coordinates(values.T, [labels], source, "row", False)):
        values = np.delete(values, skipped_rows, axis=0)
        labels = np.delete(labels, skipped_rows).tolist()

    names = [*headers, spaced]
    if np.isrealobj(values):
        if pairs := _column_pairs(headers, spaced):
            values = pairs.join(values[:, pairs.first], values[:, pairs.second])
            names = [pairs.stems]
        elif pairs := find_pairs(labels):
            values = pairs.join(values[pairs.first].T, values[pairs.second].T).T
    caption = "\n".join(" ".join(row.cells) for row in headings)
    first_coordinate = next(iter(skipped.values()), None)
    return Table(values, caption=caption, headers=names, coordinate=first_coordinate, coordinates=coordinates)


def _column_headers(headings: list[TableRow], first_column: int, width: int) -> list[list[str]]:
    """Return those of the last three headings that have a cell for each column of data."""
    headers = []
    for row in headings[-3:]:
        cells = row.cells
        if len(cells) != width:  # If it is equal, there is no name above the row labels, as R writes it.
            cells = cells[first_column : first_column + width]
        filled = len(row.cells) - row.cells.count("")
        if len(cells) == width and filled <= first_column + width + 1:
            headers.append(cells)
    return headers


def _spaced_header(headings: list[TableRow], width: int) -> list[str]:
    """Share out the words of the last heading evenly among the columns, or return [] if they do not divide.

    This reads a header such as `Re 1  Im 1`, or a comment that has another separator than its table.
    """
    if not headings:
        return []
    text = " ".join(headings[-1].cells)[:100_000]
    words = re.findall(r"[^\s,;]+(?: [(\[][^\s,;]*[)\]])?", text)  # A unit in brackets stays with its word.
    per_column, left_over = divmod(len(words), width)
    if left_over or not per_column:
        return []
    return [" ".join(words[start : start + per_column]) for start in range(0, len(words), per_column)]


def _with_unit(name: str, column: int, headers: list[list[str]]) -> str:
    """Return a column's name together with the cells below it, where a unit may stand on a line of its own."""
    cells = [header[column] for header in headers]
    if name not in cells:
        return name
    return " ".join(cells[cells.index(name) :]).strip()


def _is_title(cells: list[str]) -> bool:
    """Whether a line is a title or a setting such as "wavelength, 1550", and so does not name the columns."""
    if 2 * cells.count("") >= len(cells):
        return True
    numbers = sum(is_number(cell) for cell in cells if cell)
    numbers_the_columns = numbers > 1 and numbers == len(cells) - 1  # As in "time, 1, 2, 3".
    return numbers > 0 and not numbers_the_columns


def _find_coordinates(
    values: np.ndarray, headers: list[list[str]], source: str, noun: str, is_channel: bool
) -> dict[int, str]:
    """Return the names of the columns that are coordinates, by their index. `noun` is what a warning calls a column.

    A title can start with "Time" too, so the values must also run in one direction.
    """
    named: dict[int, str] = {}
    for header in headers:
        if _is_title(header):
            continue
        for column, name in enumerate(header):
            words = words_of(name)
            surely = _COORDINATE.fullmatch(words) and not re.search(r"\d", words)
            perhaps = column == 0 and _PERHAPS_COORDINATE.fullmatch(words)
            if surely or (perhaps and _rises(values[:, 0], strictly=True)):
                named.setdefault(column, name)
    if len(named) == values.shape[1]:
        return {}

    coordinates = {}
    for column, name in named.items():
        subject = f"{source}: The {noun} '{name[:40]}'"
        if is_channel and is_spectral(name):
            coordinates[column] = name
        elif _rises(values[:, column]) or _rises(-values[:, column]):
            coordinates[column] = name
            warn_about_file(f"{subject} is no mode or detector, and is skipped. If it is data, give it another name.")
        else:
            warn_about_file(f"{subject} goes up and down, so it is used as data. If it is not data, delete it.")
    return coordinates


def _warn_of_a_rising_column(values: np.ndarray, source: str) -> None:
    if len(values) < SHORTEST_INDEX or values.shape[1] < 2:
        return
    if _rises(values[:, 0], strictly=True) and not _rises(values[:, 1].real):
        warn_about_file(
            f"{source}: The first column only rises, but is used as data. "
            "If it is a time or a wavelength, add a header that calls it so."
        )


def _rises(column: np.ndarray, strictly: bool = False) -> bool:
    """Whether a column is real and never falls; or, `strictly`, has three values or more and always rises."""
    known = column[np.isfinite(column)]
    if len(known) == 0 or known.imag.any():
        return False
    earlier, later = known.real[:-1], known.real[1:]
    if strictly:
        return len(known) >= 3 and bool(np.all(later > earlier))
    return bool(np.all(later >= earlier))


def _column_pairs(headers: list[list[str]], spaced: list[str]) -> Pairs | None:
    """Return how the columns pair up as parts of complex numbers, by the first header that says so."""
    headers = [_fill_merged_cells(header) for header in headers]
    if len(headers) > 1:
        # Names may stand on one line, and their units or numbers on the next. The first line may as well be a
        # title, so a complaint about the two together is not passed on.
        joined = [" ".join(cells) for cells in zip(*headers[-2:], strict=True)]
        with suppress(InputError):
            if pairs := find_pairs(joined):
                return pairs
    complaints = []
    for header in reversed(headers):
        try:
            if pairs := find_pairs(header):
                return pairs
        except InputError as complaint:
            complaints.append(complaint)
    if complaints:
        raise complaints[0]

    # A title may have the right number of words by chance, but only a header repeats them from column to column.
    words = " ".join(spaced).split()
    distinct = {word.strip("0123456789") for word in words}
    return find_pairs(spaced) if len(distinct) < len(words) else None


def _fill_merged_cells(header: list[str]) -> list[str]:
    """Repeat each cell in the empty ones to its right, which is how a spreadsheet saves merged cells."""
    filled = header[:1]
    for cell in header[1:]:
        filled.append(cell or filled[-1])
    return filled
