"""A run at a glance, for the terminal and the page: a short table, and what to beware of."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from mdmsim.notes import Note
from mdmsim.report.diagnosis import FLOOR_CODES, LIMITED_CODE
from mdmsim.report.results import Results, tables_of
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.penalties import in_optical_db
from mdmsim.report.tables.records import (
    Record,
    cells_of,
    count_groups,
    curve_axes,
    group_by,
    having,
    key_columns,
    swept_column,
    values_of,
)
from mdmsim.store.running_total import UNFINISHED

_MOST_ROWS = 60
_MOST_FOOTNOTES = 6
_LOPSIDED = 1.2  # If one arm of an interval is longer than the other by more than this factor, ± would mislead.


@dataclass(frozen=True)
class Overview:
    """A table whose last column holds the marks of its footnotes. `unfinished` has a sentence if any point is so."""

    header: list[str]
    rows: list[list[Any]]
    footnotes: list[str]
    unfinished: list[str]


class _Line(NamedTuple):
    """A line of the table. `record` holds its settings. The lower its `score`, the better the link."""

    record: Record
    cells: list[Any]
    stop_reasons: str
    notes: list[Note]
    score: float


def shown(cell: Any) -> str:
    """Return a cell as text that is safe to print."""
    if cell is None:
        return "-"
    text = f"{cell:g}" if isinstance(cell, float) else str(cell)
    return text if text.isprintable() else repr(text)


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [list(header), *([shown(cell) for cell in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _has_even_arms(value: float, low: float, high: float, last_digit: float) -> bool:
    """Return whether an interval's arms are alike, or differ by less than the last digit that is shown."""
    shorter, longer = sorted((value - low, high - value))
    return longer <= _LOPSIDED * shorter + last_digit


def _ber_text(record: Record) -> str:
    ber, low, high = record["ber"], record["ber_low"], record["ber_high"]
    if ber is None:
        return "not run"
    if low is None or high is None:
        return f"{ber:.3e} (no interval)"
    if ber == 0:
        return f"< {high:.1e}"
    if _has_even_arms(ber, low, high, ber / 1000):
        return f"{ber:.3e} ±{(high - low) / 2 / ber:.1%}"
    return f"{ber:.3e} ({low:.2e} to {high:.2e})"


def _fixed_point(number: float | None, decimals: int = 3) -> str | None:
    return None if number is None else f"{number:z.{decimals}f}"


def _decibel_text(record: Record, stem: str, decimals: int, unit: str = "db") -> str | None:
    """Return the column `stem`_`unit` with its interval, from `stem`_low to `stem`_high."""
    value, low, high = record.get(f"{stem}_{unit}"), record.get(f"{stem}_low"), record.get(f"{stem}_high")
    if value is None:
        return None
    text = _fixed_point(value, decimals)
    if low is None and high is None:
        return f"{text} (no interval)"
    if low is not None and high is not None and _has_even_arms(value, low, high, 10.0**-decimals):
        return f"{text} ±{_fixed_point((high - low) / 2, decimals)}"
    return f"{text} ({_fixed_point(low, decimals) or '?'} to {_fixed_point(high, decimals) or '?'})"


def _stop_reasons(points: list[Record]) -> str:
    """Return the reasons for which any of these points stopped before its goal."""
    reasons = values_of(points, "stop_reason")
    return " ".join(reason for reason in (UNFINISHED, "max_trials", "matrices") if reason in reasons)


def _axes(tables: Tables) -> list[str]:
    """Return the columns that tell the curves apart, and always the estimator."""
    columns = key_columns(tables.penalty)
    axes = curve_axes(tables.penalty, columns, None)
    return [column for column in columns if column == "estimator" or column in axes]


def _cells_at_target(record: Record, target: float, has_receiver: bool) -> dict[str, str | None]:
    """Return what a curve has at one target, by heading. The first entry is its main result."""
    cells = {}
    if has_receiver:  # The penalty's interval is the sensitivity's.
        cells[f"sensitivity_dbm at {target:.3g}"] = _decibel_text(record, "sensitivity", 3, "dbm")
        cells["power_penalty_db"] = _fixed_point(record.get("penalty_db"))
    else:
        cells[f"penalty_db at {target:.3g}"] = _decibel_text(record, "penalty", 3)
    prefix = "power " if has_receiver else ""
    cells[f"{prefix}difference"] = _decibel_text(record, "difference", 4)
    cells[f"{prefix}run_difference"] = _decibel_text(record, "run_difference", 4)
    cells[f"{prefix}outage"] = _fixed_point(record.get("outage_penalty_db"))
    return cells


def _curve_lines(tables: Tables) -> tuple[list[str], list[_Line]]:
    """Return the header, and a line for each curve."""
    axes = _axes(tables)
    has_receiver = swept_column(tables.ber) == "power_dbm"
    penalties = [in_optical_db(record) for record in tables.penalty] if has_receiver else tables.penalty
    targets = values_of(penalties, "target_ber")
    optional = {"difference": "difference_db", "run_difference": "run_difference_db", "outage": "outage_penalty_db"}
    empty = [heading for heading, column in optional.items() if not having(penalties, column)]

    def filled_cells(record: Record, target: float) -> dict[str, str | None]:
        cells = _cells_at_target(record, target, has_receiver)
        return {heading: cell for heading, cell in cells.items() if heading.split()[-1] not in empty}

    header = [*axes, "trials"]
    for target in targets:
        header += filled_cells({}, target)

    points_by_curve, lines = group_by(tables.ber, axes), []
    for labels, records in group_by(penalties, axes).items():
        points = points_by_curve.get(labels, [])
        cells = [*labels, _trial_range(points)]
        by_target = {record["target_ber"]: record for record in records}
        for target in targets:
            cells += filled_cells(by_target.get(target, {}), target).values()
        notes = [note for record in records for note in record["_notes"]]
        penalty = records[0]["penalty_db"]
        lines.append(_Line(records[0], cells, _stop_reasons(points), notes, inf if penalty is None else penalty))
    return header, lines


def _trial_range(points: list[Record]) -> int | str | None:
    counts = sorted(values_of(points, "trials"))
    if len(counts) > 1:
        return f"{counts[0]}-{counts[-1]}"
    return counts[0] if counts else None


def _point_lines(tables: Tables) -> tuple[list[str], list[_Line]]:
    """Return the header, and a line for each point."""
    axes, lines = [*_axes(tables), swept_column(tables.ber)], []
    for point in tables.ber:
        crosstalk_db = None if point["crosstalk_db"] is None else round(point["crosstalk_db"], 2)
        cells = [*cells_of(point, axes), point["trials"], _ber_text(point), f"{point['ber_ideal']:.3e}", crosstalk_db]
        score = inf if point["ber"] is None else point["ber"]
        lines.append(_Line(point, cells, _stop_reasons([point]), point["_notes"], score))
    return [*axes, "trials", "ber", "ber_ideal", "crosstalk_db"], lines


def _best_lines(lines: list[_Line], most: int) -> list[_Line]:
    """Return at most so many lines, in their order, with an equal share for each estimator.

    An estimator's best line on each link comes before its second best on any, since an easy link would otherwise
    take all the room. Lines on one link differ only in the estimator's parameters, such as its iterations.
    """
    if len(lines) <= most:
        return lines
    first = lines[0].record
    parameters = ["iterations", *(first["_run"].layout.estimator_columns if "_run" in first else [])]
    link_columns = ["estimator", *(column for column in key_columns([first]) if column not in parameters)]

    def ranks_among(columns: list[str], order: list[int]) -> dict[int, int]:
        """Return how many lines with the same cells in `columns` come before each line in this order."""
        seen, ranks = Counter[tuple[Any, ...]](), {}
        for index in order:
            cells = cells_of(lines[index].record, columns)
            ranks[index] = seen[cells]
            seen[cells] += 1
        return ranks

    best_first = sorted(range(len(lines)), key=lambda index: lines[index].score)
    rank_on_link = ranks_among(link_columns, best_first)
    # A line without a result is worth its room only if the estimator has no better one on that link.
    useful = [index for index in best_first if lines[index].score < inf or rank_on_link[index] == 0]
    rank_for_estimator = ranks_among(["estimator"], sorted(useful, key=lambda index: rank_on_link[index]))
    kept = sorted(useful, key=lambda index: rank_for_estimator[index])[:most]
    return [lines[index] for index in sorted(kept)]


def _with_footnotes(lines: list[_Line], table_file: str) -> tuple[list[list[Any]], list[str]]:
    """Return the rows with their marks, and the footnotes. Notes of one kind share the first one as a footnote."""
    texts_by_code: dict[str, dict[str, None]] = {}
    for line in lines:
        for note in line.notes:
            texts_by_code.setdefault(note.code, {})[note.text] = None
    # All the kinds beyond the last footnote share one more.
    numbers = {code: min(number, _MOST_FOOTNOTES + 1) for number, code in enumerate(texts_by_code, 1)}

    rows = []
    for line in lines:
        marks = "".join(f"[{number}]" for number in sorted({numbers[note.code] for note in line.notes}))
        rows.append([*line.cells, f"{marks} {line.stop_reasons}".strip()])

    footnotes = []
    for code, texts in list(texts_by_code.items())[:_MOST_FOOTNOTES]:
        lead = "For example: " if len(texts) > 1 else ""
        footnotes.append(f"[{numbers[code]}] {lead}{next(iter(texts))}")
    if len(texts_by_code) > _MOST_FOOTNOTES:
        footnotes.append(f"[{_MOST_FOOTNOTES + 1}] See the note in {table_file}.")
    return rows, footnotes


def _why_no_penalty(tables: Tables, lines: list[_Line]) -> list[str]:
    """Say why the first curve has no penalty. With only one SNR, nobody expects one."""
    record = tables.penalty[0]
    is_snr_swept = len(tables.ber) > count_groups(tables.ber, _axes(tables))
    if not (is_snr_swept and record["_notes"]):
        return []
    reason = record["_notes"][0]
    text = reason.text
    is_cause_named = any(note.code == LIMITED_CODE for line in lines for note in line.notes)
    if is_cause_named and reason.code in FLOOR_CODES:  # A footnote above gives the cause, so it is not repeated.
        text, _, _ = text.partition(" The main cause")
    return [f"No penalty at {record['target_ber']:.3g}: {text}"]


def overview(tables: Tables, most: int = _MOST_ROWS) -> Overview:
    """Return a line for each curve if some curve reaches a target BER, and otherwise a line for each point."""
    has_penalties = bool(having(tables.penalty, "penalty_db"))
    header, lines = _curve_lines(tables) if has_penalties else _point_lines(tables)
    table_file = "penalty.csv" if has_penalties else "ber.csv"
    kept = _best_lines(lines, most)
    rows, footnotes = _with_footnotes(kept, table_file)
    if len(kept) < len(lines):
        footnotes.insert(0, f"These are each estimator's best rows: {len(kept)} of {len(lines)}. {table_file} has all.")
    if not has_penalties:
        footnotes += _why_no_penalty(tables, kept)

    unfinished = []
    if count := sum(point["stop_reason"] == UNFINISHED for point in tables.ber):
        unfinished.append(f"{count} of {len(tables.ber)} points are unfinished. Run the config again to finish them.")
    return Overview([*header, ""], rows, footnotes, unfinished)


def summary(results: Results) -> str:
    view = overview(tables_of(results))
    return "\n".join([text_table(view.header, view.rows), *map(shown, [*view.footnotes, *view.unfinished])])
