"""What a user should know about a result. A note stays a value until it is printed."""

from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    INFO = 0  # the number is right, though it may not be what was meant
    DOUBT = 1  # the number may be wrong


@dataclass(frozen=True)
class Note:
    """`code` names the kind of note in a few words, such as `not_converged`, and never changes: a legend shows it, and
    notes with one code share a warning or a footnote. `text` says what is amiss, and the mend."""

    code: str
    severity: Severity
    text: str


def doubt(code: str, text: str) -> Note:
    return Note(code, Severity.DOUBT, text)


def info(code: str, text: str) -> Note:
    return Note(code, Severity.INFO, text)
