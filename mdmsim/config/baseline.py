"""`baseline`: the estimator that the others' penalties are compared with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mdmsim.config.axes import Choice, model_of
from mdmsim.config.parts import PARTS
from mdmsim.config.place import Place
from mdmsim.errors import InputError
from mdmsim.parameters import normal_name

DESCRIPTION = (
    "The estimator that `difference` is taken against; by default the first. Give its label or kind, or a mapping "
    "such as `{kind: admm, iterations: 30}` to fix some of its settings too."
)


@dataclass(frozen=True)
class Baseline:
    """One of a config's estimators. `name` is as the tables show it, and `settings` are those that the user fixed."""

    name: str
    settings: dict[str, Any]

    def spelt_out(self) -> str | dict[str, Any]:
        """Return the baseline as a config spells it."""
        if self.settings:
            return {"kind": self.name, **self.settings}
        return self.name

    def cells(self, estimator_columns: Sequence[str]) -> dict[str, Any]:
        """Return the cells that mark the baseline's rows, in a table with these columns for the estimators."""
        cells: dict[str, Any] = {"estimator": self.name}
        for setting, value in self.settings.items():
            # A setting has no column if it never varies, and has a prefix if its plain name is taken.
            for column in (f"estimator_{setting}", setting):
                if column in estimator_columns:
                    cells[column] = " ".join(map(str, value)) if isinstance(value, list | dict) else value
                    break
        return cells


def read_baseline(given: Any, estimators: Sequence[Choice], place: Place) -> Baseline:
    """Return the first of the config's `estimators` that the value of `baseline` describes."""
    settings = dict(given) if isinstance(given, dict) else {"kind": given}
    names = [settings.pop(key) for key in ("label", "estimator", "kind") if key in settings]
    candidates = list(estimators)
    if names:
        candidates = _named(names[0], estimators, place)
    elif not settings:
        raise place.error(f"The baseline is empty. Name an estimator, as in `baseline: {_name(estimators[0])}`.")

    for setting, value in settings.items():
        values = [choice.settings[setting] for choice in candidates if setting in choice.settings]
        if not values:
            raise (place / setting).error(f"The estimator {_name(candidates[0])} has no such setting. Remove it.")
        candidates = [choice for choice in candidates if _is_same(choice.settings.get(setting, ()), value)]
        if not candidates:
            offered = ", ".join(dict.fromkeys(map(str, values)))
            raise (place / setting).error(f"No such curve has {value!r:.60}. Choose one of {offered:.200}.")
    chosen = candidates[0]
    return Baseline(_name(chosen), {setting: chosen.settings[setting] for setting in settings})


def _named(name: Any, estimators: Sequence[Choice], place: Place) -> list[Choice]:
    """Return the estimators that have this label, or else those of this kind."""
    offered = ", ".join(dict.fromkeys(map(_name, estimators)))
    if name is None or isinstance(name, list | dict):
        raise place.error(f"The baseline must be one estimator. Choose from {offered:.200}.")
    if not isinstance(name, str | int | float):  # In Python, a class or an instance may stand for its name.
        try:
            _, name = model_of(name, PARTS["estimators"])
        except InputError as error:
            raise place.error(str(error)) from None
    text = str(name)
    found = (
        [choice for choice in estimators if _name(choice) == text]
        or [choice for choice in estimators if _is_same(_name(choice), text)]
        or [choice for choice in estimators if _is_same(choice.kind, text)]
    )
    if not found:
        raise place.error(f"'{text:.60}' is not among this config's estimators. Choose from {offered:.200}.")
    return found


def _name(estimator: Choice) -> str:
    return estimator.label or estimator.kind


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, str) and isinstance(second, str):
        return normal_name(first) == normal_name(second)
    return bool(first == second)
