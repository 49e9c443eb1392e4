"""Running a setup through the mesh on a simulated bench, and turning the result into the link's state."""

from dataclasses import dataclass, field, replace

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.protocol import Solver
from mdmsim.kernels import operations
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.compensation.chips import Chips
from mdmsim.link.compensation.compensator import block_diagonal
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.control.controller import Controller
from mdmsim.link.control.setup.alignment import with_aligned_outputs
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import Bench, final_setting
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.simulated_device import Clock, SimulatedDevice
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.receiver.detectors import Detectors, with_phases
from mdmsim.link.receiver.gains import Gains
from mdmsim.link.receiver.noise import Noise


@dataclass(frozen=True)
class _Conditions:
    """All of a link, but for its chips and its fibre, that decides what a setup finds. Points that agree in it share
    their setup. A user's setup or estimator may hold anything, so each is compared by its identity."""

    setup: Setup = field(compare=False)
    solver: Solver | None = field(compare=False)
    identities: tuple[int, int]
    controller: Controller
    gains: Gains = field(compare=False)  # They follow from the controller.
    noise: Noise
    backwards: bool  # The mesh is a precoder.
    needs_output_phases: bool


@dataclass(frozen=True)
class _GroupResult:
    """What a setup has found for one group's mesh. A trial that failed has W = 0, and so is a dead link."""

    phases: Real
    asked: Complex
    made: Complex
    bench: Bench
    clock: Clock


def set_up_through_mesh(link: Link, draws: Draws, fibre: MovingFibre) -> LinkState:
    """Run the link's setup on a simulated bench for each group of modes."""
    assert isinstance(link.setup, Setup)
    solver = link.retrieval.solver if link.retrieval else None
    at_receiver = link.compensation.at_receiver
    conditions = _Conditions(
        setup=link.setup,
        solver=solver,
        identities=(id(link.setup), id(solver)),
        controller=link.controller,
        gains=draws.gains(link),
        noise=link.training_noise,
        backwards=not at_receiver,
        needs_output_phases=link.tracked and at_receiver,
    )
    state = draws.once(_set_up_all_groups, conditions, draws, draws.chips(link), fibre)
    return replace(state, estimates=link.detectors.true_rows(adjoint(state.asked)))


def check_computing_time(link: Link) -> None:
    """Raise ValueError if `controller.gflops` is set, but some of the arithmetic of the setup is not counted."""
    if not link.controller.takes_time or not link.compensation.trained:
        return
    if not link.setup.counted:
        raise ValueError(
            f"The setup {type(link.setup).__name__} does not count its operations, so gflops cannot give its time. "
            "Remove gflops, or let the setup call bench.count() and declare counted = True."
        )
    if link.retrieval and not link.retrieval.solver.counted:
        raise ValueError(
            f"The estimator {link.retrieval.solver.kind} does not count its operations, so gflops cannot give its "
            "time. Remove gflops, or choose another estimator."
        )


def _set_up_all_groups(conditions: _Conditions, draws: Draws, chips: Chips, fibre: MovingFibre) -> LinkState:
    """The groups' meshes are set side by side, each by a controller of its own. Data wait for the slowest."""
    results = [
        _set_up_group(conditions, draws, chip, group, fibre)
        for chip, group in zip(chips.each, chips.groups, strict=True)
    ]
    slowest = max((result.clock for result in results), key=lambda clock: clock.elapsed_ms)
    return replace(
        LinkState.uncompensated(slowest.fibre),
        asked=block_diagonal([result.asked for result in results]),
        compensators=block_diagonal([result.made for result in results])[:, None],
        phases=[result.phases for result in results],
        known_chips=[result.bench.known_chip for result in results],
        mesh_settings=max(result.bench.tried for result in results),
        misfit=_share_of_misfits([result.bench for result in results]),
        setup_ms=slowest.elapsed_ms,
    )


def _set_up_group(conditions: _Conditions, draws: Draws, chip: Chip, group: slice, fibre: MovingFibre) -> _GroupResult:
    """Run the setup on one group's simulated chip. A trial in which it fails gets matrices of zeros."""
    with operations.counting() as counter:
        clock = Clock(fibre, chip.mesh.settling_ms, conditions.controller, counter)
        device = SimulatedDevice(
            chip,
            group,
            clock,
            backwards=conditions.backwards,
            gains=conditions.gains.of_group(group),
            noise=conditions.noise,
            rng=draws.block.rng(f"readings {group.start}"),
        )
        bench = _new_bench(conditions, draws, device, chip.known, group)
        phases, succeeded = _find_setting(conditions, bench, device)
        clock.wait_for_next_setting()
    operations.add(counter.operations)  # The caller may be counting too.

    succeeded = succeeded[:, None, None]
    asked = np.where(succeeded, bench.known_chip.lossless.matrices(phases), 0)
    made = np.where(succeeded, chip.matrices(phases), 0)
    return _GroupResult(phases, asked, made, bench, clock)


def _find_setting(conditions: _Conditions, bench: Bench, device: SimulatedDevice) -> tuple[Real, np.ndarray]:
    """Return the setting (B, D²) for the data, and whether the setup has succeeded in each trial."""
    if bench.modes == 1:
        return np.zeros((bench.trials, 1)), np.full(bench.trials, True)
    setup = conditions.setup
    phases = final_setting(bench, setup.configure(bench), type(setup).__name__)
    succeeded = np.all(np.isfinite(phases), axis=1)
    phases = np.where(succeeded[:, None], phases, 0.0)
    if conditions.needs_output_phases:
        phases = with_aligned_outputs(bench, device.read_pairs, phases)
    return phases, succeeded


def _new_bench(conditions: _Conditions, draws: Draws, device: SimulatedDevice, known_chip: Chip, group: slice) -> Bench:
    """Return the bench through which a setup reads one group's device and calls the link's estimator."""

    def retrieve(inputs: Complex, intensities: Real) -> Complex:
        if conditions.solver:
            rows = conditions.solver.fit(KnownInputs(inputs), intensities)
        else:  # The estimator `perfect` is told the fibre as it is at the last reading.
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


def _share_of_misfits(benches: list[Bench]) -> float | None:
    """Return the share of the trials with a misfit in any group, or None if the setup fits no model."""
    misfits = [bench.misfits for bench in benches if bench.misfits is not None]
    if not misfits:
        return None
    return float(np.any(misfits, axis=0).mean())
