"""The key under which a point's blocks are stored: a digest of all that decides them, and nothing else."""

import json
from dataclasses import fields
from hashlib import sha256
from typing import Any

from mdmsim.config.axes import plain
from mdmsim.estimators.plugin import PluginSolver
from mdmsim.link.point import Point
from mdmsim.parameters import Parameters
from mdmsim.store.fingerprint import Fingerprint

# Raise this whenever a change alters the numbers of some point, so that old blocks are not extended with
# new ones. Old folders still open: their plan names the keys that they were stored under.
MODEL_REVISION = 1


# The fields of a point that every key describes. Any other counts only away from its default, so that a stage
# added in a later release leaves old keys valid.
_ALWAYS = {
    "scene",
    "noise",
    "estimator",
    "compensation",
    "processing",
    "modulation",
    "mesh",
    "refinement",
    "tally",
    "drift",
}


class Identities:
    """Describes each distinct component once, however many points share it."""

    def __init__(self) -> None:
        self._descriptions: dict[int, tuple[Parameters, Any]] = {}
        self.fingerprints: dict[Any, Fingerprint] = {}

    def _describe(self, component: Parameters) -> Any:
        """A name, and the settings."""
        component = component.plugin if isinstance(component, PluginSolver) else component
        if id(component) not in self._descriptions:
            model = type(component)
            if model.__module__.startswith("mdmsim."):
                # Without defaults, a parameter added in a later release leaves old keys valid.
                description = [component.kind, plain(component.model_dump(exclude_defaults=True))]
            else:
                functions = [value for _, value in component if callable(value)]
                if (code := (model, *map(id, functions))) not in self.fingerprints:
                    self.fingerprints[code] = Fingerprint(model, *functions)
                description = [self.fingerprints[code].digest, plain(component.model_dump())]
            self._descriptions[id(component)] = component, description
        return self._descriptions[id(component)][1]

    def _briefly(self, component: Parameters, *left_out: str) -> Any:
        """The name alone, where there are no settings."""
        name, settings = self._describe(component)
        settings = {key: value for key, value in settings.items() if key not in left_out}
        return [name, settings] if settings else name

    def scene(self, point: Point) -> list[Any]:
        scene, training = point.scene, self._briefly(point.scene.training, "length", "length_per_mode")
        return [scene.seed, scene.modes, self._describe(scene.channel), training, scene.length]

    def batch(self, point: Point) -> str:
        """Equal for the points that are best run together: one scene and one estimator, at any iteration.
        A tracked point takes far longer than what it could share, so it is run by itself."""
        name, settings = self._describe(point.estimator)
        alone = point.tracking and self.key(point)
        return json.dumps([self.scene(point), name, settings | {"iterations": None}, alone], sort_keys=True)

    def key(self, point: Point) -> str:
        components = point.estimator, point.modulation, point.mesh, point.refinement, point.tally
        description = [
            MODEL_REVISION,
            self.scene(point),
            [point.noise.snr_db + 0.0, point.noise.shot, self._briefly(point.compensation), point.processing],
            [self._describe(component) for component in components],
            self._describe(point.drift) if point.timed else None,
        ]
        further = {
            field.name: self._describe(value) if isinstance(value, Parameters) else value
            for field in fields(point)
            if field.name not in _ALWAYS and (value := getattr(point, field.name)) != field.default
        }
        if revision := point.revision:
            further["revision"] = revision
        return sha256(json.dumps(description + [further] * bool(further), sort_keys=True).encode()).hexdigest()[:32]
