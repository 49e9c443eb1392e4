"""What the setups that work through the mesh itself have in common."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from mdmsim.array_types import Real
from mdmsim.kernels.linalg.unitary import adjoint
from mdmsim.link.adaptation.interface import Adaptation, Control
from mdmsim.link.adaptation.setup.bench import Bench
from mdmsim.link.assembly import Link
from mdmsim.link.compensation.compensator import block_diagonal
from mdmsim.link.scene import Draws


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
    >>> config = {"modes": 2, "snr_db": 20, "trials": 8, "compensation": "optical_equalizer", "setup": BestOfTen()}
    >>> mdmsim.run(config).ber[0]["mesh_settings"]
    10
    """

    counted = False

    @abstractmethod
    def configure(self, bench: Bench) -> Real:
        """Try settings on the `Bench`, and return the phases (B, D²) that the mesh keeps for the data.

        With `processing: per_group` it is called for each group. Return NaN for a trial that fails: it counts as a
        dead link.
        """

    def adapt(self, link: Link, draws: Draws, control: Control) -> Control:
        mesh, phases, asked, made = link.compensator.mesh, [], [], []
        chips, tried, fibre = mesh.chips(draws.block, link.detectors.groups), 0, control.fibre
        for group, chip in zip(chips.groups, chips.each, strict=True):
            bench = Bench(link, draws.block, control.fibre, group, chip)
            found = self.configure(bench) if chip.size > 1 else np.zeros((bench.trials, 1))
            found = bench._levels(found, f"{type(self).__name__}.configure() must return")
            alive = np.isfinite(found[..., None]).min(axis=1, keepdims=True)
            phases.append(np.where(alive[:, 0], found, 0.0))
            asked.append(alive * chip.known.lossless.matrices(phases[-1]))
            made.append(alive * chip.matrices(phases[-1]))
            # The groups' meshes are set side by side, and meet the same motion. Data wait for the slowest.
            if bench.tried > tried:
                tried, fibre = bench.tried, bench._fibre
        undoing = block_diagonal(asked)
        return replace(
            control,
            fibre=fibre.after(mesh.settling_ms),
            estimates=link.detectors.true_rows(adjoint(undoing)),
            asked=undoing,
            compensators=block_diagonal(made)[:, None],
            phases=phases,
            mesh_settings=tried,
        )

    def check(self, link: Link) -> None:
        if not (compensation := link.compensator.compensation).optical:
            raise ValueError(
                f"tries the settings of a mesh, which {compensation.kind or 'a digital precoder'} lacks; use "
                "compensation: optical_equalizer or optical_precoder"
            )

    def memory(self, link: Link) -> float:
        return 40 * link.detectors.largest**2
