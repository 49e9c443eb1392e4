"""The errors and the warning that mdmsim shows to users."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A config, file or array that cannot be used. The message names the file, the key and what to change.

    The command prints the message and exits with 2.

    >>> import mdmsim
    >>> mdmsim.run({"snr_db": 10, "mode": 4})
    Traceback (most recent call last):
    mdmsim.errors.InputError: config: mode: unknown key; did you mean 'modes'?
    """


class BadResult(InputError):
    """A user's own component returned something that cannot be used."""


class RunError(RuntimeError):
    """Good input that could not be carried out, as on a full disk. The command exits with 1.

    If a plug-in fails at some points, the others finish first, and the error's `results` holds the tables.

    >>> import mdmsim
    >>> class Broken(mdmsim.Estimator):
    ...     def estimate(self, inputs, intensities):
    ...         return 1 / 0
    >>> try:
    ...     mdmsim.run({"snr_db": 10, "estimators": ["admm", Broken()], "trials": 2})
    ... except mdmsim.RunError as error:
    ...     [row["trials"] for row in error.results.ber]
    [2, 0]
    """


class PointsFailed(RunError):
    """An estimator raised at some points. `results` holds the tables, in which the others are finished."""

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results


class Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends when time is up."""


class ModelWarning(UserWarning):
    """The numbers were computed as asked, but an assumption behind them does not hold.

    Here five training symbols cannot determine the eleven unknowns of a row of H:

    >>> import mdmsim, warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     results = mdmsim.run({"snr_db": 10, "training": {"length": 5}, "trials": 2})
    >>> caught[0].category is mdmsim.ModelWarning
    True
    """


def suggest(name: object, choices: Iterable[str]) -> str:
    """The mend for a name that is not among `choices`: the nearest one, or else all of them."""
    by_folded = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return "choose from " + ", ".join(by_folded.values())
