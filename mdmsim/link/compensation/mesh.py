"""A unitary matrix as a mesh of Mach-Zehnder interferometers (Fig. 3b), and the chips that are made to that design.

An ideal interferometer on the modes (m, m + 1) is

    T(θ, φ) = [[exp(iφ) cos θ, −sin θ],
               [exp(iφ) sin θ,  cos θ]]

with φ the phase ahead of its first arm and 2θ the phase between its arms. A phase on each output ends the mesh:
U = diag(exp(i·output)) T_K ... T_1, with K = D (D − 1) / 2. Couplers of the angles π/4 + α and π/4 + β make it

    X(β) T(θ, 0) X(α) diag(exp(iφ), 1),   X(α) = [[cos α, i sin α], [i sin α, cos α]].

A mesh's *phases* are the D² values that its shifters are set to: 2θ (K), φ (K) and the outputs (D).
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf, tau
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.linalg.planes import from_planes, to_planes
from mdmsim.kernels.normals import normals
from mdmsim.link.block import Block
from mdmsim.link.compensation.interferometers import Hardware, program, transmit
from mdmsim.link.stage import LinkStage
from mdmsim.notes import Note, info

if TYPE_CHECKING:
    from mdmsim.link.assembly import Link

MESH_COLUMNS = ["element", "layer", "mode_a", "mode_b", "theta_rad", "phi_rad"]


class Mesh(LinkStage):
    """The photonic chip of an optical precoder or equalizer. Its errors are drawn anew for each trial, and stay the
    same through the trial's setup, data and tracking."""

    phase_error_rad: float = Field(
        default=0.0, ge=0, le=10, description="The deviation of each phase shifter's fixed Gaussian error, in rad."
    )
    phase_bits: int | None = Field(
        default=None, ge=1, le=48, description="A phase shifter has 2^bits levels over a turn; by default any phase."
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

    @property
    def ideal(self) -> bool:
        """Whether it makes exactly what it is asked for."""
        return not (self.phase_error_rad or self.phase_bits or self.splitter_error_rad or self.loss_db)

    @property
    def triangular(self) -> bool:
        return self.layout == "triangular"

    @property
    def step(self) -> float:
        """Between a phase shifter's levels, or 0."""
        return tau / 2**self.phase_bits if self.phase_bits else 0.0

    @property
    def transmission(self) -> float:
        """Of an interferometer, in amplitude."""
        return 10 ** (-self.loss_db / 20)

    @property
    def error_variance(self) -> float:
        """Roughly what the errors that the controller does not know add to an entry of the mesh's matrix."""
        return 0.0 if self.calibrated else self.phase_error_rad**2 + 2 * self.splitter_error_rad**2

    @property
    def settling_ms(self) -> float:
        return self.settling_us / 1000

    def check(self, link: "Link") -> None:
        compensation = link.compensator.compensation
        if self != Mesh() and not compensation.optical:
            name = compensation.kind or "a digital precoder"
            raise ValueError(f"is an optical element, which {name} lacks; use an optical compensation")

    def notes(self, link: "Link") -> list[Note]:
        idle = self.settling_us and link.drift.coherence_time_ms == inf and not link.tracked
        text = "the fibre stands still, so settling_us changes nothing; add drift.coherence_time_ms"
        return [info("idle_settling", text)] * bool(idle)

    def chips(self, block: Block, groups: list[slice]) -> "Chips":
        """The block's chips. They are the same at every call, and scale with the deviations."""
        shifters, splitters, each = block.rng("mesh"), block.rng("splitters"), []
        for size in (group.stop - group.start for group in groups):
            count = size * (size - 1) // 2
            errors = [normals(shifters, block.trials, n, deviation=self.phase_error_rad) for n in (count, count, size)]
            errors.append(normals(splitters, block.trials, 2 * count, deviation=self.splitter_error_rad))
            each.append(Chip(self, size, np.concatenate(errors, axis=1)))
        return Chips(self, groups, each)

    def flawless(self, size: int, trials: int) -> "Chip":
        """Chips as they were designed: with the loss and the levels, but no errors."""
        return Chip(self, size, np.zeros((trials, size * (2 * size - 1))))


@cache
def _upper_modes(size: int, triangular: bool) -> Integer:
    if triangular:  # diagonal k gathers light from the modes below k into mode k
        return np.array([mode for k in range(size - 1) for mode in range(size - 2, k - 1, -1)], np.int64)
    ahead = [mode for diagonal in range(1, size, 2) for mode in reversed(range(diagonal))]
    behind = [mode for diagonal in range(2, size, 2) for mode in range(size - 1 - diagonal, size - 1)]
    return np.array(ahead + behind[::-1], np.int64)


@dataclass(frozen=True)
class Chip:
    """One mesh for each of B trials. `errors` (B, n² + 2K) are those of its phases, and then α (K) and β (K)."""

    mesh: Mesh
    size: int
    errors: Real

    @property
    def modes(self) -> Integer:
        """(K,): each interferometer's upper mode, in the order that light meets them."""
        return _upper_modes(self.size, self.mesh.triangular)

    @property
    def layers(self) -> list[int]:
        """Each interferometer's column in the mesh. Those of one column share no light."""
        depth, layers = [0] * self.size, []
        for mode in self.modes:
            layers.append(max(depth[mode : mode + 2]))
            depth[mode] = depth[mode + 1] = layers[-1] + 1
        return layers

    @cached_property
    def known(self) -> "Chip":
        """The chip as its controller takes it to be."""
        return self if self.mesh.calibrated else self.mesh.flawless(self.size, len(self.errors))

    @property
    def lossless(self) -> "Chip":
        return replace(self, mesh=self.mesh.model_copy(update={"loss_db": 0.0}))

    @cached_property
    def error_phasors(self) -> Complex:
        """The errors as `interferometers` takes them."""
        first, second = np.split(self.errors[:, self.size**2 :], 2, axis=1)
        others = np.exp(1j * np.concatenate([second + first, second - first], axis=1))
        return np.concatenate([self.phasors(self.errors[:, : self.size**2]), others], axis=1)

    def phasors(self, phases: Real) -> Complex:
        """The phases (..., n²) as `interferometers` takes them."""
        return np.exp(1j * self._shares * phases)

    @cached_property
    def _shares(self) -> Real:
        return np.where(np.arange(self.size**2) < len(self.modes), 0.5, 1.0)

    def rounded(self, phases: Real) -> Real:
        """The nearest levels of the phase shifters."""
        return np.round(phases / self.mesh.step) * self.mesh.step if self.mesh.step else phases

    def program(self, unitaries: Complex) -> Real:
        """The phases (B, n²) with which this chip comes nearest `unitaries` (B, n, n), its loss aside."""
        phasors = np.empty((len(unitaries), self.size**2), complex)
        program(self._programmer, self.error_phasors, np.ascontiguousarray(unitaries, complex), phasors)
        return self.rounded(np.angle(phasors) / self._shares)

    @cached_property
    def _programmer(self) -> Hardware:
        return _hardware(self.mesh, [self], [0], 0)._replace(calibrated=True)

    def matrices(self, phases: Real) -> Complex:
        """What the chip does (B, n, n) with the phases (B, n²)."""
        planes = to_planes(np.broadcast_to(np.eye(self.size), (len(phases), self.size, self.size)))
        transmit(self.modes, self.mesh.transmission, self.error_phasors, self.phasors(phases), planes)
        return from_planes(planes)

    def with_errors(self, errors: Real) -> "Chip":
        return replace(self, errors=errors)

    def table(self, phases: Real, offset: int) -> list[dict[str, object]]:
        """One mesh's phases (n²,), a row for each element, with the modes numbered from `offset`."""
        count, layers = len(self.modes), self.layers
        theta, phi, output = phases[:count] / 2, phases[count : 2 * count] % tau, phases[2 * count :] % tau
        elements = zip(layers, (offset + self.modes).tolist(), theta.tolist(), phi.tolist(), strict=True)
        rows: list[tuple[object, ...]] = [
            ("mzi", layer, mode, mode + 1, *angles) for layer, mode, *angles in sorted(elements)
        ]
        last = max(layers, default=-1) + 1
        rows += [("output_phase", last, offset + mode, None, None, phase) for mode, phase in enumerate(output.tolist())]
        return [dict(zip(MESH_COLUMNS, row, strict=True)) for row in rows]


@dataclass(frozen=True)
class Chips:
    """A block's chips, one for each group of modes."""

    mesh: Mesh
    groups: list[slice]
    each: list[Chip]

    def program(self, asked: Complex) -> list[Real]:
        """Each group's phases for the block-diagonal `asked` (B, D, D), as far as the controller knows its chips."""
        return [chip.known.program(asked[:, group, group]) for chip, group in zip(self.each, self.groups, strict=True)]

    def matrices(self, phases: list[Real]) -> Complex:
        """What the chips do (B, D, D) with each group's phases."""
        made = np.zeros((len(phases[0]), self.groups[-1].stop, self.groups[-1].stop), complex)
        for chip, group, own in zip(self.each, self.groups, phases, strict=True):
            made[:, group, group] = chip.matrices(own)
        return made

    def realise(self, asked: Complex) -> Complex:
        """What the chips do when they are asked for (B, D, D). A group's block of zeros stays."""
        if self.mesh.ideal:
            return asked
        made = self.matrices(self.program(asked))
        for group in self.groups:
            made[:, group, group] *= asked[:, group, group].any(axis=(1, 2), keepdims=True)
        return made

    def hardware(self, trial: int) -> Hardware:
        """One trial's chips for `interferometers.realise`, which is `realise` within a kernel."""
        each = [] if self.mesh.ideal else self.each
        return _hardware(self.mesh, each, [group.start for group in self.groups], trial)

    def table(self, phases: list[Real]) -> list[dict[str, object]]:
        """The rows of mesh.csv: the first trial's phases."""
        parts = zip(self.each, self.groups, phases, strict=True)
        return [row for chip, group, own in parts for row in chip.table(own[0], group.start)]


def _hardware(mesh: Mesh, chips: list[Chip], starts: list[int], trial: int) -> Hardware:
    size = max((chip.size for chip in chips), default=0)
    groups, modes = np.zeros((len(chips), 2), np.int64), np.zeros((len(chips), size * size), np.int64)
    errors = np.zeros((len(chips), 2 * size * size), complex)
    for number, chip in enumerate(chips):
        groups[number], modes[number, : len(chip.modes)] = (starts[number], chip.size), chip.modes
        errors[number, : chip.errors.shape[1]] = chip.error_phasors[trial]
    room = np.zeros((size, size), complex), np.zeros(size * size, complex)
    return Hardware(groups, mesh.triangular, mesh.calibrated, mesh.step, mesh.transmission, modes, errors, *room)
