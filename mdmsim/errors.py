"""The errors and the warning that mdmsim shows to users."""

import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A config, file or array that cannot be used. The message names the file, the key and what to change.

    The command prints the message and exits with 2.

    >>> import mdmsim
    >>> mdmsim.run({"snr_db": 10, "mode": 4})
    Traceback (most recent call last):
    mdmsim.errors.InputError: config: mode: There is no such key; did you mean 'modes'?
    """


class BadResult(InputError):
    """A plug-in's method returned something that cannot be used."""


class RunError(RuntimeError):
    """The input was good, but the run could not be carried out, as on a full disk. The command exits with 1.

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
    """A plug-in raised an exception at some points. `results` holds the tables, with the other points finished."""

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results


class Terminated(KeyboardInterrupt):
    """The process got SIGTERM, which a batch system sends when the job's time is up."""


class ModelWarning(UserWarning):
    """The numbers were computed as asked, but an assumption behind them does not hold.

    Here five training symbols cannot determine the eleven unknowns of a row of H:

    >>> import mdmsim, warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     results = mdmsim.run({"snr_db": 10, "training": {"length": 5}, "trials": 2})
    >>> caught[0].category is mdmsim.ModelWarning
    True
    """


def warn_about_file(message: str) -> None:
    """Give a `ModelWarning` about the way in which a user's file is read."""
    warnings.warn(message, ModelWarning, stacklevel=3)


def first_few(words: Sequence[str], most: int, separator: str = ", ") -> str:
    """Join at most `most` of the words for a message, and count the rest, as in "a, b and 3 more"."""
    shown = separator.join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most} more"
    return shown


def suggest(name: object, choices: Iterable[str]) -> str:
    """Return advice on a name that is not among `choices`: the nearest choice, or else all of them.

    The advice ends a sentence, and is meant to follow a semicolon.
    """
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean '{by_lower_case[nearest[0]]}'?"
    return f"choose from {', '.join(by_lower_case.values())}."
