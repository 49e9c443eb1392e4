"""The random draws of one block of trials, made once and shared by all the points of a scene."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar
from zlib import crc32

import numpy as np

from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels.compile import Complex, Real
from mdmsim.kernels.intensities import intensities_of
from mdmsim.kernels.normals import normals
from mdmsim.link.detection import Noise
from mdmsim.link.drift import Drift
from mdmsim.link.point import Scene

_Value = TypeVar("_Value")


class Draws:
    """The first `count` trials of block number `index`. Nothing is drawn until it is needed."""

    def __init__(self, scene: Scene, index: int, count: int) -> None:
        self.scene, self.index, self.count = scene, index, count
        self._kept: dict[Hashable, Any] = {}

    def stream(self, name: str) -> np.random.Generator:
        """A new generator that depends on the seed, the number of modes, the block and `name` alone."""
        key = crc32(name.encode()), self.scene.modes, self.index
        return np.random.default_rng(np.random.SeedSequence(self.scene.seed, spawn_key=key))

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    @cached_property
    def channels(self) -> Complex:
        scene = self.scene
        return scene.channel.draw(self.stream("channel"), self.index * scene.block_trials, self.count, scene.modes)

    @cached_property
    def inputs(self) -> Complex:
        return self.scene.training.draw(self.stream("training"), self.count, self.scene.modes)

    def slots(self, drift: Drift) -> list[tuple[Complex, Complex]]:
        if not drift.moves:
            return [(self.channels, self.channels)]
        groups = self.scene.channel.group_slices(self.scene.modes)
        return self.once(drift, lambda: drift.slots(self.stream("drift"), self.channels, groups))

    def known(self, group: slice) -> KnownInputs:
        return self.once(("known", group.start, group.stop), lambda: KnownInputs(self.inputs[..., group]))

    def _detect(self, name: str, rows: Complex, noise: Noise) -> Real:
        shape = self.count, self.scene.length, rows.shape[1]
        clean, unit = self.once(name, lambda: (intensities_of(self.inputs, rows), normals(self.stream(name), *shape)))
        return noise.add(clean, unit)

    def intensities(self, noise: Noise, group: slice, equalizer: bool = False) -> Real:
        """What a group's detectors read during training, (B, N, size).

        An equalizer sends the training again and adds a reading of the group's fields summed over √size.
        """
        readings = self._detect("noise", self.channels, noise)[..., group]
        if equalizer:
            combined = self.channels[:, group].sum(axis=1, keepdims=True) / np.sqrt(readings.shape[2])
            extra = self._detect(f"combined {group.start} {group.stop}", combined, noise)
            readings = np.concatenate([readings, extra], axis=2)
        return np.ascontiguousarray(readings)
