"""The errors and the warning that mdmsim shows to users."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the key and the mend; the command exits with 2."""


class BadResult(InputError):
    """A user's own component returned something that cannot be used."""


class RunError(RuntimeError):
    """Good input that could not be carried out, as on a full disk; the command exits with 1."""


class PointsFailed(RunError):
    """An estimator raised at some points. `results` holds the tables, in which the others are finished."""

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results


class Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends when time is up."""


class ModelWarning(UserWarning):
    """The numbers were computed as asked, but an assumption behind them does not hold."""


def suggest(name: object, choices: Iterable[str]) -> str:
    """The mend for a name that is not among `choices`: the nearest one, or else all of them."""
    by_folded = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return "choose from " + ", ".join(by_folded.values())
