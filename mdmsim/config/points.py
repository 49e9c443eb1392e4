"""A config's points, each checked as a whole and given its cells in the tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, floor, prod
from typing import Any

from mdmsim.config.axes import MAX_POINTS, Choice
from mdmsim.config.columns import KEY_COLUMNS, Axis, labelled_axes
from mdmsim.config.loading import Case, Config
from mdmsim.config.place import Place, Problems
from mdmsim.config.values import AUTO, DEFAULT_MODES, HIGHEST_SNR_DB, LOWEST_SNR_DB, MAX_MODES
from mdmsim.estimators.plugin import solver_for
from mdmsim.estimators.protocol import Estimator
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.noise import Noise

MAX_BLOCK_BYTES = 128 * 2**30


@dataclass(frozen=True)
class Entry:
    """A point of the sweep, with what labels its row in the tables."""

    point: Point
    cells: dict[str, Any]  # By column, in the columns' order.
    places: dict[str, Place]  # Where the config gives each of the point's components.
    estimator_columns: list[str]

    @property
    def searched(self) -> bool:
        """Whether it stands for a curve whose SNRs or powers are still to be found."""
        return bool(self.cells[self.point.strength.key] == AUTO)

    def at(self, stated: float) -> "Entry":
        """Return the entry at this `snr_db`, or with a receiver at this `power_dbm`."""
        point = self.point
        noise = point.receiver.noise(stated) if point.receiver else point.noise.at(stated)
        cells = self.cells | {"snr_db": noise.snr_db, point.strength.key: stated}
        return replace(self, point=replace(point, noise=noise), cells=cells)


def entries_of(config: Config) -> Iterator[Entry]:
    """Yield the points in the order of the tables' rows. If any are refused, end with one error that lists why."""
    axes_by_case = labelled_axes(config)
    _check_size(axes_by_case, config.place)
    problems = Problems()
    for case, axes in zip(config.cases, axes_by_case, strict=True):
        yield from _entries_of_case(case, axes, problems)
    problems.report(config.place.source)


def _check_size(axes_by_case: list[dict[str, Axis]], place: Place) -> None:
    count = sum(prod(map(len, axes.values())) for axes in axes_by_case)
    if count <= MAX_POINTS:
        return
    if len(axes_by_case) == 1:
        parts = " × ".join(f"{len(axis)} values of {key}" for key, axis in axes_by_case[0].items() if len(axis) > 1)
    else:
        parts = f"in {len(axes_by_case)} cases"
    raise place.error(f"The sweep has {count:,} points ({parts}), over the limit of {MAX_POINTS:,}. Split it.")


def _entries_of_case(case: Case, axes: dict[str, Axis], problems: Problems) -> Iterator[Entry]:
    """Yield an entry for each combination of a case's axes. Combinations that cannot run go to `problems`."""
    strength = case.strength
    leading_columns = [*KEY_COLUMNS[:-1], strength, "snr_db"]
    _, first_estimator_cells = axes["estimators"][0]
    # All the points of an estimator share one solver. `perfect` has none, and stands for itself.
    # A choice is looked up by its id, since its settings need not be hashable.
    solvers = {
        id(choice): solver_for(choice.value) if isinstance(choice.value, Estimator) else choice.value
        for choice, _ in axes["estimators"]
    }
    for combination in product(*axes.values()):
        chosen = {key: value for key, (value, _) in zip(axes, combination, strict=True)}
        point = _point(chosen, solvers[id(chosen["estimators"])])
        places = {key: chosen[key].place for key in case.components}

        # No rule depends on the signal's strength, so each curve is checked at its first point.
        if chosen[strength] == case.values[strength][0]:
            for key, reason in _objections(point):
                problems.add(places.get(key, case.place / key).error(reason))
        if problems:
            continue

        cells = dict.fromkeys(leading_columns)
        for _, cells_of_axis in combination:
            cells |= cells_of_axis
        cells |= {"modes": point.scene.modes, "training_length": point.scene.length}
        entry = Entry(point, cells, places, list(first_estimator_cells))
        if not entry.searched:
            entry = entry.at(chosen[strength])
        if LOWEST_SNR_DB <= entry.point.noise.snr_db <= HIGHEST_SNR_DB:
            yield entry
        else:
            lowest, highest = ceil(point.strength.stated(LOWEST_SNR_DB)), floor(point.strength.stated(HIGHEST_SNR_DB))
            reason = (
                f"{chosen[strength]:g} dBm is out of this receiver's range. Stay between {lowest} and {highest} dBm."
            )
            problems.add((case.place / strength).error(reason))


def _point(chosen: dict[str, Any], estimator: Any) -> Point:
    """Return the point that has the chosen value of every axis, but an SNR of 0 dB."""
    values = {key: item.value if isinstance(item, Choice) else item for key, item in chosen.items()}
    channel, training, receiver = values["channel"], values["training"], values["receiver"]
    # `modes` is None where the config leaves it to a channel or a training that fixes it, as a file does.
    implied_modes = channel.own_modes or training.own_modes
    modes = values["modes"] or implied_modes or DEFAULT_MODES
    scene = Scene(values["seed"], modes, channel, training)
    noise = receiver.noise(0.0).at(0.0) if receiver else Noise(0.0, values["shot_noise"])
    used = {"seed", "modes", "channel", "training", "shot_noise", "snr_db", "power_dbm", "estimators"}
    return Point(scene, noise, estimator, **{key: value for key, value in values.items() if key not in used})


def _objections(point: Point) -> list[tuple[str, str]]:
    """Return the reasons for which a point cannot be run, each with the config key that it concerns."""
    modes = point.scene.modes
    if modes > MAX_MODES:
        key = "channel" if point.scene.channel.own_modes else "training"
        return [(key, f"The {key} has {modes} modes, over the limit of {MAX_MODES}. Take fewer.")]
    if objections := point.objections():
        return objections
    if point.block_bytes > MAX_BLOCK_BYTES:
        reason = (
            f"With {modes} modes and {point.scene.length:,} training symbols, this estimator needs "
            f"{point.block_bytes / 2**30:,.0f} GiB, over the limit of {MAX_BLOCK_BYTES // 2**30} GiB. "
            "Shorten the training, or use maximum_likelihood."
        )
        return [("estimators", reason)]
    return []
