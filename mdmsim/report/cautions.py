"""A run's warnings: the rows' doubts, gathered by topic."""

from mdmsim.report.curves import Record
from mdmsim.report.dimensions import free_axes, group_by, longest_solves
from mdmsim.report.notes import GAP_DB, NEGLIGIBLE_BER, Note
from mdmsim.sweep.survey import LOOK_AHEAD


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
    """The longest solves that still stopped too soon, at an SNR where BER matters."""
    longest = longest_solves(records)
    return [r for r in longest if (r["convergence_gap_db"] or 0) > GAP_DB and r["ber_ideal"] > NEGLIGIBLE_BER]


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
