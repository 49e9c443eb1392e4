"""The key under which a point's blocks are stored: a digest of every field of the point and its components.

A field counts only away from its default, so one that a later release adds leaves old keys valid. A default must
therefore never change without a row in `revisions`.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from hashlib import sha256
from pathlib import PurePath
from secrets import token_hex
from typing import Any

import numpy as np
from pydantic.fields import FieldInfo

from mdmsim.config.axes import plain
from mdmsim.estimators.plugin import PluginSolver
from mdmsim.link.pipeline.point import Point
from mdmsim.parameters import Parameters
from mdmsim.store.fingerprint import Fingerprint
from mdmsim.store.revisions import revisions_of

# The fields and kinds of format 2. None of them lets the settings of a still fibre's drift matter, so its keys
# leave those out. Never add to this: with any other word in a point, they count.
_FORMAT_2_WORDS = frozenset(
    """scene noise estimator compensation processing modulation mesh drift refinement tally training_snr_db threshold
    tracking waveform seed modes channel training snr_db shot admm alternating_minimization analytic bandwidth
    coherence_time_ms counted crosstalk_db decision_directed delay_ms delays_ps_per_km digital_precoder extinction_db
    fibre file gaussian groups haar interior_point iterations lambda_ length length_km length_per_mode matrices
    maximum_likelihood mdl_db measured message_passing nesterov none ook optical_equalizer optical_precoder pam4
    patterns perfect phase_bits phase_error_rad phase_only phased projected_gradient restarts rho rho_scale rise_time
    rounds samples_per_symbol sections sparse start_iterations steps symbol_rate_gbd symbols symbols_per_ms tau
    unitary_ml update_interval_ms optimal per_group""".split()  # noqa: SIM905
)


def _is_ours(component: Any) -> bool:
    return type(component).__module__.startswith("mdmsim.")


def _is_plain(value: Any, texts: list[str]) -> bool:
    """Whether `plain` loses nothing of it. Any text in it is added to `texts`."""
    if isinstance(value, Enum):
        has_code = any(
            callable(own) or isinstance(own, property) for name, own in vars(type(value)).items() if name[0] != "_"
        )
        return not has_code and _is_plain(value.value, texts)
    if type(value) in (list, tuple, dict):
        return all(_is_plain(item, texts) for item in (value.items() if isinstance(value, dict) else value))
    if type(value) is str or isinstance(value, PurePath):
        texts.append(str(value))
        return True
    numbers = (type(value) is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufc"
    return numbers or value is None or type(value) in (bool, int, float, complex)


class Identities:
    """Describes each distinct component once, however many points share it."""

    def __init__(self) -> None:
        self._descriptions: dict[int, tuple[Parameters, Any]] = {}
        self._defaults: dict[Any, Any] = {}
        self._fingerprints: dict[tuple[int, ...], tuple[Fingerprint, Any]] = {}
        self._run = token_hex(16)

    @property
    def fingerprints(self) -> list[Fingerprint]:
        return [found for found, _ in self._fingerprints.values()]

    def same(self, one: Any, other: Any) -> bool:
        """Whether two components are known to act alike."""
        return bool(self._describe(one) == self._describe(other))

    def _describe(self, value: Any) -> Any:
        """Any value as JSON. A component or dataclass is a name, and its settings."""
        if isinstance(value, Parameters):
            component = value.plugin if isinstance(value, PluginSolver) else value
            if id(component) not in self._descriptions:
                describe = self._built_in if _is_ours(component) else self._plugin
                self._descriptions[id(component)] = component, describe(component)
            return self._descriptions[id(component)][1]
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [self._describe(item) for item in value]
        if is_dataclass(value) and _is_ours(value):
            return [type(value).__name__, self._settings(value)]
        return self._digest(value)

    def _digest(self, *values: Any, texts: Iterable[str] = ()) -> str:
        """Of code and objects, and of the data files that they or the `texts` name."""
        if (ids := tuple(map(id, values))) not in self._fingerprints:
            self._fingerprints[ids] = Fingerprint(*values), values
        found = self._fingerprints[ids][0]
        # What cannot be read is taken to be new in each run.
        more = [*found.files(texts), *(f"{self._run}:{id(value)}" for value in found.unseen)]
        return " ".join([found.digest, *more])

    def _is_default(self, value: Any, info: FieldInfo) -> bool:
        return not info.is_required() and self.same(value, info.get_default(call_default_factory=True))

    def _built_in(self, component: Parameters) -> list[Any]:
        settings = {}
        for name, info in type(component).model_fields.items():
            value = getattr(component, name)
            if isinstance(value, np.ndarray):
                settings[name] = sha256(value.tobytes()).hexdigest()
            elif not self._is_default(value, info):
                settings[name] = self._describe(value)
        return [component.kind, settings]

    def _plugin(self, plugin: Parameters) -> list[Any]:
        """Plain parameters stand in the settings. All else that the instance holds goes into the digest."""
        model, texts = type(plugin), list[str]()
        settings = plain(plugin.model_dump(warnings=False))
        base = next(base for base in model.__mro__ if base.__module__.startswith("mdmsim."))
        held = []
        for name, value in (vars(plugin) | (plugin.model_extra or {})).items():
            added = name not in _FORMAT_2_WORDS and getattr(base, "model_fields", {}).get(name)
            if added and self._is_default(value, added):
                del settings[name]  # a field that the base class has gained
            elif callable(value) and name in settings:
                held.append(value)
            elif not (_is_plain(value, texts) and name in settings and settings[name] == plain(value)):
                held += [name, value]
                settings.pop(name, None)
        for name, value in (plugin.__pydantic_private__ or {}).items():
            default = getattr(model.__private_attributes__.get(name), "default", MISSING)
            if Fingerprint((value,)).digest != Fingerprint((default,)).digest or not _is_plain(value, []):
                held += [name, value]
        return [self._digest(model, *held, texts=texts), settings]

    def _settings(self, value: Any, *placed: str) -> dict[str, Any]:
        """A dataclass's fields that are away from their defaults, but for those that are `placed` elsewhere."""
        found = {}
        for field in (field for field in fields(value) if field.name not in placed):
            if field not in self._defaults:
                default = field.default if field.default_factory is MISSING else field.default_factory()
                self._defaults[field] = default if default is MISSING else self._describe(default)
            if (described := self._describe(getattr(value, field.name))) != self._defaults[field]:
                found[field.name] = described
        return found

    def _briefly(self, component: Parameters, *left_out: str) -> Any:
        """The name alone, where there are no settings."""
        name, settings = self._describe(component)
        settings = {key: value for key, value in settings.items() if key not in left_out}
        return [name, settings] if settings else name

    def _words(self, value: Any) -> Iterator[str]:
        """The built-in kinds and the names of the settings that a value uses."""
        if isinstance(value, Parameters):
            if _is_ours(value) and not isinstance(value, PluginSolver):
                kind, settings = self._describe(value)
                yield from filter(None, (kind, *settings))
        elif isinstance(value, str):
            yield value
        elif is_dataclass(value):
            for name in self._settings(value):
                yield from (name, *self._words(getattr(value, name)))

    def scene(self, point: Point) -> list[Any]:
        """Equal for the points that see the same draws."""
        scene, training = point.scene, self._briefly(point.scene.training, "length", "length_per_mode")
        more = self._settings(scene, "seed", "modes", "channel", "training").items()
        return [scene.seed, scene.modes, self._describe(scene.channel), training, scene.length, *more]

    def batch(self, point: Point) -> str:
        """Equal for the points that are best run together: one scene and one estimator, at any iteration.
        A tracked point takes far longer than what it could share, so it is run by itself, and so is a setup
        through the mesh on each chip and fibre."""
        name, settings = self._describe(point.estimator)
        bench = not point.setup.sends_training and self._describe([point.setup, point.mesh, point.drift])
        alone = self.key(point) if point.tracking else bench
        return json.dumps([self.scene(point), name, settings | {"iterations": None}, alone], sort_keys=True)

    def key(self, point: Point) -> str:
        """The fields of format 1 have fixed places. All others follow by name."""
        parts, noise = ("estimator", "modulation", "mesh", "refinement", "tally"), point.noise
        drift = self._describe(point.drift)
        idle = not point.timed and (not drift[1] or _FORMAT_2_WORDS.issuperset(self._words(point)))
        description = [
            1,
            self.scene(point),
            [noise.snr_db + 0.0, noise.shot, self._briefly(point.compensation), point.processing],
            [self._describe(getattr(point, name)) for name in parts],
            None if idle else drift,
        ]
        further = self._settings(point, "scene", "noise", "compensation", "processing", *parts, "drift")
        if more_noise := self._settings(noise, "snr_db", "shot"):
            further["noise"] = more_noise
        if revisions := revisions_of(point):
            further["revision"] = len(revisions)
        return sha256(json.dumps(description + [further] * bool(further), sort_keys=True).encode()).hexdigest()[:32]
