"""A config's points under their keys, with their rows in the tables."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from math import ceil, floor
from types import ModuleType
from typing import Any

import numpy as np

from mdmsim.config.loading import Config
from mdmsim.config.place import Place
from mdmsim.config.points import Entry, entries_of
from mdmsim.errors import ModelWarning
from mdmsim.link.pipeline.point import Point
from mdmsim.link.receiver.reference import ReferenceLink, ideal_ber, ideal_snr_db
from mdmsim.notes import Note
from mdmsim.store.identity import Identities
from mdmsim.store.layout import Layout, Row
from mdmsim.store.running_total import UNFINISHED, RunningTotal
from mdmsim.sweep.preflight import Preflight
from mdmsim.sweep.search import STEP_DB, next_steps


class Plan:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.points: dict[str, Point] = {}  # by key; rows that mean the same share one
        self.batches: dict[str, list[str]] = {}  # the keys that are best run together
        self.searches: list[tuple[Entry, dict[int, str]]] = []  # curves with `auto`, and their keys by step
        self._identities, self._keys = Identities(), dict[tuple[Any, ...], str]()
        self._references, self._ranks = dict[ReferenceLink, int](), dict[tuple[Any, ...], int]()
        rule = layout.trials
        self._preflight = Preflight(rule.min, "trials.min") if rule.precision else Preflight(rule.max, "trials")

    @property
    def modules(self) -> list[ModuleType]:
        """The user's own, which travel with the tasks."""
        return [module for found in self._identities.fingerprints for module in found.modules]

    @property
    def unseen(self) -> list[str]:
        """The kinds of object in plug-ins whose state cannot be compared with that of an earlier run."""
        return sorted({type(value).__name__ for found in self._identities.fingerprints for value in found.unseen})

    @property
    def has_plugins(self) -> bool:
        return bool(self._identities.fingerprints)

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(dict.fromkeys(note for row in self.layout.rows for note in row.notes))

    def enter(self, entry: Entry) -> None:
        """Take on a point, or a curve whose SNRs are to be found."""
        along = self.layout.along
        self._ranks.setdefault(tuple(cell for name, cell in entry.cells.items() if name not in along), len(self._ranks))
        if entry.searched:
            self.searches.append((entry, {}))
        else:
            self._add(entry)

    def _add(self, entry: Entry) -> str:
        """Give a point its row, unless it has one, and return its key."""
        point, labels = entry.point, tuple(entry.cells.values())
        key = self._identities.key(point)
        if labels in self._keys:
            if self._keys[labels] != key:
                raise self._differing(entry, self.points[self._keys[labels]]).error(
                    "has the same name in the tables as another that differs from it; change its label, as in "
                    "{kind: ..., label: second}"
                )
            return key
        self._keys[labels], alone = key, _reference_of(point)
        row = Row(
            key,
            list(labels),
            point.scene.block_trials,
            ideal_ber(alone, point.noise.snr_db),
            self._ideal_snr_db(entry),
            point.drift.update_interval_ms if point.timed else None,
            self._reference(alone),
            point.scene.channel.stack_size,
            self._preflight.about(point),
            point.update_method,
            snr_db_at_0_dbm=point.strength.snr_db_at_0_dbm,
        )
        self.layout.rows.append(row)
        if key not in self.points:
            self.points[key] = point
            self.batches.setdefault(self._identities.batch(point), []).append(key)
        return key

    def _differing(self, entry: Entry, other: Point) -> Place:
        """Of the plug-in in which two points differ."""
        one, two = (vars(point) | vars(point.scene) for point in (entry.point, other))
        differing = (key for key in entry.places if not self._identities.same(one.get(key), two.get(key)))
        return entry.places[next(differing, "estimators")]

    def _ideal_snr_db(self, entry: Entry) -> list[float]:
        try:
            return [ideal_snr_db(_reference_of(entry.point), target) for target in self.layout.target_ber]
        except ValueError as error:
            raise entry.places["waveform"].error(
                f"{error}; shorten rise_time, widen bandwidth or add ffe_taps"
            ) from None

    def _reference(self, alone: ReferenceLink) -> int:
        """The number of a crosstalk-free curve, which is stored finely around the targets."""
        if alone not in self._references:
            needed = [4 * ideal_snr_db(alone, target) for target in self.layout.target_ber]
            grid = [quarter / 4 for quarter in range(floor(min(needed)) - 40, ceil(max(needed)) + 40)]
            curve, known = [[snr_db, ideal_ber(alone, snr_db)] for snr_db in grid], self.layout.references
            # Links that differ, as in their lasers, can still have one curve.
            same = (n for n, own in enumerate(known) if len(own) == len(curve) and np.allclose(own, curve, 1e-9, 0))
            self._references[alone] = next(same, len(known))
            known += [curve] * (self._references[alone] == len(known))
        return self._references[alone]

    def extend(self, accounts: Mapping[str, RunningTotal]) -> bool:
        """Add the points that the searches need next, where their last ones are finished. Says if there were any."""
        layout, grown = self.layout, False
        for entry, keys in self.searches:
            own = {step: accounts[key] for step, key in keys.items()}
            if all(account.stop_reason != UNFINISHED for account in own.values()):
                strength, ideal = entry.point.strength, self._ideal_snr_db(entry)
                for step in next_steps(own, layout.target_ber, ideal, layout.outage, strength.snr_db(0)):
                    keys[step], grown = self._add(entry.at(step * STEP_DB / strength.snr_db_per_db)), True
        if grown:
            at = layout.columns.index("snr_db")
            layout.rows.sort(key=lambda row: (self._ranks[tuple(layout.curve_labels(row).values())], row.labels[at]))
        return grown


def make_plan(config: Config) -> Plan:
    entries = list(entries_of(config))
    columns, of_estimators = list(entries[0].cells), entries[0].estimator_columns
    layout = Layout(config.name, columns, config.target_ber, config.trials, [], config.outage, of_estimators)
    plan = Plan(replace(layout, outage_asked=config.outage_asked))
    for entry in entries:
        plan.enter(entry)
    plan.extend({})
    if plan.unseen:
        message = (
            f"a plug-in holds an object whose state cannot be read ({', '.join(plan.unseen)}), so its points are "
            "computed afresh in every run and cannot be resumed; make that object inside the method, or hold an array"
        )
        warnings.warn(message, ModelWarning, 2)
    for note in plan.notes:
        warnings.warn(note.text, ModelWarning, 2)  # now, and not after a night's work
    return plan


def _reference_of(point: Point) -> ReferenceLink:
    link = point.link
    return ReferenceLink.of(link.transmitter, link.receiver)
