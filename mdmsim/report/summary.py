"""The morning view, for the terminal and the page: a short table, and what to beware of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mdmsim.notes import Note
from mdmsim.report.results import Results, tables_of
from mdmsim.report.tables.assembly import Tables
from mdmsim.report.tables.penalties import in_optical_db
from mdmsim.report.tables.records import Record, curve_axes, group_by, key_columns, swept_column, values_of
from mdmsim.store.running_total import UNFINISHED

_MOST_ROWS, _MOST_NOTES = 60, 6
_LOPSIDED = 1.2  # the ratio of an interval's arms beyond which ± would mislead

Line = tuple[list[Any], list[Note]]  # cells, and the notes on them


@dataclass(frozen=True)
class Overview:
    header: list[str]
    rows: list[list[Any]]
    footnotes: list[str]
    unfinished: list[str]  # a line, if any point is


def shown(cell: Any) -> str:
    text = "-" if cell is None else f"{cell:g}" if isinstance(cell, float) else str(cell)
    return text if text.isprintable() else repr(text)


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [list(header), *([shown(cell) for cell in row] for row in rows)]
    widths = [max(len(line[k]) for line in lines) for k in range(len(header))]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _even(value: float, low: float, high: float, slack: float) -> bool:
    """Whether the arms are alike, or differ by less than the last digit shown."""
    short, long = sorted((value - low, high - value))
    return long <= _LOPSIDED * short + slack


def _ber(record: Record) -> str:
    ber, low, high = record["ber"], record["ber_low"], record["ber_high"]
    if ber is None:
        return "not run"
    if low is None or high is None:
        return f"{ber:.3e} (no interval)"
    if not ber:
        return f"< {high:.1e}"
    if _even(ber, low, high, ber / 1000):
        return f"{ber:.3e} ±{(high - low) / 2 / ber:.1%}"
    return f"{ber:.3e} ({low:.2e} to {high:.2e})"


def _decibels(record: Record, stem: str, form: str, unit: str = "db") -> str | None:
    value, low, high = (record.get(f"{stem}_{end}") for end in (unit, "low", "high"))
    if value is None:
        return None

    def text(number: float | None) -> str:
        return "?" if number is None else format(number, f"z{form}")

    if low is None and high is None:
        return f"{text(value)} (no interval)"
    if low is not None and high is not None and _even(value, low, high, 10.0 ** -int(form[1])):
        return f"{text(value)} ±{text((high - low) / 2)}"
    return f"{text(value)} ({text(low)} to {text(high)})"


def _plain(decibels: float | None) -> str | None:
    return None if decibels is None else f"{decibels:z.3f}"


def _stops(records: list[Record]) -> str:
    reasons = values_of(records, "stop_reason")
    return " ".join(reason for reason in (UNFINISHED, "max_trials", "matrices") if reason in reasons)


def _axes(tables: Tables) -> list[str]:
    """The columns that tell the curves apart."""
    columns = key_columns(tables.penalty)
    axes = curve_axes(tables.penalty, columns, None)[0]
    return [column for column in columns if column in ("estimator", *axes)]


def _curves(tables: Tables) -> tuple[list[str], list[Line]]:
    axes, powered = _axes(tables), swept_column(tables.ber) == "power_dbm"
    penalty = list(map(in_optical_db, tables.penalty)) if powered else tables.penalty
    paired, outage = (any(r.get(c) is not None for r in penalty) for c in ("difference_db", "outage_penalty_db"))
    curves, lines = group_by(tables.ber, axes), []
    targets = values_of(penalty, "target_ber")
    header = [*axes, "trials"]
    for target in targets:
        header += [f"{'sensitivity_dbm' if powered else 'penalty_db'} at {target:.3g}", *["power_penalty_db"] * powered]
        header += [f"{'power ' * powered}{name}" for name in [*["difference"] * paired, *["outage"] * outage]]
    for labels, records in group_by(penalty, axes).items():
        trials = sorted(values_of(curves[labels], "trials"))
        cells = [*labels, f"{trials[0]}-{trials[-1]}" if trials[1:] else trials[0]]
        for target in targets:
            record = next((own for own in records if own["target_ber"] == target), {})
            if powered:  # the penalty's interval is the sensitivity's
                cells += [_decibels(record, "sensitivity", ".3f", "dbm"), _plain(record.get("penalty_db"))]
            else:
                cells.append(_decibels(record, "penalty", ".3f"))
            cells += [_decibels(record, "difference", ".4f")] * paired + [
                _plain(record.get("outage_penalty_db"))
            ] * outage
        lines.append(([*cells, _stops(curves[labels])], [note for record in records for note in record["_notes"]]))
    return header, lines


def _points(tables: Tables) -> tuple[list[str], list[Line]]:
    axes, lines = [*_axes(tables), swept_column(tables.ber)], []
    for r in tables.ber:
        numbers = [r["trials"], _ber(r), f"{r['ber_ideal']:.3e}", r["crosstalk_db"] and round(r["crosstalk_db"], 2)]
        lines.append(([*(r[axis] for axis in axes), *numbers, _stops([r])], r["_notes"]))
    return [*axes, "trials", "ber", "ber_ideal", "crosstalk_db"], lines


def overview(tables: Tables, most: int = _MOST_ROWS) -> Overview:
    """A line for each curve if the curves reach a target BER, and for each point if not. Notes of one kind
    share a footnote, which gives the first of them."""
    crossed = any(record["penalty_db"] is not None for record in tables.penalty)
    header, lines = _curves(tables) if crossed else _points(tables)
    kinds: dict[str, dict[str, None]] = {}
    rows = []
    for (*cells, stops), notes in lines[:most]:
        for note in notes:
            kinds.setdefault(note.code, {})[note.text] = None
        numbers = sorted({min(list(kinds).index(note.code), _MOST_NOTES) + 1 for note in notes})
        rows.append([*cells, f"{''.join(f'[{number}]' for number in numbers)} {stops}".strip()])
    footnotes = [
        f"[{number}] {'for example, ' * bool(more)}{first}"
        for number, (first, *more) in enumerate(list(kinds.values())[:_MOST_NOTES], 1)
    ]
    if len(kinds) > _MOST_NOTES:
        footnotes.append(f"[{_MOST_NOTES + 1}] see the note in {'penalty' if crossed else 'ber'}.csv")
    if len(lines) > most:
        footnotes.insert(0, f"... and {len(lines) - most} more rows in the CSV files")
    if not crossed and len(tables.ber) > len(group_by(tables.ber, _axes(tables))):
        first = tables.penalty[0]  # with one SNR, nobody expects a penalty
        footnotes += [f"No penalty at {first['target_ber']:.3g}: {note.text}" for note in first["_notes"][:1]]
    left = sum(record["stop_reason"] == UNFINISHED for record in tables.ber)
    unfinished = f"{left} of {len(tables.ber)} points are unfinished; the run's own command finishes them"
    return Overview([*header, ""], rows, footnotes, [unfinished] * bool(left))


def summary(results: Results) -> str:
    view = overview(tables_of(results))
    return "\n".join([text_table(view.header, view.rows), *map(shown, [*view.footnotes, *view.unfinished])])
