"""The key under which a point's blocks are stored: a digest of every field of the point and its components.

A field counts only away from its default, so one that a later release adds leaves old keys valid. A default must
therefore never change without a row in `revisions`.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from enum import Enum
from hashlib import sha256
from pathlib import PurePath
from secrets import token_hex
from typing import Any, NamedTuple

import numpy as np
from pydantic.fields import FieldInfo

from mdmsim.config.axes import plain
from mdmsim.estimators.plugin import PluginSolver
from mdmsim.link.pipeline.point import Point
from mdmsim.parameters import Parameters
from mdmsim.store.fingerprint import Fingerprint, Labelled, label_files
from mdmsim.store.revisions import revisions_of

# These are the fields and kinds of format 2. None of them lets the drift settings of a still fibre matter, so the keys
# of that format leave those settings out. Never add to this: with any other word in a point, the settings count.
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
# The keys of format 1 hold these fields of a point in fixed places. All other fields follow by name.
_FORMAT_1_STAGES = ("estimator", "modulation", "mesh", "refinement", "tally")
_FORMAT_1_FIELDS = ("scene", "noise", "compensation", "processing", *_FORMAT_1_STAGES, "drift")


class Description(NamedTuple):
    """A component as its key holds it."""

    name: str  # The kind of a built-in component, or the digest of a plug-in.
    settings: dict[str, Any]


@dataclass
class Ingredients:
    """What a key was made from, under the names that the user knows. It serves only to say what has changed.

    Attributes:
        kinds: The kind of each component, by its config key.
        settings: The other values that a config gives, unless they are a component's defaults.
        contents: Digests of what a config does not show, such as a plug-in's code or the data in a file.
    """

    kinds: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    contents: dict[str, str] = field(default_factory=dict)


class _Component(NamedTuple):
    instance: Parameters  # It is kept, so that no other object can take its id.
    description: Description
    contents: dict[str, str]


class Identities:
    """Makes the keys of points. It describes each distinct component once, however many points share it.

    `as_released` is passed on to each `Fingerprint`.
    """

    def __init__(self, as_released: bool = False) -> None:
        self._as_released = as_released
        # Components and fingerprints are cached by id, since a plug-in may hold anything. Each entry holds on to its
        # object, so that the id is not reused.
        self._components: dict[int, _Component] = {}
        self._defaults: dict[Any, Any] = {}
        self._fingerprints: dict[tuple[int, ...], tuple[Fingerprint, Any]] = {}
        self._this_run = token_hex(16)

    @property
    def fingerprints(self) -> list[Fingerprint]:
        return [fingerprint for fingerprint, _ in self._fingerprints.values()]

    def key(self, point: Point, revisions: int | None = None) -> str:
        """Return the point's key, or the key that it had when only so many `revisions` applied to it."""
        noise = point.noise
        description = [
            1,
            self._scene(point),
            [noise.snr_db + 0.0, noise.shot, self._briefly(point.compensation), point.processing],
            [self._describe(getattr(point, name)) for name in _FORMAT_1_STAGES],
            self._describe(point.drift) if self._drift_counts(point) else None,
        ]
        later_fields = self._settings(point, *_FORMAT_1_FIELDS)
        if later_noise := self._settings(noise, "snr_db", "shot"):
            later_fields["noise"] = later_noise
        if revisions is None:
            revisions = len(revisions_of(point))
        if revisions:
            later_fields["revision"] = revisions
        if later_fields:
            description.append(later_fields)
        return sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:32]

    def batch(self, point: Point) -> str:
        """Return a text that is equal for the points that are best run together: one scene and one estimator, at any
        iteration count.

        A tracked point takes far longer than the work that it could share, so it runs by itself. So does a setup
        through the mesh on each chip and fibre.
        """
        name, settings = self._describe(point.estimator)
        distinction = None  # Points that differ in this run in separate batches.
        if point.tracking:
            distinction = self.key(point)
        elif not point.setup.sends_training:
            distinction = self._describe([point.setup, point.mesh, point.drift])
        return json.dumps([self._scene(point), name, settings | {"iterations": None}, distinction], sort_keys=True)

    def same(self, one: Any, other: Any) -> bool:
        """Return whether two components are known to act alike."""
        return bool(self._describe(one) == self._describe(other))

    def ingredients(self, point: Point) -> Ingredients:
        """Return the kinds, settings and digests behind a point's key, so that a later run can say what changed."""
        values = {name: value for name, value in vars(point).items() if name not in ("scene", "noise", "estimator")}
        values |= vars(point.scene)
        values |= {"estimators": point.estimator, "snr_db": point.noise.snr_db, "shot_noise": point.noise.shot}
        ingredients = Ingredients()
        for key, value in values.items():
            if not isinstance(value, Parameters):
                if value is not None:
                    ingredients.settings[key] = self._describe(value)
                continue
            instance, description, contents = self._component(value)
            if key == "drift" and not self._drift_counts(point):
                continue
            ingredients.kinds[key] = instance.kind if _is_built_in(instance) else type(instance).__name__
            ingredients.contents |= {label: digest[:12] for label, digest in contents.items()}
            for name, setting in description.settings.items():
                if _is_built_in(instance) and isinstance(getattr(instance, name), np.ndarray):
                    ingredients.contents[f"the {name} read for `{key}`"] = setting[:12]
                else:
                    ingredients.settings[f"{key}.{name}"] = setting
        return Ingredients(**json.loads(json.dumps(vars(ingredients))))  # So it equals one that was stored.

    def _scene(self, point: Point) -> list[Any]:
        """Return a list that is equal for the points that see the same draws."""
        scene = point.scene
        training = self._briefly(scene.training, "length", "length_per_mode")
        later_fields = self._settings(scene, "seed", "modes", "channel", "training")
        return [scene.seed, scene.modes, self._describe(scene.channel), training, scene.length, *later_fields.items()]

    def _drift_counts(self, point: Point) -> bool:
        if point.timed:
            return True
        return bool(self._describe(point.drift).settings) and not _FORMAT_2_WORDS.issuperset(self._words(point))

    def _describe(self, value: Any) -> Any:
        """Return any value as JSON. A component or a dataclass becomes a name and its settings."""
        if isinstance(value, Parameters):
            return self._component(value).description
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [self._describe(item) for item in value]
        if is_dataclass(value) and _is_built_in(value):
            return Description(type(value).__name__, self._settings(value))
        digest, _ = self._digest([value], [])
        return digest

    def _briefly(self, component: Parameters, *left_out: str) -> Any:
        """Return a component's description, or its name alone if it has no settings."""
        name, settings = self._describe(component)
        settings = {key: value for key, value in settings.items() if key not in left_out}
        return [name, settings] if settings else name

    def _settings(self, value: Any, *left_out: str) -> dict[str, Any]:
        """Return the fields of a dataclass that are away from their defaults."""
        settings = {}
        for member in fields(value):
            if member.name in left_out:
                continue
            if member not in self._defaults:
                default = member.default if member.default_factory is MISSING else member.default_factory()
                self._defaults[member] = MISSING if default is MISSING else self._describe(default)
            described = self._describe(getattr(value, member.name))
            if described != self._defaults[member]:
                settings[member.name] = described
        return settings

    def _words(self, value: Any) -> Iterator[str]:
        """Yield the built-in kinds and the names of the settings that a value uses."""
        if isinstance(value, Parameters):
            if _is_built_in(value) and not isinstance(value, PluginSolver):
                kind, settings = self._describe(value)
                if kind:
                    yield kind
                yield from settings
        elif isinstance(value, str):
            yield value
        elif is_dataclass(value):
            for name in self._settings(value):
                yield name
                yield from self._words(getattr(value, name))

    def _component(self, value: Parameters) -> _Component:
        instance = value.plugin if isinstance(value, PluginSolver) else value
        if id(instance) not in self._components:
            self._components[id(instance)] = (
                self._built_in(instance) if _is_built_in(instance) else self._plugin(instance)
            )
        return self._components[id(instance)]

    def _is_default(self, value: Any, info: FieldInfo) -> bool:
        return not info.is_required() and self.same(value, info.get_default(call_default_factory=True))

    def _built_in(self, instance: Parameters) -> _Component:
        settings = {}
        for name, info in type(instance).model_fields.items():
            value = getattr(instance, name)
            if isinstance(value, np.ndarray):
                settings[name] = sha256(value.tobytes()).hexdigest()
            elif not self._is_default(value, info):
                settings[name] = self._describe(value)
        return _Component(instance, Description(instance.kind, settings), {})

    def _plugin(self, plugin: Parameters) -> _Component:
        """Plain parameters stand in the settings. All else that the instance holds goes into the digest."""
        model = type(plugin)
        base = next(base for base in model.__mro__ if base.__module__.startswith("mdmsim."))
        base_fields = getattr(base, "model_fields", {})
        settings = plain(plugin.model_dump(warnings=False))
        texts: list[str] = []
        digested: list[Any] = [model]
        for name, value in (vars(plugin) | (plugin.model_extra or {})).items():
            labelled = Labelled(f"the parameter `{name}`", value)
            if name in base_fields and name not in _FORMAT_2_WORDS and self._is_default(value, base_fields[name]):
                del settings[name]  # The base class gained this field after format 2.
            elif callable(value) and name in settings:
                digested.append(labelled)
            elif not (_is_plain(value, texts) and name in settings and settings[name] == plain(value)):
                digested += [name, labelled]
                settings.pop(name, None)
        for name, value in (plugin.__pydantic_private__ or {}).items():
            default = getattr(model.__private_attributes__.get(name), "default", MISSING)
            if not _is_plain(value, []) or Fingerprint((value,)).digest != Fingerprint((default,)).digest:
                digested += [name, Labelled(f"`{name}`", value)]
        digest, contents = self._digest(digested, texts)
        return _Component(plugin, Description(digest, settings), contents)

    def _digest(self, values: list[Any], texts: list[str]) -> tuple[str, dict[str, str]]:
        """Return the digest of code and objects, and of the files that they or the `texts` name. Return with it the
        digests of its parts, by label."""
        ids = tuple(id(value.value if isinstance(value, Labelled) else value) for value in values)
        if ids not in self._fingerprints:
            self._fingerprints[ids] = Fingerprint(*values, as_released=self._as_released), values
        fingerprint, _ = self._fingerprints[ids]
        files = fingerprint.files_of_parameters(texts)
        # What cannot be read is taken to be new in each run.
        unreadable = [f"{self._this_run}:{id(value)}" for value in fingerprint.unreadable]
        digest = " ".join([fingerprint.digest, *dict.fromkeys(files.values()), *unreadable])

        contents = {"the version of Python": f"{sys.version_info.major}.{sys.version_info.minor}"}
        contents |= fingerprint.digests_by_label | label_files(files)
        if unreadable:
            contents["an object whose state cannot be read"] = self._this_run
        return digest, contents


def _is_built_in(component: Any) -> bool:
    return type(component).__module__.startswith("mdmsim.")


def _is_plain(value: Any, texts: list[str]) -> bool:
    """Return whether `plain` loses nothing of a value. Any text in it is added to `texts`."""
    if isinstance(value, Enum):
        members = [member for name, member in vars(type(value)).items() if not name.startswith("_")]
        has_code = any(callable(member) or isinstance(member, property) for member in members)
        return not has_code and _is_plain(value.value, texts)
    if type(value) in (list, tuple, dict):
        items = value.items() if isinstance(value, dict) else value
        return all(_is_plain(item, texts) for item in items)
    if type(value) is str or isinstance(value, PurePath):
        texts.append(str(value))
        return True
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biufc"
    return value is None or type(value) in (bool, int, float, complex)
