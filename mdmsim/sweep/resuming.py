"""Takes up what a run's folder already holds for a plan, and says why any of it is not used."""

import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from mdmsim.errors import InputError, ModelWarning, first_few
from mdmsim.store.database import Store
from mdmsim.store.formats import downtime_before_format_4
from mdmsim.store.identity import Identities, Ingredients
from mdmsim.store.revisions import revisions_of
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.plan import Plan

_MOST_NAMES = 4  # A message names no more changes than this.
_MOST_CAUSES = 5


class Cause(NamedTuple):
    """Why a stored point is not used."""

    sentence: str
    # Whether the point is about to be computed again, although its config is the same.
    surprising: bool = False


class Resumption:
    """Reads the stored totals of a plan's points. Searches go as far as the store takes them.

    Only `record` and `fill_in_downtimes` write to the store.

    Attributes:
        totals: The running total of each point of the plan, by its key.
    """

    def __init__(self, plan: Plan, store: Store) -> None:
        self.totals: dict[str, RunningTotal] = {}
        self._plan = plan
        self._store = store
        self._stored_keys = store.keys()
        self._as_released = Identities(as_released=True)
        self._released_keys: dict[str, str] = {}  # For each point that a release up to 0.3 stored under another key.
        self._recorded: set[str] = set()
        self._read_new_points()
        self.search_on()

    def search_on(self) -> bool:
        """Add the points that the searches need next to the plan and to `totals`, and return whether there were any."""
        grown = False
        while self._plan.extend(self.totals):
            self._read_new_points()
            grown = True
        return grown

    def _read_new_points(self) -> None:
        for key, total in self._plan.layout.empty_running_totals().items():
            if key in self.totals:
                continue
            self.totals[key] = total
            self._store.read_into(total, key)
            if self._plan.has_plugins and self._stored_keys:
                released_key = self._as_released.key(self._plan.points[key])
                if released_key != key and released_key in self._stored_keys:
                    self._released_keys[key] = released_key
                    self._store.read_into(total, released_key)

    def record(self, config_text: str) -> None:
        """Store the plan as it stands, with what its new keys were made from."""
        new_keys = [key for key in self.totals if key not in self._recorded]
        self._store.move_points({key: self._released_keys[key] for key in new_keys if key in self._released_keys})
        self._store.add_ingredients(
            {key: self._plan.identities.ingredients(self._plan.points[key]) for key in new_keys}
        )
        self._store.set_plan(config_text, self._plan.layout)
        self._recorded.update(new_keys)

    def fill_in_downtimes(self) -> None:
        """Give a downtime to the points that an earlier release stored without one."""
        downtimes = []
        for key, running in self.totals.items():
            point = self._plan.points[key]
            if running.blocks and running.total.downtime is None and point.timed:
                downtime = downtime_before_format_4(point, running.total.survey)
                running.total = replace(running.total, downtime=downtime)
                downtimes.append((key, running.count(0), downtime))
        self._store.add_downtimes(downtimes)

    def explain_unused(self, say: Callable[[str], None]) -> None:
        """Say what changed for the stored points that the plan does not use. Call it before `record`.

        A change that the config does not show, and that makes this run compute points again, is a warning.
        """
        unused = self._stored_keys - self.totals.keys() - set(self._released_keys.values())
        if not unused:
            return
        comparison = _Comparison(self._plan, self.totals, self._store)
        counts = Counter(comparison.cause_for(key) for key in sorted(unused))
        causes = sorted(counts, key=lambda cause: (not cause.surprising, -counts[cause], cause.sentence))
        for cause in causes[:_MOST_CAUSES]:
            message = f"{_stored_points(counts[cause])} kept, but not used. {cause.sentence}"
            # The plan has warned already of a plug-in that can never be resumed.
            if cause.surprising and not self._plan.unreadable_types:
                warnings.warn(message, ModelWarning, 2)
            else:
                say(message)
        if others := sum(counts[cause] for cause in causes[_MOST_CAUSES:]):
            say(f"{_stored_points(others)} not used for other reasons of the same kinds.")


class _Comparison:
    """Compares stored points with those of a plan."""

    def __init__(self, plan: Plan, totals: Mapping[str, RunningTotal], store: Store) -> None:
        self._plan = plan
        self._totals = totals
        self._store = store
        self._planned = {key: plan.identities.ingredients(point) for key, point in plan.points.items()}
        self._keys_by_config = {_config_of(ingredients): key for key, ingredients in self._planned.items()}
        self._planned_kinds = _Values(ingredients.kinds for ingredients in self._planned.values())
        settings_by_kinds = defaultdict[str, list[dict[str, Any]]](list)
        for ingredients in self._planned.values():
            settings_by_kinds[_as_text(ingredients.kinds)].append(ingredients.settings)
        self._planned_settings = {kinds: _Values(settings) for kinds, settings in settings_by_kinds.items()}

    def cause_for(self, stored_key: str) -> Cause:
        """Return why the stored point with this key is of no use to the present run."""
        if stored_key in self._revised:
            return self._revised[stored_key]
        stored = self._store.ingredients(stored_key)
        if stored is None:
            return Cause(
                "The earlier release kept no record that would show the cause. A setting, a file or a plug-in "
                "has changed, or the plug-in is of a kind that the manual's page on upgrading names.",
                surprising=stored_key in self._replaced_rows,
            )
        if key_of_same_config := self._keys_by_config.get(_config_of(stored)):
            names = _changed_contents(stored.contents, self._planned[key_of_same_config].contents)
            return Cause(f"What changed: {first_few(names, _MOST_NAMES)}.", self._is_new(key_of_same_config))
        planned_settings = self._planned_settings.get(_as_text(stored.kinds))
        if planned_settings is None:
            names = self._planned_kinds.lacking(stored.kinds)
        else:
            names = planned_settings.lacking(stored.settings)
        if not names:
            return Cause("This config leaves out that combination of settings.")
        return Cause(f"What changed in the config: {first_few(names, _MOST_NAMES)}.")

    def _is_new(self, key: str) -> bool:
        return not self._totals[key].blocks

    @cached_property
    def _revised(self) -> dict[str, Cause]:
        """The causes for the keys that the plan's points had in earlier releases."""
        causes = {}
        for key, point in self._plan.points.items():
            revisions = revisions_of(point)
            for count, revision in enumerate(revisions):
                points = revision.points[0].lower() + revision.points[1:]
                sentence = f"Release {revision.release} changed the numbers of {points}. {revision.reason}"
                causes[self._plan.identities.key(point, count)] = Cause(sentence, self._is_new(key))
        return causes

    @cached_property
    def _replaced_rows(self) -> set[str]:
        """The keys of the last run's rows that are about to be computed again under the same labels."""
        layout = self._plan.layout
        new_rows = {layout.describe(row) for row in layout.rows if self._is_new(row.key)}
        with suppress(InputError):  # A new store has no plan.
            _, last = self._store.plan()
            return {row.key for row in last.rows if last.describe(row) in new_rows}
        return set()


class _Values:
    """The values that each name takes in some mappings. A mapping without the name counts as the value None."""

    def __init__(self, mappings: Iterable[Mapping[str, Any]]) -> None:
        mappings = list(mappings)
        names = {name for mapping in mappings for name in mapping}
        self._values = {name: {_as_text(mapping.get(name)) for mapping in mappings} for name in names}

    def lacking(self, other: Mapping[str, Any]) -> list[str]:
        """Return the names whose value in `other` is none of these."""
        names = sorted({*self._values, *other})
        return [name for name in names if _as_text(other.get(name)) not in self._values.get(name, ())]


def _as_text(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def _config_of(ingredients: Ingredients) -> str:
    return _as_text([ingredients.kinds, ingredients.settings])


def _changed_contents(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """Name what has another value. What came or went mostly follows from that, so it is named only if nothing has."""
    changed = [label for label in now if label in before and before[label] != now[label]]
    return changed or sorted(before.keys() ^ now.keys()) or ["a plug-in's code"]


def _stored_points(count: int) -> str:
    return "1 stored point is" if count == 1 else f"{count:,} stored points are"
