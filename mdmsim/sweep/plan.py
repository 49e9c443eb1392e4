"""A config's points under their keys, with their rows in the tables."""

import warnings
from collections.abc import Mapping
from math import ceil, floor
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from mdmsim.config.loading import Config
from mdmsim.config.place import Place
from mdmsim.config.points import Entry, entries_of
from mdmsim.errors import ModelWarning
from mdmsim.link.pipeline.point import Point
from mdmsim.link.receiver.reference import ReferenceLink, ideal_ber, ideal_snr_db, remedy_for_floor
from mdmsim.notes import Note
from mdmsim.store.identity import Identities
from mdmsim.store.layout import Layout, Row
from mdmsim.store.running_total import UNFINISHED, RunningTotal
from mdmsim.sweep.preflight import Preflight
from mdmsim.sweep.search import STEP_DB, next_steps

# A crosstalk-free curve is stored at this spacing, and this far to each side of its target BERs.
_REFERENCE_STEPS_PER_DB = 4
_REFERENCE_MARGIN_STEPS = 40


class Search(NamedTuple):
    """A curve with `snr_db: auto` or `power_dbm: auto`, and the points that it has so far."""

    entry: Entry
    keys_by_step: dict[int, str]


class Plan:
    """What a run has to compute.

    Attributes:
        points: The points by their keys. Rows that mean the same share one point.
        batches: The lists of keys that are best run together.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.points: dict[str, Point] = {}
        self.batches: dict[str, list[str]] = {}
        self.searches: list[Search] = []
        self.identities = Identities()
        self._keys_by_labels: dict[tuple[Any, ...], str] = {}
        self._reference_numbers: dict[ReferenceLink, int] = {}
        self._curve_numbers: dict[tuple[Any, ...], int] = {}  # They count the curves in the config's order.
        rule = layout.trials
        self._preflight = Preflight(rule.min, "trials.min") if rule.precision else Preflight(rule.max, "trials")

    @property
    def modules(self) -> list[ModuleType]:
        """The user's own modules, which travel with the tasks."""
        return [module for fingerprint in self.identities.fingerprints for module in fingerprint.modules]

    @property
    def unreadable_types(self) -> list[str]:
        """The types of the objects in plug-ins whose state cannot be compared with that of an earlier run."""
        fingerprints = self.identities.fingerprints
        return sorted({type(value).__name__ for fingerprint in fingerprints for value in fingerprint.unreadable})

    @property
    def has_plugins(self) -> bool:
        return bool(self.identities.fingerprints)

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(dict.fromkeys(note for row in self.layout.rows for note in row.notes))

    def enter(self, entry: Entry) -> None:
        """Take on a point, or a curve whose SNRs are to be found."""
        along = self.layout.along
        curve = tuple(cell for name, cell in entry.cells.items() if name not in along)
        self._curve_numbers.setdefault(curve, len(self._curve_numbers))
        if entry.searched:
            self.searches.append(Search(entry, {}))
        else:
            self._add(entry)

    def extend(self, totals: Mapping[str, RunningTotal]) -> bool:
        """Add the next points of each search whose points so far are finished, and return whether there were any."""
        layout = self.layout
        grown = False
        for entry, keys_by_step in self.searches:
            totals_by_step = {step: totals[key] for step, key in keys_by_step.items()}
            if any(total.stop_reason == UNFINISHED for total in totals_by_step.values()):
                continue
            strength = entry.point.strength
            ideal = self._ideal_snr_db(entry)
            for step in next_steps(totals_by_step, layout.target_ber, ideal, layout.outage, strength.snr_db(0)):
                keys_by_step[step] = self._add(entry.at(step * STEP_DB / strength.snr_db_per_db))
                grown = True
        if grown:
            layout.rows.sort(key=self._place_in_table)
        return grown

    def _place_in_table(self, row: Row) -> tuple[int, float]:
        curve = tuple(self.layout.curve_labels(row).values())
        return self._curve_numbers[curve], self.layout.labels(row)["snr_db"]

    def _add(self, entry: Entry) -> str:
        """Add a row for the point, unless that row exists already, and return the point's key."""
        point = entry.point
        labels = tuple(entry.cells.values())
        key = self.identities.key(point)
        if labels in self._keys_by_labels:
            if self._keys_by_labels[labels] != key:
                raise self._place_of_difference(entry, self.points[self._keys_by_labels[labels]]).error(
                    "Two different plug-ins would have the same name in the tables. Give one a label, as in "
                    "{kind: ..., label: second}."
                )
            return key
        self._keys_by_labels[labels] = key
        reference = _reference_of(point)
        row = Row(
            key=key,
            labels=list(labels),
            block_trials=point.scene.block_trials,
            ber_ideal=ideal_ber(reference, point.noise.snr_db),
            ideal_snr_db=self._ideal_snr_db(entry),
            update_interval_ms=point.drift.update_interval_ms if point.timed else None,
            reference=self._reference_number(reference),
            stack=point.scene.channel.stack_size,
            notes=self._preflight.about(point),
            update_method=point.update_method,
            snr_db_at_0_dbm=point.strength.snr_db_at_0_dbm,
        )
        self.layout.rows.append(row)
        if key not in self.points:
            self.points[key] = point
            self.batches.setdefault(self.identities.batch(point), []).append(key)
        return key

    def _place_of_difference(self, entry: Entry, other: Point) -> Place:
        """Return the place in the config of the plug-in in which the entry's point differs from another."""
        values = vars(entry.point) | vars(entry.point.scene)
        other_values = vars(other) | vars(other.scene)
        for key, place in entry.places.items():
            if not self.identities.same(values.get(key), other_values.get(key)):
                return place
        return entry.places["estimators"]

    def _ideal_snr_db(self, entry: Entry) -> list[float]:
        try:
            return [ideal_snr_db(_reference_of(entry.point), target) for target in self.layout.target_ber]
        except ValueError as error:
            key, remedy = remedy_for_floor(_reference_of(entry.point), min(self.layout.target_ber))
            raise entry.places[key].error(f"{error} {remedy}") from None

    def _reference_number(self, reference: ReferenceLink) -> int:
        """Return the position of a crosstalk-free link's curve in the layout, to which it is added if it is new."""
        if reference not in self._reference_numbers:
            at_targets = [_REFERENCE_STEPS_PER_DB * ideal_snr_db(reference, ber) for ber in self.layout.target_ber]
            steps = range(
                floor(min(at_targets)) - _REFERENCE_MARGIN_STEPS, ceil(max(at_targets)) + _REFERENCE_MARGIN_STEPS
            )
            snrs_db = [step / _REFERENCE_STEPS_PER_DB for step in steps]
            curve = [[snr_db, ideal_ber(reference, snr_db)] for snr_db in snrs_db]
            self._reference_numbers[reference] = _position_among(self.layout.references, curve)
        return self._reference_numbers[reference]


def make_plan(config: Config) -> Plan:
    """Return the plan of a config. Doubts are warned of here, and not after a night's work."""
    entries = list(entries_of(config))
    estimator_columns = entries[0].estimator_columns
    layout = Layout(
        name=config.name,
        columns=list(entries[0].cells),
        target_ber=config.target_ber,
        trials=config.trials,
        rows=[],
        outage=config.outage,
        estimator_columns=estimator_columns,
        outage_asked=config.outage_asked,
        baseline=config.baseline.cells(estimator_columns) if config.baseline else {},
    )
    plan = Plan(layout)
    for entry in entries:
        plan.enter(entry)
    plan.extend({})
    if plan.unreadable_types:
        message = (
            f"A plug-in holds an object whose state cannot be read ({', '.join(plan.unreadable_types)}), so every run "
            "computes its points afresh. Make that object inside the method, or hold an array in its place."
        )
        warnings.warn(message, ModelWarning, 2)
    for note in plan.notes:
        warnings.warn(note.text, ModelWarning, 2)
    return plan


def _reference_of(point: Point) -> ReferenceLink:
    link = point.link
    return ReferenceLink.of(link.transmitter, link.receiver)


def _position_among(curves: list[list[list[float]]], curve: list[list[float]]) -> int:
    """Append the curve unless an equal one is there, as for links that differ only in their lasers, and say where."""
    for position, known in enumerate(curves):
        if len(known) == len(curve) and np.allclose(known, curve, rtol=1e-9, atol=0):
            return position
    curves.append(curve)
    return len(curves) - 1
