"""A config's points, each checked as a whole and given its row in the tables."""

import warnings
from dataclasses import dataclass, field
from itertools import product
from math import prod
from types import ModuleType
from typing import Any

from mdmsim.config.axes import MAX_POINTS, Choice
from mdmsim.config.columns import KEY_COLUMNS, component_labels
from mdmsim.config.loading import MAX_MODES, Config
from mdmsim.config.place import Place
from mdmsim.errors import ModelWarning
from mdmsim.estimators.plugin import solver_for
from mdmsim.estimators.protocol import Estimator, Solver
from mdmsim.link.ber import ideal_ber, ideal_snr_db
from mdmsim.link.channel import Measured
from mdmsim.link.detection import Noise
from mdmsim.link.point import Point, Scene
from mdmsim.link.refinement import DecisionDirected
from mdmsim.link.training import MAX_LENGTH
from mdmsim.store.identity import Identities
from mdmsim.store.layout import Layout, Row
from mdmsim.sweep.cost import block_bytes

MAX_TRAINING_VALUES = 20_000_000  # length × modes
MAX_BLOCK_BYTES = 128 * 2**30


@dataclass
class Plan:
    layout: Layout
    points: dict[str, Point] = field(default_factory=dict)  # by key; rows that mean the same share one
    batches: dict[str, list[str]] = field(default_factory=dict)  # the keys that are best run together
    modules: list[ModuleType] = field(default_factory=list)  # the user's own, which travel with the tasks
    has_plugins: bool = False


def make_plan(config: Config) -> Plan:
    axes: dict[str, list[tuple[Any, dict[str, Any]]]] = {}
    order = (
        "estimators",
        "compensation",
        "modes",
        "training",
        "channel",
        "processing",
        "modulation",
        "shot_noise",
    )
    for key in (*order, "mesh", "drift", "refinement", "tally", "seed", "snr_db"):
        if key in config.components:
            component = config.components[key]
            axes[key] = list(zip(component.choices, component_labels(key, component), strict=True))
        else:
            shown = key in config.listed or key in KEY_COLUMNS
            axes[key] = [(value, {key: value} if shown else {}) for value in config.values.get(key, [None])]
    if (count := prod(map(len, axes.values()))) > MAX_POINTS:
        sizes = " × ".join(f"{len(axis)} {key}" for key, axis in axes.items() if len(axis) > 1)
        raise config.place.error(f"{sizes} is {count:,} points, over the limit of {MAX_POINTS:,}; split the sweep")

    columns = list(dict.fromkeys([*KEY_COLUMNS, *(column for axis in axes.values() for column in axis[0][1])]))
    targets = config.values["target_ber"]
    plan, identities = Plan(Layout(config.name, columns, targets, config.trials, [])), Identities()
    keys_by_labels: dict[tuple[Any, ...], str] = {}
    for combination in product(*axes.values()):
        chosen = {key: choice for key, (choice, _) in zip(axes, combination, strict=True)}
        point = _point(chosen, config.place)
        cells = {column: cell for _, own in combination for column, cell in own.items()}
        cells |= {"modes": point.scene.modes, "training_length": point.scene.length}
        labels, key = tuple(cells.get(column) for column in columns), identities.key(point)
        if labels in keys_by_labels:
            if keys_by_labels[labels] != key:
                raise chosen["estimators"].place.error("has the same name as another estimator; change its label")
            continue
        keys_by_labels[labels] = key
        needed = [ideal_snr_db(point.modulation, point.noise.shot, target) for target in targets]
        interval = point.drift.update_interval_ms if point.drift.moves else None
        reference = ideal_ber(point.modulation, point.noise)
        plan.layout.rows.append(Row(key, list(labels), point.scene.block_trials, reference, needed, interval))
        if key not in plan.points:
            plan.points[key] = point
            plan.batches.setdefault(identities.batch(point), []).append(key)
    plan.modules = [module for found in identities.fingerprints.values() for module in found.modules]
    plan.has_plugins = bool(identities.fingerprints)
    _warn_about_channels(config)
    return plan


def _point(chosen: dict[str, Any], place: Place) -> Point:
    value = {key: item.value if isinstance(item, Choice) else item for key, item in chosen.items()}
    modes = value["modes"] or value["channel"].own_modes or 6
    scene = Scene(value["seed"], modes, value["channel"], value["training"])
    rest = {key: value[key] for key in ("compensation", "processing", "modulation", "mesh", "drift", "refinement")}
    estimator = solver_for(value["estimators"]) if isinstance(value["estimators"], Estimator) else value["estimators"]
    point = Point(scene, Noise(value["snr_db"], value["shot_noise"]), estimator, tally=value["tally"], **rest)

    def refuse(key: str, problem: str) -> Exception:
        return (chosen[key].place if isinstance(chosen[key], Choice) else place / key).error(problem)

    try:
        scene.channel.check(modes)
    except ValueError as error:
        raise refuse("channel", str(error)) from None
    if modes > MAX_MODES:
        raise refuse("channel", f"has {modes} modes, over the limit of {MAX_MODES}; take fewer")
    if scene.length > MAX_LENGTH or scene.length * modes > MAX_TRAINING_VALUES:
        limit = min(MAX_LENGTH, MAX_TRAINING_VALUES // modes)
        raise refuse(
            "training",
            f"{scene.length:,} symbols is over the limit of {limit:,} for {modes} modes; shorten it",
        )
    if point.processing == "per_group" and not scene.channel.groups:
        raise refuse("processing", "per_group needs mode groups; add them, as in channel: {groups: [2, 4]}")
    if not point.mesh.ideal and not point.optical:
        raise refuse("mesh", f"is an optical element, which {point.compensation} lacks; use an optical compensation")
    if isinstance(point.refinement, DecisionDirected) and not point.compensation.endswith("precoder"):
        raise refuse(
            "refinement",
            f"decision_directed sends data through a precoder, so it cannot serve {point.compensation}; "
            "use digital_precoder or optical_precoder",
        )
    size = max(group.stop - group.start for group in point.groups)
    if isinstance(point.estimator, Solver) and size > (most := point.estimator.max_modes or size):
        raise refuse("estimators", f"{point.estimator.kind} serves up to {most} modes, not {size}; use admm")
    if (needed := block_bytes(point)) > MAX_BLOCK_BYTES:
        raise refuse(
            "estimators",
            f"needs {needed / 2**30:,.0f} GiB at {modes} modes and {scene.length:,} training symbols, over the limit "
            f"of {MAX_BLOCK_BYTES // 2**30} GiB; shorten the training, or use alternating_minimization",
        )
    return point


def _warn_about_channels(config: Config) -> None:
    channels = [choice.value for choice in config.components["channel"].choices]
    unitary = any(getattr(choice.value, "unitary", False) for choice in config.components["estimators"].choices)
    if unitary and not all(channel.lossless for channel in channels):
        warnings.warn(
            "unitary_ml assumes a unitary channel, and this one has mode-dependent loss: its estimate is biased. "
            "Use maximum_likelihood",
            ModelWarning,
            2,
        )
    stack = max(len(channel.matrices) if isinstance(channel, Measured) else 0 for channel in channels)
    key, fewest = ("trials.min", config.trials.min) if config.trials.precision else ("trials", config.trials.max)
    if stack > fewest:
        message = f"the channel file holds {stack} matrices and a point may use only the first {fewest}; raise {key}"
        warnings.warn(message, ModelWarning, 2)
