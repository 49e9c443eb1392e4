"""A config's points, each checked as a whole and given its cells in the tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, floor, prod
from typing import Any

from mdmsim.config.axes import MAX_POINTS, Choice
from mdmsim.config.columns import KEY_COLUMNS, labelled_axes
from mdmsim.config.loading import AUTO, DEFAULT_MODES, HIGHEST_SNR_DB, LOWEST_SNR_DB, MAX_MODES, Config
from mdmsim.config.place import Place
from mdmsim.estimators.plugin import solver_for
from mdmsim.estimators.protocol import Estimator
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.scene import Scene
from mdmsim.link.receiver.noise import Noise

MAX_BLOCK_BYTES = 128 * 2**30


@dataclass(frozen=True)
class Entry:
    point: Point
    cells: dict[str, Any]  # by column, in the columns' order
    places: dict[str, Place]  # of its components
    estimator_columns: list[str]

    @property
    def searched(self) -> bool:
        """Whether it stands for a curve whose SNRs or powers are still to be found."""
        return bool(self.cells[self.point.strength.key] == AUTO)

    def at(self, stated: float) -> "Entry":
        """At this `snr_db`, or with a receiver at this `power_dbm`."""
        point, key = self.point, self.point.strength.key
        noise = point.receiver.noise(stated) if point.receiver else point.noise.at(stated)
        cells = self.cells | {"snr_db": noise.snr_db, key: stated}
        return replace(self, point=replace(point, noise=noise), cells=cells)


def entries_of(config: Config) -> Iterator[Entry]:
    cases = labelled_axes(config)
    if (count := sum(prod(map(len, axes.values())) for axes in cases)) > MAX_POINTS:
        sizes = [f"{len(axis)} {key}" for key, axis in cases[0].items() if len(axis) > 1]
        what = " × ".join(sizes) if len(cases) == 1 else f"the sum of {len(cases)} cases"
        raise config.place.error(f"{what} is {count:,} points, over the limit of {MAX_POINTS:,}; split the sweep")
    for case, axes in zip(config.cases, cases, strict=True):
        solvers = {id(c): solver_for(c.value) for c, _ in axes["estimators"] if isinstance(c.value, Estimator)}
        strength, leading = case.strength, [*KEY_COLUMNS[:-1], case.strength, "snr_db"]
        for combination in product(*axes.values()):
            chosen = {key: choice for key, (choice, _) in zip(axes, combination, strict=True)}
            point = _point(chosen, solvers.get(id(chosen["estimators"]), chosen["estimators"].value))
            if chosen[strength] == case.values[strength][0] and (found := _objection(point)):
                key, problem = found
                raise (chosen[key].place if isinstance(chosen[key], Choice) else case.place / key).error(problem)
            cells = dict.fromkeys(leading) | {name: cell for _, own in combination for name, cell in own.items()}
            cells |= {"modes": point.scene.modes, "training_length": point.scene.length}
            places = {key: chosen[key].place for key in case.components}
            entry = Entry(point, cells, places, list(axes["estimators"][0][1]))
            entry = entry if entry.searched else entry.at(chosen[strength])
            if not LOWEST_SNR_DB <= entry.point.noise.snr_db <= HIGHEST_SNR_DB:
                low, high = map(point.strength.stated, (LOWEST_SNR_DB, HIGHEST_SNR_DB))
                mend = f"stay between {ceil(low)} and {floor(high)} dBm"
                raise (case.place / strength).error(f"{chosen[strength]:g} is out of this receiver's range; {mend}")
            yield entry


def _point(chosen: dict[str, Any], estimator: Any) -> Point:
    """At an SNR of 0 dB."""
    values = {key: item.value if isinstance(item, Choice) else item for key, item in chosen.items()}
    channel, training = values.pop("channel"), values.pop("training")
    modes = values.pop("modes") or channel.own_modes or training.own_modes or DEFAULT_MODES
    scene, receiver, shot = (
        Scene(values.pop("seed"), modes, channel, training),
        values["receiver"],
        values.pop("shot_noise"),
    )
    noise = receiver.noise(0.0).at(0.0) if receiver else Noise(0.0, shot)
    del values["estimators"], values["snr_db"], values["power_dbm"]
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
