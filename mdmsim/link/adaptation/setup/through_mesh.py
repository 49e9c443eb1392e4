"""What the setups that work through the mesh itself have in common."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from mdmsim.array_types import Real
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.link.adaptation.interface import Adaptation, Control
from mdmsim.link.adaptation.setup.bench import Bench, Rig
from mdmsim.link.assembly import Link
from mdmsim.link.block import Block
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.compensation.compensator import block_diagonal
from mdmsim.link.scene import Draws
from mdmsim.link.transmitter.training import Gaussian
from mdmsim.notes import Note, info


class Setup(Adaptation):
    """A way to find the setting of an optical precoder or equalizer by trying settings, and reading the detectors.

    Subclass this, declare parameters as annotated attributes, and write `configure`. One input is lit at a time, so
    the lasers need not be coherent. mdmsim counts the settings, and moves the fibre while the mesh settles.

    >>> import mdmsim
    >>> class BestOfTen(mdmsim.Setup):
    ...     def configure(self, bench):
    ...         tries = bench.rng.uniform(0, 2 * np.pi, (10, bench.trials, bench.modes**2))
    ...         gathered = [np.trace(bench.read(phases), axis1=1, axis2=2) for phases in tries]
    ...         return tries[np.argmax(gathered, axis=0), range(bench.trials)]
    >>> config = {"modes": 2, "snr_db": 5, "training_snr_db": 40, "compensation": "optical_equalizer", "trials": 8}
    >>> mdmsim.run(config | {"setup": BestOfTen()}).ber[0]["mesh_settings"]
    10
    """

    counted = False

    @abstractmethod
    def configure(self, bench: Bench) -> Real:
        """Try settings on the `Bench`, and return the phases (B, D²) in rad that the mesh keeps for the data.

        `bench.read(phases)` sets the mesh and returns the noisy intensities (B, D, D), with a row for each detector and
        a column for each lit input. The manual's page "Your own parts" lists all that the bench offers.

        With `processing: per_group` it is called for each group. Return NaN for a trial that fails: it counts as a
        dead link.
        """

    def adapt(self, link: Link, draws: Draws, control: Control) -> Control:
        rig = Rig.of(link, draws.lossless)
        # A user's setup may hold anything, so it is known by its identity.
        found = draws.once(_on_the_bench, id(self), self, rig, draws.block, control.fibre)
        return replace(found, estimates=link.detectors.true_rows(adjoint(found.asked)))

    def check(self, link: Link) -> None:
        if not (compensation := link.compensator.compensation).optical:
            raise ValueError(
                f"tries the settings of a mesh, which {compensation.kind or 'a digital precoder'} lacks; use "
                "compensation: optical_equalizer or optical_precoder"
            )

    def notes(self, link: Link) -> list[Note]:
        noisy = "a reading has the noise of one data symbol; a bench averages longer: add training_snr_db, such as 40"
        idle = "this setup sends no training symbols, so their kind and length have no part in it"
        scene, notes = link.scene, [info("noisy_readings", noisy)] * (link.training_noise == link.receiver.noise)
        usual = isinstance(scene.training, Gaussian) and scene.length == Gaussian().length_for(scene.modes)
        return notes + [info("idle_training", idle)] * (not usual)

    def memory(self, link: Link) -> float:
        return 40 * link.detectors.largest**2


def _on_the_bench(_: int, setup: Setup, rig: Rig, block: Block, start: MovingFibre) -> Control:
    phases, asked, made, tried, fibre = [], [], [], 0, start
    for group, chip in zip(rig.groups, rig.mesh.chips(block, rig.groups).each, strict=True):
        bench = Bench(rig, block, start, group, chip)
        found = setup.configure(bench) if chip.size > 1 else np.zeros((bench.trials, 1))
        found = bench._levels(found, f"{type(setup).__name__}.configure() must return")
        alive = np.isfinite(found[..., None]).min(axis=1, keepdims=True)
        found = np.where(alive[:, 0], found, 0.0)
        phases.append(bench._aligned(found) if rig.aligned and chip.size > 1 else found)
        asked.append(alive * chip.known.lossless.matrices(phases[-1]))
        made.append(alive * chip.matrices(phases[-1]))
        # The groups' meshes are set side by side, and meet the same motion. Data wait for the slowest.
        if bench.tried > tried:
            tried, fibre = bench.tried, bench._fibre
    return replace(
        Control.unset(fibre.after(rig.mesh.settling_ms)),
        asked=block_diagonal(asked),
        compensators=block_diagonal(made)[:, None],
        phases=phases,
        mesh_settings=tried,
    )
