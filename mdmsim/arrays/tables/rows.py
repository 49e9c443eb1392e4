"""Text to rows of cells: comments, declarations and the separator."""

import csv
import re
from typing import NamedTuple

from mdmsim.arrays.tables.numbers import Number, is_number
from mdmsim.errors import InputError

_PLAIN = str.maketrans(
    dict.fromkeys("−–", "-")
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("\u200b\u200e\u200f", "")
)
_DECLARATION = re.compile(r'[#%]? *"?(?:sep *= *(?P<sep>[,;|\t ])|decimal *= *(?P<decimal>[.,]))[",;\s]*', re.I)
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r'^\s*"?(%|//).*|(^"?|\s)#(?!N/A|NV\b|[A-Z/0]+!|##+([,;\t]|$)).*|\s% *[^\W\d].*')
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.,]+([eE][+-]?\d+)?[ij])")


class TableRow(NamedTuple):
    line: int
    cells: list[str]


def split_rows(text: str, square: bool) -> tuple[list[TableRow], list[TableRow], str, str | None]:
    """The rows that are not blank, those that are comments, the separator, and the decimal mark if declared.

    `square` says that a square matrix is expected, which settles two lines such as `1,0` and `0,1`.
    """
    declared: dict[str, str] = {}
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        if match := _DECLARATION.fullmatch(line):
            declared |= {name: value for name, value in match.groupdict().items() if value}
            continue
        if "#" in line or "%" in line or "//" in line:
            whole, line = line, _COMMENT.sub("", line)
            if not line.strip(" "):
                comments[number] = whole.lstrip('#%/" \t')
        if line.strip(" "):
            lines[number] = line
    separator = declared.get("sep") or _separator(list(lines.values()), declared.get("decimal"), square)
    rows = [TableRow(number, _split(line, separator)) for number, line in lines.items()]
    remarks = [TableRow(number, _split(line.replace('"', ""), separator)) for number, line in comments.items()]
    return [row for row in rows if row.cells], remarks, separator, declared.get("decimal")


def sheet_rows(sheet: list[list[str]]) -> tuple[list[TableRow], list[TableRow], str, str | None]:
    """What `split_rows` gives for a text, for the cells of a workbook's sheet."""
    rows: list[TableRow] = []
    comments: list[TableRow] = []
    decimal = None
    for number, stored in enumerate(sheet, start=1):
        cells = [cell if type(cell) is Number else " ".join(cell.translate(_PLAIN).split()) for cell in stored]
        start = next(filter(None, cells), "")
        if match := _DECLARATION.fullmatch(start):
            decimal = match["decimal"] or decimal
        elif start != "#" and _COMMENT.match(start):
            comments.append(TableRow(number, [cell.lstrip("#%/ ") for cell in cells]))
        elif start or rows:
            rows.append(TableRow(number, cells))
    return rows, comments, "\t", decimal


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip(" \t;") if separator != ";" and line.rstrip().endswith(";") else line
    if separator == " ":
        line = _SPACED_COMPLEX.sub(r"\1", line.replace("\t", " ").strip())
    elif not line.strip() and separator != "\t":
        return []
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        raise InputError(f"the line that starts '{line[:30]}' has an endless cell. Check its separators") from None


def _is_mostly_numbers(line: str) -> bool:
    tokens = re.findall(r'[^\s,;|"]+', line)
    return bool(tokens) and 2 * sum(map(is_number, tokens)) >= len(tokens)


def _separator(lines: list[str], decimal: str | None, square: bool) -> str:
    # Titles and headers hold any punctuation, so only lines of numbers have a say.
    count = 200 if lines and len(lines[-1]) < 1000 else 10
    sample = [line for line in lines[-count:] if _is_mostly_numbers(line)]
    bare = [_SPACED_COMPLEX.sub(r"\1", re.sub(r'"[^"]*"', "quoted", line)).strip().rstrip(";") for line in sample]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for separator, pattern in ((";", ";"), ("|", r"\|"), (",", r",\s"), ("\t", "\t")):
        if usual(pattern):
            return separator
    spaced = usual(r"(^|\s)[-+(]?[\d.,][^\s:/]*\s+[-+(]?[\d.][^\s:]*(\s|$)") and not usual(r"\d\.\d*,|\s[+-]\S*[ij],")
    if spaced or not any("," in line for line in bare):
        return " "
    one_column = all(re.fullmatch(r"[^,.]+(,\d[^,.]*)?", line) and is_number(line) for line in bare)
    if not one_column or decimal == ".":
        return ","
    if decimal == "," or any(re.match(r"[+-]?(0|[1-9]\d*),0\d", line) for line in bare):
        return ";"  # nobody writes the integer 05
    header = [line for line in lines if not _is_mostly_numbers(line) or line.startswith(",")]
    if (square and len(bare) == 2) or (header and re.fullmatch(r"[^,]*,[^,]+", header[-1])):
        return ","
    if len(bare) > 2 and bare[0] == "0,1" and square:
        return ","  # pandas' numbered header
    example = next(line for line in bare if "," in line)
    raise InputError(
        f"'{example[:40]}' may be two numbers or one with a decimal comma. "
        "Add a first line 'sep=,' for two columns or 'decimal=,' for one"
    )
