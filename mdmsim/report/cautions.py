"""A run's warnings: the rows' doubts, gathered by topic."""

from math import inf

from mdmsim.link.survey import LOOK_AHEAD
from mdmsim.report.curves import Record
from mdmsim.report.dimensions import free_axes, group_by, key_columns
from mdmsim.report.notes import GAP_DB, Note


def gathered(rows: list[tuple[Record, list[Note]]], what: str) -> list[str]:
    """A warning for each topic, with its first row as the example."""
    topics: dict[str, list[tuple[Record, str]]] = {}
    for record, notes in rows:
        for topic, text in {note.topic: note.text for note in reversed(notes) if note.topic}.items():
            topics.setdefault(topic, []).append((record, text))
    axes, messages = free_axes([record for record, _ in rows]) if topics else [], []
    for (record, text), *more in topics.values():
        where = ", ".join(f"{axis}={record[axis]}" for axis in axes if record[axis] is not None)
        example = f", such as {where}" if more else f" ({where})"
        messages.append(f"{1 + len(more)} of {len(rows)} {what}{example * bool(where)}: {text}")
    return messages


def unconverged(records: list[Record]) -> list[Record]:
    """The points whose solver stopped too soon, at an SNR where BER matters. Where iterations are swept,
    stopping early is the point, so only the longest solve is judged."""
    others = [column for column in key_columns(records) if column != "iterations"]
    longest = (
        max(own, key=lambda r: r["iterations"] if isinstance(r["iterations"], int) else inf)
        for own in group_by(records, others).values()
    )
    return [r for r in longest if (r["convergence_gap_db"] or 0) > GAP_DB and r["ber_ideal"] > 1e-12]


def convergence_warnings(records: list[Record]) -> list[str]:
    messages = []
    for (name, iterations), own in group_by(unconverged(records), ["estimator", "iterations"]).items():
        sizes = [f"D = {d}, N = {n}" for d, n in sorted(group_by(own, ["modes", "training_length"]))]
        messages.append(
            f"{name} has not converged in {iterations} iterations at {'; '.join(sizes[:4])}"
            f"{' and more' if sizes[4:] else ''}: {LOOK_AHEAD * iterations} iterations leave up to "
            f"{max(r['convergence_gap_db'] for r in own):.1f} dB less crosstalk, so its BER is too high. "
            "Use iterations: converged"
        )
    return messages
