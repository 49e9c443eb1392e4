"""A config's points under their keys, with their rows in the tables."""

from types import ModuleType
from typing import Any

from mdmsim.config.loading import Config
from mdmsim.config.points import Entry, entries_of, warn_of_assumptions
from mdmsim.link.point import Point
from mdmsim.link.reference import ideal_ber, ideal_snr_db, reference_of
from mdmsim.store.identity import Identities
from mdmsim.store.layout import Layout, Row


class Plan:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.points: dict[str, Point] = {}  # by key; rows that mean the same share one
        self.batches: dict[str, list[str]] = {}  # the keys that are best run together
        self._identities, self._keys = Identities(), dict[tuple[Any, ...], str]()

    @property
    def modules(self) -> list[ModuleType]:
        """The user's own, which travel with the tasks."""
        return [module for found in self._identities.fingerprints.values() for module in found.modules]

    @property
    def has_plugins(self) -> bool:
        return bool(self._identities.fingerprints)

    def add(self, entry: Entry) -> str:
        """Give a point its row, unless it has one, and return its key."""
        point, labels = entry.point, tuple(entry.cells.values())
        key = self._identities.key(point)
        if labels in self._keys:
            if self._keys[labels] != key:
                raise entry.place.error("has the same name in the tables as another choice; change its label")
            return key
        self._keys[labels] = key
        alone = reference_of(point.signalling)
        needed = [ideal_snr_db(alone, target) for target in self.layout.target_ber]
        interval = point.drift.update_interval_ms if point.timed else None
        reference = ideal_ber(alone, point.noise.snr_db)
        self.layout.rows.append(Row(key, list(labels), point.scene.block_trials, reference, needed, interval))
        if key not in self.points:
            self.points[key] = point
            self.batches.setdefault(self._identities.batch(point), []).append(key)
        return key


def make_plan(config: Config) -> Plan:
    entries = list(entries_of(config))
    plan = Plan(Layout(config.name, list(entries[0].cells), config.target_ber, config.trials, []))
    for entry in entries:
        plan.add(entry)
    warn_of_assumptions(list(plan.points.values()), config)
    return plan
