"""Points that differ in one field, for every field that there is or will be."""

from dataclasses import fields, is_dataclass, replace

import pytest
from pydantic import ValidationError

from mdmsim.config.parts import PARTS
from mdmsim.errors import InputError
from mdmsim.parameters import Parameters

NUMBERS = 3, 0.3, 0.5, 7, 30, -30.0, 1.5, 64, 1000, 0.02, -150.0
VALUES = *NUMBERS, True, False, (2, 4), (3, 3), (1, 2), "optimal", "per_group"
NEEDED, MOVING = {"delays_ps_per_km": (0,) * 6}, {"coherence_time_ms": 5}


def variants(model):
    """For each field, at least two valid instances that differ in it alone."""
    required = [name for name, info in model.model_fields.items() if info.is_required()]
    bases = [
        {name: value for name, value in (needed | also).items() if name in model.model_fields}
        for also in (MOVING, MOVING | {"groups": (2, 4)})
        for number in NUMBERS
        for needed in [{name: NEEDED.get(name, number) for name in required}]
    ]
    for name, info in model.model_fields.items():
        named = [word for word in str(info.annotation).split("'")[1::2] if word.isidentifier()]
        for base in bases:
            found = []
            for change in [{}, *({name: value} for value in (*VALUES, *named))]:
                try:
                    found.append(model(**base | change))
                except (ValidationError, InputError):
                    continue
            if len(distinct := {repr(getattr(one, name)): one for one in found}) > 1:
                yield name, list(distinct.values())
                break
        else:
            pytest.fail(f"add a value for {model.__name__}.{name} to VALUES")


def with_part(point, name, part):
    if name in ("channel", "training"):
        return replace(point, scene=replace(point.scene, **{name: part}))
    return replace(point, **{name.replace("estimators", "estimator"): part})


def changed(value):
    """A point with each of its plain values changed in turn."""
    for own in fields(value):
        held = getattr(value, own.name)
        if is_dataclass(held):
            yield from (replace(value, **{own.name: inner}) for inner in changed(held))
        elif not isinstance(held, Parameters) and own.name not in PARTS:
            yield replace(value, **{own.name: held + "2" if isinstance(held, str) else (held or 0) + 1})
