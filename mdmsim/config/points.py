"""A config's points, each checked as a whole and given its cells in the tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

from mdmsim.config.axes import MAX_POINTS, Choice
from mdmsim.config.columns import KEY_COLUMNS, labelled_axes
from mdmsim.config.loading import AUTO, DEFAULT_MODES, MAX_MODES, Config
from mdmsim.config.place import Place
from mdmsim.estimators.plugin import solver_for
from mdmsim.estimators.protocol import Estimator
from mdmsim.link.pipeline import Point
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.scene import Scene

MAX_BLOCK_BYTES = 128 * 2**30


@dataclass(frozen=True)
class Entry:
    point: Point
    cells: dict[str, Any]  # by column, in the columns' order
    places: dict[str, Place]  # of its components
    estimator_columns: list[str]

    @property
    def searched(self) -> bool:
        """Whether it stands for a curve whose SNRs are still to be found."""
        return bool(self.cells["snr_db"] == AUTO)

    def at(self, snr_db: float) -> "Entry":
        point = replace(self.point, noise=replace(self.point.noise, snr_db=snr_db))
        return replace(self, point=point, cells=self.cells | {"snr_db": snr_db})


def entries_of(config: Config) -> Iterator[Entry]:
    cases = labelled_axes(config)
    if (count := sum(prod(map(len, axes.values())) for axes in cases)) > MAX_POINTS:
        sizes = [f"{len(axis)} {key}" for key, axis in cases[0].items() if len(axis) > 1]
        what = " × ".join(sizes) if len(cases) == 1 else f"the sum of {len(cases)} cases"
        raise config.place.error(f"{what} is {count:,} points, over the limit of {MAX_POINTS:,}; split the sweep")
    for case, axes in zip(config.cases, cases, strict=True):
        solvers = {id(c): solver_for(c.value) for c, _ in axes["estimators"] if isinstance(c.value, Estimator)}
        for combination in product(*axes.values()):
            chosen = {key: choice for key, (choice, _) in zip(axes, combination, strict=True)}
            point = _point(chosen, solvers.get(id(chosen["estimators"]), chosen["estimators"].value))
            if chosen["snr_db"] == case.values["snr_db"][0] and (found := _objection(point)):
                key, problem = found
                raise (chosen[key].place if isinstance(chosen[key], Choice) else case.place / key).error(problem)
            cells = dict.fromkeys(KEY_COLUMNS) | {name: cell for _, own in combination for name, cell in own.items()}
            cells |= {"modes": point.scene.modes, "training_length": point.scene.length}
            places = {key: chosen[key].place for key in case.components}
            yield Entry(point, cells, places, list(axes["estimators"][0][1]))


def _point(chosen: dict[str, Any], estimator: Any) -> Point:
    values = {key: item.value if isinstance(item, Choice) else item for key, item in chosen.items()}
    values["snr_db"] = 0.0 if values["snr_db"] == AUTO else values["snr_db"]
    channel, training = values.pop("channel"), values.pop("training")
    modes = values.pop("modes") or channel.own_modes or training.own_modes or DEFAULT_MODES
    scene, noise = (
        Scene(values.pop("seed"), modes, channel, training),
        Noise(values.pop("snr_db"), values.pop("shot_noise")),
    )
    del values["estimators"]
    return Point(scene, noise, estimator, **values)


def _objection(point: Point) -> tuple[str, str] | None:
    modes = point.scene.modes
    if modes > MAX_MODES:
        key = "channel" if point.scene.channel.own_modes else "training"
        return key, f"has {modes} modes, over the limit of {MAX_MODES}; take fewer"
    if found := point.objection():
        return found
    if (needed := point.block_bytes) > MAX_BLOCK_BYTES:
        return "estimators", (
            f"needs {needed / 2**30:,.0f} GiB at {modes} modes and {point.scene.length:,} training symbols, over the "
            f"limit of {MAX_BLOCK_BYTES // 2**30} GiB; shorten the training, or use maximum_likelihood"
        )
    return None
