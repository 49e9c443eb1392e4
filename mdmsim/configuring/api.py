"""The function `configure`, which joins a setup to a user's chip."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.configuring import arguments
from mdmsim.configuring.device import Reader, UserDevice
from mdmsim.configuring.progress import Progress
from mdmsim.configuring.result import Configuration, measured_crosstalk
from mdmsim.errors import ModelWarning, RunError
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Estimator
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import Bench, final_setting
from mdmsim.link.control.setup.probing import Probing

_MISFIT = (
    "The model of the chip leaves more of the readings unexplained than their noise would, so the setting may be poor. "
    "Check layout, shifters, compensation, the order of the heaters, and that the dark level is taken off. If those "
    "are right, the fibre may have moved, or the chip has errors that the model lacks, such as unequal arm losses or "
    "phases that are far off. Try more settings, or self_configuration."
)


def configure(
    read: Reader,
    modes: int | None = None,
    *,
    layout: str | None = None,
    shifters: str | None = None,
    setup: str | Mapping[str, Any] | Setup = "probing",
    compensation: str = "optical_equalizer",
    monitors: Reader | None = None,
    chip: Chip | None = None,
    range_rad: float | None = None,
    phase_bits: int | None = None,
    loss_db: float | None = None,
    estimator: str | Estimator = "unitary_ml",
    seed: int = 0,
    progress: bool = True,
) -> Configuration:
    """Find the setting with which your own mesh undoes your fibre, and leave the mesh at it.

    The manual's page "Set my own chip" shows which phase is which heater. No real chip has been tried yet.

    Args:
        read: Your function. It gets the phases (D²,) in rad, all within the heaters' range, sets the heaters, waits
            for them, and lights each input in turn. It returns the powers (D, D), with a row for each detector and a
            column for each input. They may have any linear unit, but no dark level. Their noise need not be known.
        modes: D. It may be left out if `chip` is given.
        layout: "rectangular", which is the default, or "triangular".
        shifters: "both_arms", which is the default, or "one_arm", as on most chips.
        setup: As in a config: a name, a mapping such as {"kind": "probing", "settings": 12}, or your own `Setup`.
        compensation: "optical_equalizer" for a mesh behind the fibre, or "optical_precoder" for one ahead of it.
        monitors: For self-configuration, a function like `read` that returns the powers (K, D) at the monitors.
        chip: The `chip` of an earlier result. Probing then locks to a changed fibre in 4 settings.
        range_rad: The highest phase that a heater can be driven with. By default it is 2π.
        phase_bits: A heater has 2^bits levels over a turn. By default it takes any phase.
        loss_db: The loss of each interferometer.
        estimator: What solves for the fibre in `Bench.retrieve`: a name that `mdmsim list` shows, or an `Estimator`.
        seed: It decides the settings that are tried at random.
        progress: Whether to show progress on standard error.

    Returns:
        A `Configuration`, with the `phases`, the `crosstalk_db` of one last reading, and the learnt `chip`.

    Raises:
        InputError: If an argument cannot be used, or a reading has a wrong shape, NaN or a dark detector.

    Any error during the readings, Ctrl-C and your own included, carries those so far as `error.settings` and
    `error.readings`. A `ModelWarning` says so if the setup's model does not explain the readings.

    >>> import mdmsim
    >>> rng = np.random.default_rng(0)
    >>> fibre = mdmsim.Haar().draw(rng, 1, 4)[0]
    >>> hardware = mdmsim.Mesh(splitter_error_rad=0.02, phase_error_rad=0.05).draw(rng, 1, 4)
    >>> def read(phases):
    ...     return abs(hardware.matrices(phases[None])[0] @ fibre) ** 2 + rng.normal(0, 1e-4, (4, 4))
    >>> found = mdmsim.configure(read, modes=4, setup={"kind": "probing", "settings": 12}, progress=False)
    >>> found.phases.shape, found.crosstalk_db < -30
    ((16,), True)
    """
    design = {
        "layout": layout,
        "shifters": shifters,
        "range_rad": range_rad,
        "phase_bits": phase_bits,
        "loss_db": loss_db,
    }
    arguments.check_functions(read, monitors)
    known_chip = arguments.known_chip(modes, design, chip)
    chosen_setup = arguments.chosen_setup(setup, known_chip, has_monitors=monitors is not None)
    backwards = arguments.is_precoder(compensation)
    solver = arguments.solver(estimator, known_chip.modes)
    rng = arguments.generator(seed)
    if isinstance(chosen_setup, Probing):
        for note in chosen_setup.doubts(known_chip.modes):
            warnings.warn(note.text, ModelWarning, stacklevel=2)

    def retrieve(inputs: Complex, intensities: Real) -> Complex:
        return solver.fit(KnownInputs(inputs), intensities)

    with Progress(shown=progress) as shown:
        device = UserDevice(read, monitors, known_chip.modes, backwards, on_reading=shown.count_one)
        bench = Bench(device, known_chip, backwards=backwards, retrieve=retrieve, rng=rng)
        try:
            found = _run(chosen_setup, bench, device)
            shown.finish(found.summary)
            if bench.misfits is not None and np.any(bench.misfits):
                warnings.warn(_MISFIT, ModelWarning, stacklevel=2)
        except BaseException as error:
            _attach_readings(error, device)
            raise
    return found


def _run(setup: Setup, bench: Bench, device: UserDevice) -> Configuration:
    """Run the setup, and read the setting that it has found once more."""
    name = type(setup).__name__
    phases = final_setting(bench, setup.configure(bench), name)
    if not np.isfinite(phases).all():
        raise RunError(f"The setup {name} found no setting: it returned NaN. Try more settings, or less noise.")
    bench.read(phases)
    crosstalk_db, noise_floor_db = measured_crosstalk(device.readings[-1])
    return Configuration(
        phases[0],
        crosstalk_db,
        noise_floor_db,
        device.settings,
        device.readings,
        bench.known_chip,
        device.from_monitors,
    )


def _attach_readings(error: BaseException, device: UserDevice) -> None:
    """Keep the readings so far on the error, since they may have taken a long time."""
    vars(error).update(settings=device.settings, readings=device.readings)
    if device.readings:
        error.add_note(
            "The settings and the readings so far are kept in this error's .settings and .readings. "
            "At a prompt or in a notebook, the error is sys.last_value."
        )
