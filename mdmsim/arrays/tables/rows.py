"""Text to rows of cells: comments, declarations and the separator."""

import csv
import re
from typing import NamedTuple

from mdmsim.arrays.tables.numbers import Number, is_number
from mdmsim.errors import InputError

# Word processors put in these dashes, spaces, quotes and invisible marks.
_PLAIN = str.maketrans(
    dict.fromkeys("−–", "-")
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("\u200b\u200e\u200f", "")
)
# A line such as Excel's sep=; or decimal=, says how the table is written.
_DECLARATION = re.compile(r'[#%]? *"?(?:sep *= *(?P<sep>[,;|\t ])|decimal *= *(?P<decimal>[.,]))[",;\s]*', re.I)
_COMMENT = re.compile(
    r'^\s*"?(%|//).*'  # A line that starts with % or //.
    r'|(^"?|\s)#(?!N/A|NV\b|[A-Z/0]+!|##+([,;\t]|$)).*'  # From a #, unless that starts a cell such as #N/A or #DIV/0!
    r"|\s% *[^\W\d].*"  # From a % that is followed by a word.
)
# The sign in a complex number that is written with spaces, as in 1 + 2i.
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.,]+([eE][+-]?\d+)?[ij])")


class TableRow(NamedTuple):
    """The cells of a line, with its number in the file."""

    line: int
    cells: list[str]


class SplitTable(NamedTuple):
    """A text or a sheet that is split into cells."""

    rows: list[TableRow]
    comments: list[TableRow]  # The lines that hold only a comment, which may be a header.
    separator: str
    decimal: str | None  # The decimal mark, if a line declares it.


def split_rows(text: str, square: bool) -> SplitTable:
    """Split a text into cells, leaving out blank lines.

    `square` says that a square matrix is expected, which settles two lines such as `1,0` and `0,1`.
    """
    declared: dict[str, str] = {}
    lines: dict[int, str] = {}
    comment_lines: dict[int, str] = {}
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        if match := _DECLARATION.fullmatch(line):
            declared |= {name: value for name, value in match.groupdict().items() if value}
            continue
        may_have_comment = "#" in line or "%" in line or "//" in line
        content = _COMMENT.sub("", line) if may_have_comment else line
        if content.strip(" "):
            lines[number] = content
        elif may_have_comment:
            comment_lines[number] = line.lstrip('#%/" \t').replace('"', "")
    separator = declared.get("sep") or _find_separator(list(lines.values()), declared.get("decimal"), square)
    rows = [TableRow(number, _split(line, separator)) for number, line in lines.items()]
    comments = [TableRow(number, _split(line, separator)) for number, line in comment_lines.items()]
    return SplitTable([row for row in rows if row.cells], comments, separator, declared.get("decimal"))


def sheet_rows(sheet: list[list[str]]) -> SplitTable:
    """Sort the rows of a workbook's sheet into data and comments, as `split_rows` does for a text."""
    rows: list[TableRow] = []
    comments: list[TableRow] = []
    decimal = None
    for number, stored in enumerate(sheet, start=1):
        cells = [cell if type(cell) is Number else " ".join(cell.translate(_PLAIN).split()) for cell in stored]
        first_cell = next(filter(None, cells), "")
        if match := _DECLARATION.fullmatch(first_cell):
            decimal = match["decimal"] or decimal
        elif first_cell != "#" and _COMMENT.match(first_cell):
            comments.append(TableRow(number, [cell.lstrip("#%/ ") for cell in cells]))
        elif first_cell or rows:
            rows.append(TableRow(number, cells))
    return SplitTable(rows, comments, "\t", decimal)


def _split(line: str, separator: str) -> list[str]:
    """Split a line into cells with no spaces around them. The separator " " stands for any run of spaces or tabs."""
    if separator != ";" and line.rstrip().endswith(";"):
        line = line.rstrip(" \t;")  # MATLAB ends a row in this way.
    if separator == " ":
        line = _SPACED_COMPLEX.sub(r"\1", line.replace("\t", " ").strip())
    elif not line.strip() and separator != "\t":
        return []
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        raise InputError(
            f"The line that starts '{line[:30]}' has an endless cell. Check its quotes and separators."
        ) from None
    return [cell.strip() for cell in cells]


def _is_mostly_numbers(line: str) -> bool:
    tokens = re.findall(r'[^\s,;|"]+', line)
    return bool(tokens) and 2 * sum(map(is_number, tokens)) >= len(tokens)


def _most_contain(pattern: str, lines: list[str]) -> bool:
    matching = [line for line in lines if re.search(pattern, line)]
    return 2 * len(matching) > len(lines)


def _simplified(line: str) -> str:
    """Return a line without the punctuation that separates no cells: in quotes, in complex numbers, or at its end."""
    line = re.sub(r'"[^"]*"', "quoted", line)
    return _SPACED_COMPLEX.sub(r"\1", line).strip().rstrip(";")


def _find_separator(lines: list[str], decimal: str | None, square: bool) -> str:
    """Return the character that separates a table's cells, which takes care since a comma may be a decimal mark."""
    # Titles and headers may hold any punctuation, so only the last lines of numbers are looked at.
    count = 200 if lines and len(lines[-1]) < 1000 else 10
    of_numbers = [line for line in lines[-count:] if _is_mostly_numbers(line)]
    # Without any, the table will be refused, and the right separator lets the error name the first bad cell.
    sample = [_simplified(line) for line in of_numbers or lines[-count:]]
    for separator, pattern in ((";", ";"), ("|", r"\|"), (",", r",\s"), ("\t", "\t")):
        if _most_contain(pattern, sample):
            return separator

    # Spaces in a date, or in a complex number between commas, separate no cells.
    spaces_between_numbers = _most_contain(r"(^|\s)[-+(]?[\d.,][^\s:/]*\s+[-+(]?[\d.][^\s:]*(\s|$)", sample)
    commas_after_numbers = _most_contain(r"\d\.\d*,|\s[+-]\S*[ij],", sample)
    has_commas = any("," in line for line in sample)
    if (spaces_between_numbers and not commas_after_numbers) or not has_commas:
        return " "
    may_be_one_column = all(re.fullmatch(r"[^,.]+(,\d[^,.]*)?", line) and is_number(line) for line in sample)
    if not may_be_one_column or decimal == ".":
        return ","
    return _separator_for_one_comma(lines, sample, decimal, square)


def _separator_for_one_comma(lines: list[str], sample: list[str], decimal: str | None, square: bool) -> str:
    """Decide whether lines such as `1,5` hold two columns, or one with a decimal comma. For one, return ";"."""
    has_leading_zero = any(re.match(r"[+-]?(0|[1-9]\d*),0\d", line) for line in sample)  # No integer is written 05.
    if decimal == "," or has_leading_zero:
        return ";"
    headings = [line for line in lines if not _is_mostly_numbers(line) or line.startswith(",")]
    if headings and re.fullmatch(r"[^,]*,[^,]+", headings[-1]):
        return ","
    has_pandas_header = len(sample) > 2 and sample[0] == "0,1"
    if square and (len(sample) == 2 or has_pandas_header):
        return ","
    example = next(line for line in sample if "," in line)
    raise InputError(
        f"The line '{example[:40]}' may be two numbers or one with a decimal comma. "
        "Add a first line 'sep=,' for two columns, or 'decimal=,' for one."
    )
