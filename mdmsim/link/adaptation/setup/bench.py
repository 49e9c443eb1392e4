"""All that a setup sees of the link: a mesh that it can set, and noisy readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.errors import BadResult
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.normals import normals
from mdmsim.link.adaptation.setup.fields import Wiring, monitored
from mdmsim.link.assembly import Link
from mdmsim.link.block import Block
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.compensation.mesh import Chip, Mesh
from mdmsim.link.receiver.detectors import Detectors, with_phases
from mdmsim.link.receiver.noise import Noise

POWER = 2.0  # of the one input that is lit, as for a 1 of on-off keying


@dataclass(frozen=True)
class Rig:
    """All of a link that decides what a bench shows. Points with equal rigs share their setup."""

    mesh: Mesh
    groups: list[slice]
    backwards: bool  # the mesh is a precoder
    aligned: bool  # the outputs' phases must be found too
    lossless: bool
    noise: Noise
    solver: Solver | None = field(compare=False)  # a user's may hold anything, so it is known by its identity
    solver_id: int

    @classmethod
    def of(cls, link: Link, lossless: bool) -> "Rig":
        compensator, solver = link.compensator, link.retrieval.solver if link.retrieval else None
        backwards = not compensator.compensation.at_receiver
        aligned, groups = link.tracked and not backwards, link.detectors.groups
        return cls(compensator.mesh, groups, backwards, aligned, lossless, link.training_noise, solver, id(solver))


class Bench:
    """One group's mesh W behind its fibre H, in each of B trials at once. A precoder stands ahead of its fibre, and
    the bench shows it transposed, so that one setup serves both ends.

    A setting is an array of phases (B, D²) in rad: 2θ of each of the K = D (D − 1) / 2 interferometers in the order
    that light meets them, then φ of each, and then a phase for each output. Every reading costs one setting and one
    settling time, in which the fibre moves.

    Attributes:
        trials: B.
        modes: D.
        sigma: The deviation of a reading's thermal noise.
        lossless: Whether the fibre is free of mode-dependent loss.
        rng: A seeded generator for the setup's own draws.
        tried: The number of settings so far.
    """

    def __init__(self, rig: Rig, block: Block, fibre: MovingFibre, group: slice, chip: Chip) -> None:
        self.trials, self.modes, self.sigma = block.trials, chip.size, rig.noise.sigma
        self.lossless = rig.lossless
        self.rng, self.tried = block.rng(f"setup {group.start}"), 0
        self.known_chip, self.backwards = chip.known, rig.backwards
        self._rig, self._fibre, self._group, self._chip = rig, fibre, group, chip
        self._noise_rng = block.rng(f"readings {group.start}")
        self._references = Detectors([group]).phase_references(block)

    def read(self, phases: Real) -> Real:
        """Set the mesh, and light each input in turn at a power of 2. Returns 2 |W H|² and noise, (B, D, D): a row for
        each detector, and a column for each input."""
        fields = self._facing(self._chip.matrices(self._set(phases))) @ self._channels
        return self._noisy(fields.real**2 + fields.imag**2)

    def read_monitors(self, phases: Real) -> Real:
        """As `read`, but (B, K, D) from a monitor on the lower output of each interferometer. For a precoder, the
        light is sent back from the fibre's far end."""
        phasors = self._chip.phasors(self._set(phases))
        return self._noisy(monitored(self.design, self._chip.error_phasors, phasors, self._channels))

    def phases_for(self, matrices: Complex, chip: Chip | None = None) -> Real:
        """The setting for the unitary matrices W (B, D, D), as far as the chip is known, or for a model `chip`."""
        matrices = self._checked(matrices, "phases_for() takes matrices (B, D, D)", self.modes, self.modes)
        return (chip or self.known_chip).program(self._facing(matrices))

    def matrices(self, phases: Real) -> Complex:
        """The W (B, D, D) of a setting, as far as the chip is known."""
        return self._facing(self.known_chip.matrices(self._levels(phases, "matrices() takes")))

    def retrieve(self, settings: Sequence[Real], readings: Sequence[Real]) -> Complex:
        """H (B, D, D) up to a phase on each column, by the config's estimator, from settings and what they `read`.
        The rows of the settings' matrices are the known vectors of the paper's problem (1)."""
        columns = self._channels.swapaxes(1, 2)
        if self._rig.solver:
            inputs = np.concatenate([self.matrices(phases) for phases in settings], axis=1)
            gains = 1 / np.mean(inputs.real**2 + inputs.imag**2, axis=(1, 2), keepdims=True)
            intensities = np.concatenate(readings, axis=1) * (gains / POWER)
            columns = self._rig.solver.fit(KnownInputs(inputs * np.sqrt(gains)), intensities)
        return with_phases(columns, self._references).swapaxes(1, 2)

    @property
    def design(self) -> Wiring:
        return self.known_chip.modes, self.known_chip.mesh.transmission, self.backwards

    def _aligned(self, phases: Real) -> Real:
        """The setting with its output phases turned until the diagonal of W H has one phase, as an equalizer's tracker
        needs. One input at a time cannot show them, but a tracker has a shared laser. So one more setting mixes all
        outputs, and each input is lit together with the first, at four phases."""
        mixer, turns = np.fft.fft(np.eye(self.modes), norm="ortho"), 1j ** np.arange(4)
        mixed = self._set(self.phases_for(mixer @ self.known_chip.lossless.matrices(phases)))
        fields = (self._chip.matrices(mixed) @ self._channels)[..., None]
        beats = self._noisy(abs(fields[:, :, :1] + turns * fields[:, :, 1:]) ** 2) @ turns.conj()
        offsets = np.angle(np.sum(beats * mixer[:, 1:].conj(), axis=1))
        return self._chip.rounded(phases - np.pad(offsets, [(0, 0), (phases.shape[1] - offsets.shape[1], 0)]))

    def _set(self, phases: Real) -> Real:
        self.tried, self._fibre = self.tried + 1, self._fibre.after(self._chip.mesh.settling_ms)
        return self._levels(phases, "read() takes")

    def _levels(self, phases: Any, who: str) -> Real:
        phases = self._checked(phases, f"{who} phases (B, D²), as from bench.phases_for(W),", self.modes**2)
        return self._chip.rounded(phases.real.astype(float))

    def _checked(self, array: Any, wanted: str, *shape: int) -> np.ndarray:
        found = np.asarray(array)
        if found.shape != (self.trials, *shape) or found.dtype.kind not in "iufc":
            given = f"the shape {found.shape}" if found.dtype.kind in "iufc" else f"{array!r:.40}"
            raise BadResult(f"{wanted} of the shape {(self.trials, *shape)}, not {given}")
        return found

    @property
    def _channels(self) -> Complex:
        return np.array(self._facing(self._fibre.channels[:, self._group, self._group]), order="C")

    def _facing(self, matrices: Complex) -> Complex:
        return matrices.swapaxes(1, 2) if self.backwards else matrices

    def _noisy(self, powers: Real) -> Real:
        return self._rig.noise.add(POWER * powers, normals(self._noise_rng, *powers.shape))
