"""A row's `note`, sorted into what puts its number in doubt and what merely informs."""

import re

from mdmsim.report.curves import Record
from mdmsim.report.dimensions import longest_solves

_OF_OUTAGE = ("no outage", "the outage")
_OF_DIFFERENCE = ("no difference", "the difference")
_INFORMING = (*_OF_OUTAGE, *_OF_DIFFERENCE, "the interval is that of", "one trial gives")
_UNCONVERGED = "the solver has not converged"
_GISTS = {"too far apart": "SNRs too far apart", "is unknown": "an end of the interval is unknown"}


def remarks(records: list[Record]) -> list[list[str]]:
    """The parts of each row's note. Only the longest solves are said not to have converged."""
    judged = set(map(id, longest_solves(records)))
    return [
        [
            part
            for part in (record.get("note") or "").split("; ")
            if part and (id(record) in judged or not part.startswith(_UNCONVERGED))
        ]
        for record in records
    ]


def is_doubt(remark: str) -> bool:
    return not remark.startswith(_INFORMING)


def of_estimate(doubt: str) -> bool:
    """Whether it bears on crosstalk and work too, and not only on the BER."""
    return not doubt.startswith("a few channels")


def concerns(remark: str, outage: bool, difference: bool) -> bool:
    """Whether it bears on a table that has, or has not, those columns."""
    return (outage or not remark.startswith(_OF_OUTAGE)) and (difference or not remark.startswith(_OF_DIFFERENCE))


def kind_of(remark: str) -> str:
    """The same for remarks that differ only in their figures."""
    return re.sub(r"-?\d[\d.,]*(e[-+]\d+)?", "#", remark)


def gist(remark: str) -> str:
    """A few words, for a legend."""
    return next((words for sign, words in _GISTS.items() if sign in remark), re.split(r":|, so |, whose ", remark)[0])
