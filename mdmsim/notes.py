"""Notes on a result, which appear in the tables, the summary and the plots."""

from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    """How far a note calls its result into question."""

    INFO = 0  # The number is right, though it may not be what the user meant.
    DOUBT = 1  # The number may be wrong.


@dataclass(frozen=True)
class Note:
    """Something that a user should know about a result.

    `code` names the kind of note in a few words, such as `not_converged`, and never changes. A legend shows it, and
    notes with the same code share a warning or a footnote. `text` says what is wrong and what to do about it.
    """

    code: str
    severity: Severity
    text: str


def doubt(code: str, text: str) -> Note:
    """Return a note which says that a number may be wrong."""
    return Note(code, Severity.DOUBT, text)


def info(code: str, text: str) -> Note:
    """Return a note that only informs."""
    return Note(code, Severity.INFO, text)
