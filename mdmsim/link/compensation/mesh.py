"""A unitary matrix as a mesh of Mach-Zehnder interferometers (Fig. 3b), and the chips that are made to that design.

An ideal interferometer on the modes (m, m + 1) is

    T(θ, φ) = [[exp(iφ) cos θ, −sin θ],
               [exp(iφ) sin θ,  cos θ]]

with φ the phase ahead of its upper input and 2θ the phase between its arms. A phase on each output ends the mesh:
U = diag(exp(i·output)) T_K ... T_1, with K = D (D − 1) / 2. Couplers of the angles π/4 + α and π/4 + β make it

    X(β) T(θ, 0) X(α) diag(exp(iφ), 1),   X(α) = [[cos α, i sin α], [i sin α, cos α]].

A heater on the upper arm alone multiplies that by exp(iθ). A *setting* holds the D² phases that the heaters are driven
with: 2θ (K), φ (K) and the outputs (D). A heater that is driven with p makes the phase

    π + (1 + g) (p − π) + c Σ (p_j − π) + its fixed error,

where g is its slope error, c the heater crosstalk, and the sum runs over its neighbours. Both errors pivot at π, the
middle of the drives from 0 to 2π, so that they add no mean phase: any such offset belongs to the fixed error.
"""

import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf, nextafter, pi, tau
from typing import Literal

import numpy as np
from pydantic import Field, ValidationError

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.errors import InputError, ModelWarning
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.planes import from_planes, to_planes
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.kernels.normals import normals
from mdmsim.link.compensation.chip_file import SavedChip, read_chip, write_chip
from mdmsim.link.compensation.heaters import drive_meshes, program_meshes
from mdmsim.link.compensation.interferometers import cross_meshes, monitor_powers
from mdmsim.link.compensation.layout import Layout, layout_of
from mdmsim.link.compensation.stack import ChipErrors, Design, no_errors
from mdmsim.link.stage import Stage, check_draw
from mdmsim.parameters import ShortHelp, explain


class Mesh(Stage):
    """The design of the photonic chip of an optical precoder or equalizer, and the sizes of its errors.

    The errors are drawn anew for each trial, and stay the same through the trial's setup, data and tracking.

    >>> import mdmsim
    >>> rng = np.random.default_rng(0)
    >>> fibres = mdmsim.Haar().draw(rng, 100, 4)
    >>> chip = mdmsim.Mesh(splitter_error_rad=0.02).draw(rng, 100, 4)
    >>> precoders = chip.matrices(chip.program(np.linalg.inv(fibres)))
    >>> round(mdmsim.crosstalk_db(fibres @ precoders))
    -28
    """

    __standalone__ = True
    __public__ = ("draw",)

    phase_error_rad: float = Field(
        default=0.0, ge=0, le=10, description="The deviation of each heater's fixed Gaussian phase error, in rad."
    )
    phase_bits: int | None = Field(
        default=None, ge=1, le=48, description="A heater has 2^bits levels over a turn; by default any phase."
    )
    layout: Literal["rectangular", "triangular"] = Field(
        default="rectangular", description="How the interferometers are arranged: as by Clements, or as by Reck."
    )
    splitter_error_rad: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="The deviation of each coupler's angle from π/4, in rad; 0.02 splits the power about 52 : 48.",
    )
    loss_db: float = Field(default=0.0, ge=0, le=10, description="The loss of each interferometer, in dB.")
    calibrated: bool = Field(
        default=False, description="Whether the controller knows the chip's errors, and corrects for them."
    )
    settling_us: float = Field(
        default=0.0, ge=0, le=1e12, description="The time that the mesh needs to take a new setting, in µs."
    )
    shifters: Literal["both_arms", "one_arm"] = Field(
        default="both_arms",
        description="Whether an interferometer's 2θ is made as +θ and −θ on its two arms, or on its upper arm alone, "
        "as on most chips.",
    )
    heater_crosstalk: float = Field(
        default=0.0,
        ge=0,
        le=0.2,
        description="The share of a heater's phase that each of its neighbours gets too. Those are the other heater "
        "of its interferometer, and the like heaters above and below it in the same column.",
    )
    heater_slope_error: float = Field(
        default=0.0,
        ge=0,
        le=0.15,
        description="The deviation of each heater's phase for a given drive, as a share; 0.02 is 2 %.",
    )
    arm_loss_error_db: float = Field(
        default=0.0,
        ge=0,
        le=3,
        description="The deviation of the loss of each interferometer's arms about loss_db, in dB.",
    )
    range_rad: float = Field(
        default=inf,
        ge=6.28,
        allow_inf_nan=True,
        description="The highest phase that a heater can be driven with, in rad; 4π is 12.57. A tracked heater that "
        "reaches an end of its range jumps by 2π. By default setups stay within 2π, and a tracker never meets an end.",
    )

    @property
    def ideal(self) -> bool:
        """Whether a chip makes exactly the matrix that it is asked for."""
        deviations = self.phase_error_rad, self.splitter_error_rad, self.heater_slope_error, self.arm_loss_error_db
        has_random_errors = any(deviations)
        has_fixed_flaws = any((self.heater_crosstalk, self.phase_bits, self.loss_db))
        return not has_random_errors and not has_fixed_flaws

    @property
    def triangular(self) -> bool:
        return self.layout == "triangular"

    @property
    def one_arm(self) -> bool:
        return self.shifters == "one_arm"

    @property
    def step(self) -> float:
        """The phase between two levels of a heater, or 0 if it has no levels."""
        return tau / 2**self.phase_bits if self.phase_bits else 0.0

    @property
    def highest_drive(self) -> float:
        """The highest phase that a setup drives a heater with. The lowest is 0."""
        end = tau if self.range_rad == inf else self.range_rad
        if self.step:
            return (ceil(end / self.step) - 1) * self.step
        return nextafter(end, 0)

    @property
    def transmission(self) -> float:
        """The share of the amplitude that an interferometer lets through."""
        return 10 ** (-self.loss_db / 20)

    @property
    def error_variance(self) -> float:
        """Roughly the variance that the errors which the controller does not know add to an entry of the matrix."""
        if self.calibrated:
            return 0.0
        drive_variance = pi**2 / 3  # The drives are about uniform over a turn.
        heaters = (self.heater_slope_error**2 + 2 * self.heater_crosstalk**2) * drive_variance
        return self.phase_error_rad**2 + heaters + 2 * self.splitter_error_rad**2

    @property
    def settling_ms(self) -> float:
        return self.settling_us / 1000

    def draw(
        self, rng: np.random.Generator, trials: int, modes: int, *, splitter_rng: np.random.Generator | None = None
    ) -> "Chip":
        """Return a `Chip` that holds one mesh of D `modes` for each of B `trials`, each with errors of its own.

        Equal generators give the same errors, scaled by the deviations. The couplers' errors come from `splitter_rng`,
        if it is given.
        """
        check_draw(rng, trials, modes)
        count = modes * (modes - 1) // 2
        phases = [normals(rng, trials, heaters, deviation=self.phase_error_rad) for heaters in (count, count, modes)]
        splitters = normals(splitter_rng or rng, trials, 2 * count, deviation=self.splitter_error_rad)
        # These errors have a generator of their own, so that they move none of the others.
        (heater_rng,) = rng.spawn(1)
        slopes = normals(heater_rng, trials, modes**2, deviation=self.heater_slope_error)
        arm_losses = normals(heater_rng, trials, 2 * count, deviation=self.arm_loss_error_db)
        errors = ChipErrors(
            phases_rad=np.concatenate(phases, axis=1),
            splitters_rad=splitters.reshape(trials, 2, count),
            slopes=slopes,
            heater_crosstalk=np.full(trials, self.heater_crosstalk),
            arm_losses_db=arm_losses.reshape(trials, 2, count),
        )
        return Chip(self, modes, errors)

    def flawless(self, trials: int, modes: int) -> "Chip":
        """Return chips as they were designed: with the loss and the heaters' levels, but no errors."""
        return Chip(self, modes, no_errors(trials, modes))


@dataclass(frozen=True, eq=False, repr=False)
class Chip(metaclass=ShortHelp):
    """One mesh of D modes for each of B trials, with its errors. `Mesh.draw` returns it, and `configure` learns one.

    A setting is an array (B, D²) of the phases that the heaters are driven with, in rad: 2θ of each of the
    K = D (D − 1) / 2 interferometers in the order that light meets them, then φ of each, and then one for each output.

    Attributes:
        mesh: The design. If that is `calibrated`, the errors are known, and `program` corrects for them.
        modes: D.
        errors: The arrays `phases_rad` (B, D²), `splitters_rad` (B, 2, K), `slopes` (B, D²), `heater_crosstalk` (B,)
            and `arm_losses_db` (B, 2, K).
        layout: Its `columns` (K,) and `upper_modes` (K,) give the place of each interferometer.
        learnt: Whether the errors were fitted to readings, and so are known only roughly.

    >>> import mdmsim
    >>> chip = mdmsim.Mesh(phase_error_rad=0.5, calibrated=True).draw(np.random.default_rng(0), 1, 2)
    >>> swap = np.array([[[0, 1], [1, 0]]])
    >>> np.allclose(chip.matrices(chip.program(swap)), swap)
    True
    """

    __public__ = ("program", "matrices", "save", "load")

    mesh: Mesh
    modes: int
    errors: ChipErrors
    learnt: bool = False

    def __repr__(self) -> str:
        return f"Chip({self.trials} × {self.modes} modes, {self.mesh.layout}, shifters on {self.mesh.shifters})"

    def program(self, unitaries: Complex, *, near: Real | float = pi) -> Real:
        """Return the setting (B, D²) for the unitary matrices (B, D, D), as far as the chip is known.

        The phases lie within the heaters' range and on their levels. Loss is not corrected for. Where the range allows
        a heater several phases, whole turns apart, it takes the one nearest to `near`.
        """
        unitaries = self._checked(unitaries, "program", "matrices", self.modes, self.modes)
        unitaries = np.array(unitaries, complex, order="C")  # The kernel overwrites this copy.
        _warn_if_no_mesh_can_make(unitaries[0])
        drives = np.full((self.trials, self.modes**2), near, float)
        program_meshes(self.design, self.known.errors, unitaries, drives)
        operations.add(self.trials * self.programming_operations)
        return drives

    def matrices(self, phases: Real) -> Complex:
        """Return the matrices (B, D, D) that the chips really make when they are driven with the `phases` (B, D²)."""
        phases = np.ascontiguousarray(self._checked(phases, "matrices", "phases", self.modes**2), float)
        planes = to_planes(np.broadcast_to(np.eye(self.modes), (self.trials, self.modes, self.modes)))
        cross_meshes(self.design, self.errors, phases, planes)
        return from_planes(planes)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the design and the errors to a JSON file, from which `Chip.load` makes the same chip again."""
        write_chip(file, SavedChip(self.mesh.model_dump(exclude_defaults=True), self.modes, self.errors, self.learnt))

    @classmethod
    def load(cls, file: str | os.PathLike[str]) -> "Chip":
        """Return the chip that `save` has written to a file."""
        saved = read_chip(file)
        try:
            mesh = Mesh.model_validate(saved.mesh)
        except ValidationError as error:
            key, problem = explain(Mesh, error)
            raise InputError(f"{file}: mesh.{key}: {problem}") from None
        return cls(mesh, saved.modes, saved.errors, saved.learnt)

    def monitor_powers(self, phases: Real, fields: Complex, backwards: bool = False) -> Real:
        """Return the power (B, K, D) at each interferometer's lower output, for each column of `fields` (B, D, D).

        Light that goes `backwards` enters at the mesh's outputs.
        """
        phases = np.ascontiguousarray(phases, float)
        return monitor_powers(self.design, self.errors, phases, np.ascontiguousarray(fields, complex), backwards)

    def settable(self, phases: Real) -> Real:
        """Return the setting within the heaters' range and on their levels that does what `phases` (B, D²) would.

        A phase that the heaters can take stays as it is, unless it must take out the sign of an earlier wrapped 2θ.
        """
        phases = np.ascontiguousarray(phases, float)
        drives = np.clip(phases, 0, self.mesh.highest_drive)
        drive_meshes(self.design, self._flawless.errors, phases, drives)
        return drives

    def rounded(self, phases: Real) -> Real:
        """Return the heaters' nearest levels to phases of any shape."""
        step = self.mesh.step
        return np.round(phases / step) * step if step else phases

    def with_errors(self, errors: ChipErrors) -> "Chip":
        """Return chips of the same design that were learnt to have these errors."""
        contiguous = ChipErrors(*(np.ascontiguousarray(array, float) for array in errors))
        return Chip(self.mesh.model_copy(update={"calibrated": True}), self.modes, contiguous, learnt=True)

    @property
    def trials(self) -> int:
        return len(self.errors.phases_rad)

    @property
    def interferometers(self) -> int:
        """K, the number of interferometers."""
        return self.modes * (self.modes - 1) // 2

    @property
    def layout(self) -> Layout:
        return layout_of(self.modes, self.mesh.triangular)

    @property
    def upper_modes(self) -> Integer:
        """The upper mode (K,) of each interferometer, in the order that light meets them."""
        return self.layout.upper_modes

    @property
    def programming_operations(self) -> float:
        """About the floating-point operations of `program` for one trial, with 20 for each trigonometric function."""
        per_interferometer = 12 * self.modes + 150
        per_heater = 120 if self.known.errors.heater_crosstalk.any() else 30
        return per_interferometer * self.interferometers + per_heater * self.modes**2

    @property
    def matrix_operations(self) -> float:
        """About the floating-point operations of `matrices` for one trial, counted in the same way."""
        return (28 * self.modes + 210) * self.interferometers + (6 * self.modes + 50) * self.modes

    @property
    def known(self) -> "Chip":
        """The chip as its controller takes it to be."""
        return self if self.mesh.calibrated else self._flawless

    @property
    def lossless(self) -> "Chip":
        """The same chip without any loss, so that its matrices are unitary."""
        errors = self.errors._replace(arm_losses_db=np.zeros_like(self.errors.arm_losses_db))
        return replace(self, mesh=self.mesh.model_copy(update={"loss_db": 0.0}), errors=errors)

    @cached_property
    def design(self) -> Design:
        """The design as compiled code takes it, with a row for each trial."""
        return Design(
            modes=np.full(self.trials, self.modes, np.int64),
            upper_modes=np.tile(self.layout.upper_modes, (self.trials, 1)),
            neighbours=np.tile(self.layout.neighbours, (self.trials, 1, 1)),
            triangular=self.mesh.triangular,
            one_arm=self.mesh.one_arm,
            transmission=self.mesh.transmission,
            step=self.mesh.step,
            lowest=0.0,
            highest=self.mesh.highest_drive,
        )

    @cached_property
    def _flawless(self) -> "Chip":
        return self.mesh.flawless(self.trials, self.modes)

    def _checked(self, array: np.ndarray, method: str, noun: str, *shape: int) -> np.ndarray:
        """Compiled code checks no bounds, so an array of another shape must never reach it."""
        array = np.asarray(array)
        if array.shape != (self.trials, *shape):
            raise InputError(
                f"{method}() takes {noun} of the shape {(self.trials, *shape)}, with the chip's trials first, but got "
                f"the shape {array.shape}."
            )
        return array


def _warn_if_no_mesh_can_make(matrix: Complex) -> None:
    """Warn unless a matrix is unitary, apart from a common factor.

    `program` checks only its first trial, which is enough to show such a mistake, and costs little.
    """
    if not np.isfinite(matrix).all():  # A controller asks for NaN in a trial that has failed.
        return
    gram = adjoint(matrix) @ matrix
    power = np.trace(gram).real / len(gram)
    if abs(gram - power * np.eye(len(gram))).max() > 0.01 * power:
        warnings.warn(
            "A mesh can make only unitary matrices, and this one is not unitary. Ask for the nearest unitary matrix, "
            "U @ Vh from U, S, Vh = np.linalg.svd(matrices).",
            ModelWarning,
            stacklevel=3,
        )
