"""All the tables of one run, with the warnings that their notes add up to."""

from dataclasses import dataclass, field, replace

from mdmsim.notes import Note, Severity
from mdmsim.report.tables.penalties import penalty_records
from mdmsim.report.tables.points import point_records
from mdmsim.report.tables.records import Record, free_axes
from mdmsim.report.tables.run import Run


@dataclass(frozen=True)
class Tables:
    """The rows of `ber.csv` and `penalty.csv`.

    Attributes:
        runs: The runs that the rows were made from, by name. It is empty if a user built the rows.
        selection: The values that the rows were selected by, for each column that was named.
        unselected_ber: The rows of `ber` before that selection.
    """

    ber: list[Record]
    penalty: list[Record]
    runs: dict[str, Run] = field(default_factory=dict)
    selection: dict[str, list[object]] = field(default_factory=dict)
    unselected_ber: list[Record] = field(default_factory=list)

    @property
    def lone_run(self) -> Run | None:
        return next(iter(self.runs.values())) if len(self.runs) == 1 else None

    @property
    def name(self) -> str:
        return self.lone_run.layout.name if self.lone_run else ""

    @property
    def warnings(self) -> list[Note]:
        """One warning for each kind of doubt. A penalty's doubt is left out if it comes from its points."""
        of_points = _warnings(self.ber, "points")
        codes = {note.code for note in of_points}
        return of_points + [note for note in _warnings(self.penalty, "penalties") if note.code not in codes]


def tabulate(run: Run) -> Tables:
    ber = point_records(run)
    return Tables(ber, list(penalty_records(run, ber)), {run.layout.name: run})


def _warnings(records: list[Record], noun: str) -> list[Note]:
    """Return a warning for each kind of doubt, which counts its rows and quotes the first."""
    doubted_by_code: dict[str, list[Record]] = {}
    first_notes: dict[str, Note] = {}
    for record in records:
        doubts = [note for note in record["_notes"] if note.severity is Severity.DOUBT]
        for note in doubts:
            first_notes.setdefault(note.code, note)
        for code in dict.fromkeys(note.code for note in doubts):
            doubted_by_code.setdefault(code, []).append(record)
    if not doubted_by_code:
        return []

    axes = free_axes(records)
    warnings = []
    for code, doubted in doubted_by_code.items():
        example = ", ".join(f"{axis}={doubted[0][axis]}" for axis in axes if doubted[0][axis] is not None)
        place = f"At {len(doubted)} of {len(records)} {noun}" if len(records) > 1 else ""
        if example:
            place += f", such as {example}" if len(doubted) > 1 else f" ({example})"
        note = first_notes[code]
        warnings.append(replace(note, text=f"{place}: {note.text}") if place else note)
    return warnings
