"""What a user should know about a result. A note stays a value until it is printed."""

from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    INFO = 0  # the number is right, though it may not be what was meant
    DOUBT = 1  # the number may be wrong


@dataclass(frozen=True)
class Note:
    """`code` names the kind of note and never changes. `text` says what is amiss, and the mend."""

    code: str
    severity: Severity
    text: str
