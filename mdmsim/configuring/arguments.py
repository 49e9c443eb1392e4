"""The arguments of `configure`, checked before any heater is touched."""

from typing import Any

import numpy as np

from mdmsim.config.axes import build, expand
from mdmsim.config.parts import PARTS
from mdmsim.config.place import Place
from mdmsim.errors import InputError
from mdmsim.estimators.api import build_solver, check_size
from mdmsim.estimators.protocol import Estimator, Solver
from mdmsim.link.compensation.architectures import OpticalEqualizer, OpticalPrecoder
from mdmsim.link.compensation.mesh import Chip, Mesh
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.probing import Probing
from mdmsim.link.control.setup.self_configuration import SelfConfiguration
from mdmsim.parameters import normal_name

_CALL = Place("configure()")
_MOST_MODES = 256


def check_functions(read: Any, monitors: Any) -> None:
    if not callable(read):
        raise _must_be("read", "a function that takes the phases and returns the powers", read)
    if monitors is not None and not callable(monitors):
        raise _must_be("monitors", "a function that takes the phases and returns the monitors' powers", monitors)


def known_chip(modes: Any, design: dict[str, Any], chip: Any) -> Chip:
    """Return what is known of the chip at the start. `design` holds keys of `Mesh`, with None for those not given."""
    given = {key: value for key, value in design.items() if value is not None}
    mesh = build(Mesh, given, _CALL)
    if chip is None:
        if not _is_whole(modes) or not 2 <= modes <= _MOST_MODES:
            raise _must_be("modes", f"a whole number from 2 to {_MOST_MODES}", modes)
        return mesh.flawless(1, int(modes))

    if not isinstance(chip, Chip):
        raise _must_be("chip", "the chip of an earlier result, or one from mdmsim.Chip.load(file)", chip)
    if chip.trials != 1 or chip.modes < 2:
        raise _must_be("chip", "a single chip of 2 or more modes", chip)
    if modes is not None and modes != chip.modes:
        raise _contradiction("modes", modes, chip.modes)
    for key in given:
        if getattr(mesh, key) != getattr(chip.mesh, key):
            raise _contradiction(key, getattr(mesh, key), getattr(chip.mesh, key))
    return chip.known


def chosen_setup(entry: Any, chip: Chip, has_monitors: bool) -> Setup:
    """Return the setup that `entry` names as a config would, if it can set this chip."""
    place = _CALL / "setup"
    choices = expand(entry, place, PARTS["setup"]).choices
    if len(choices) != 1:
        raise place.error(f"One call runs one setup, but you gave {len(choices)}. Give single values, and no lists.")
    setup = choices[0].value
    if not isinstance(setup, Setup):
        raise place.error(
            "The paper's training tries no settings of a mesh. Use probing, self_configuration or dithering."
        )
    if isinstance(setup, Probing):
        try:
            setup.check(chip.modes)
        except ValueError as error:
            raise place.error(str(error)) from None
    if isinstance(setup, SelfConfiguration) and not chip.mesh.triangular:
        raise place.error(
            f"Self-configuration needs the triangular layout, but layout is {chip.mesh.layout}. "
            'Give layout="triangular" if your chip is so, or else use probing or dithering.'
        )
    if isinstance(setup, SelfConfiguration) and not has_monitors:
        raise place.error("Self-configuration reads a monitor behind each interferometer. Add monitors=your_function.")
    return setup


def is_precoder(compensation: Any) -> bool:
    name = normal_name(str(compensation))
    if name not in (OpticalEqualizer.kind, OpticalPrecoder.kind):
        raise _must_be("compensation", f"'{OpticalEqualizer.kind}' or '{OpticalPrecoder.kind}'", compensation)
    return name == OpticalPrecoder.kind


def solver(estimator: str | Estimator, modes: int) -> Solver:
    try:
        found = build_solver(estimator, {})
        check_size(found, modes, modes)
    except InputError as error:
        raise (_CALL / "estimator").error(str(error)) from None
    return found


def generator(seed: Any) -> np.random.Generator:
    if not _is_whole(seed) or seed < 0:
        raise _must_be("seed", "a whole number of at least 0", seed)
    return np.random.default_rng(seed)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer)


def _must_be(argument: str, requirement: str, given: Any) -> InputError:
    return (_CALL / argument).error(f"The value must be {requirement}, but you gave {given!r:.70}.")


def _contradiction(argument: str, given: Any, of_chip: Any) -> InputError:
    return (_CALL / argument).error(f"You gave {given}, but the chip has {of_chip}. Leave {argument} out, or the chip.")
