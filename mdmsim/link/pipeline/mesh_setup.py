"""A setup through the mesh on a simulated link: the device that it reads, and the state that it leaves."""

from dataclasses import dataclass, field, replace

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.kernels.normals import normals
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.compensation.chips import Chips
from mdmsim.link.compensation.compensator import block_diagonal
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.control.controller import Controller
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import POWER, Bench
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.receiver.detectors import Detectors, with_phases
from mdmsim.link.receiver.noise import Noise


@dataclass(frozen=True)
class _Conditions:
    """All of a link, but for its chips and its fibre, that decides what a setup finds. Points that agree in it share
    their setup. A user's setup or estimator may hold anything, so each is compared by its identity."""

    setup: Setup = field(compare=False)
    solver: Solver | None = field(compare=False)
    identities: tuple[int, int]
    controller: Controller
    noise: Noise
    backwards: bool  # The mesh is a precoder.
    aligned: bool  # The phases of the outputs must be found too.


class SimulatedDevice:
    """One group's true chip and fibre, which a setup sees only through a `Bench`."""

    def __init__(
        self, chip: Chip, fibre: MovingFibre, group: slice, conditions: _Conditions, rng: np.random.Generator
    ) -> None:
        self.fibre = fibre
        self._chip = chip
        self._group = group
        self._conditions = conditions
        self._rng = rng

    def read(self, phases: Real) -> Real:
        self._settle()
        fields = self._facing(self._chip.matrices(phases)) @ self.channels
        return self._noisy(fields.real**2 + fields.imag**2)

    def read_monitors(self, phases: Real) -> Real:
        self._settle()
        return self._noisy(self._chip.monitor_powers(phases, self.channels, self._conditions.backwards))

    def read_beats(self, phases: Real) -> Complex:
        """Light each later input together with the first, at four phases, and return their beats (B, D, D − 1)."""
        self._settle()
        turns = 1j ** np.arange(4)
        fields = (self._chip.matrices(phases) @ self.channels)[..., None]
        return self._noisy(abs(fields[:, :, :1] + turns * fields[:, :, 1:]) ** 2) @ turns.conj()

    @property
    def channels(self) -> Complex:
        return np.array(self._facing(self.fibre.channels[:, self._group, self._group]), order="C")

    def _settle(self) -> None:
        self.fibre = self.fibre.after(self._chip.mesh.settling_ms)

    def _facing(self, matrices: Complex) -> Complex:
        return matrices.swapaxes(1, 2) if self._conditions.backwards else matrices

    def _noisy(self, powers: Real) -> Real:
        return self._conditions.noise.add(POWER * powers, normals(self._rng, *powers.shape))


def set_up_through_mesh(link: Link, draws: Draws, fibre: MovingFibre) -> LinkState:
    assert isinstance(link.setup, Setup)
    solver = link.retrieval.solver if link.retrieval else None
    at_receiver = link.compensation.at_receiver
    conditions = _Conditions(
        link.setup,
        solver,
        (id(link.setup), id(solver)),
        link.controller,
        link.training_noise,
        backwards=not at_receiver,
        aligned=link.tracked and at_receiver,
    )
    state = draws.once(_set_up_all_groups, conditions, draws, draws.chips(link), fibre)
    return replace(state, estimates=link.detectors.true_rows(adjoint(state.asked)))


def _set_up_all_groups(conditions: _Conditions, draws: Draws, chips: Chips, start: MovingFibre) -> LinkState:
    setup, settling_ms = conditions.setup, chips.mesh.settling_ms
    phases, known_chips, asked, made, tried, fibre = [], [], [], [], 0, start
    for group, chip in zip(chips.groups, chips.each, strict=True):
        device = SimulatedDevice(chip, start, group, conditions, draws.block.rng(f"readings {group.start}"))
        bench = _bench(conditions, draws, device, chip.known, group)
        found = setup.configure(bench) if chip.modes > 1 else np.zeros((bench.trials, 1))
        found = bench.settable(found, f"{type(setup).__name__}.configure() must return")
        alive = np.isfinite(found[..., None]).min(axis=1, keepdims=True)
        found = np.where(alive[:, 0], found, 0.0)
        if conditions.aligned and chip.modes > 1:
            found = _aligned(bench, device, found)
        phases.append(found)
        known_chips.append(bench.known_chip)
        asked.append(alive * bench.known_chip.lossless.matrices(found))
        made.append(alive * chip.matrices(found))
        # The groups' meshes are set side by side, and meet the same motion. Data wait for the slowest.
        if bench.tried > tried:
            tried, fibre = bench.tried, device.fibre
    return replace(
        LinkState.uncompensated(fibre.after(settling_ms)),
        asked=block_diagonal(asked),
        compensators=block_diagonal(made)[:, None],
        phases=phases,
        known_chips=known_chips,
        mesh_settings=tried,
        setup_ms=(tried + 1) * settling_ms,
    )


def _bench(conditions: _Conditions, draws: Draws, device: SimulatedDevice, known_chip: Chip, group: slice) -> Bench:
    def retrieve(inputs: Complex, intensities: Real) -> Complex:
        if conditions.solver:
            rows = conditions.solver.fit(KnownInputs(inputs), intensities)
        else:
            rows = device.channels.swapaxes(1, 2)
        return with_phases(rows, draws.phase_references(Detectors([group])))

    return Bench(
        device,
        known_chip,
        backwards=conditions.backwards,
        retrieve=retrieve,
        rng=draws.block.rng(f"setup {group.start}"),
        sigma=conditions.noise.sigma,
        lossless=draws.lossless,
    )


def _aligned(bench: Bench, device: SimulatedDevice, phases: Real) -> Real:
    """The setting with its output phases turned until the diagonal of W H has one phase, as an equalizer's tracker
    needs. One input at a time cannot show them, but a tracker has a shared laser. So one more setting mixes all
    outputs, and each input is lit together with the first, at four phases."""
    mixer = np.fft.fft(np.eye(bench.modes), norm="ortho")
    bench.tried += 1
    beats = device.read_beats(bench.phases_for(mixer @ bench.known_chip.lossless.matrices(phases)))
    offsets = np.angle(np.sum(beats * mixer[:, 1:].conj(), axis=1))
    return bench.settable(phases - np.pad(offsets, [(0, 0), (phases.shape[1] - offsets.shape[1], 0)]))
