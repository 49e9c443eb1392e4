"""Phase retrieval through the mesh itself."""

import numpy as np
from pydantic import Field

from mdmsim.array_types import Real
from mdmsim.kernels.linalg.unitary import adjoint, haar, polar
from mdmsim.kernels.normals import normals
from mdmsim.link.compensation.architectures import are_alive
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import Bench
from mdmsim.link.control.setup.learning import Belief, Learning, unpacked

_REACH = 0.75, 0.95  # rad, of 2θ and of φ: far enough to lift the crosstalk out of the noise, near enough to be alike


class Probing(Setup):
    """Set the mesh to known random matrices, and retrieve the fibre from the readings with the config's estimator.

    The mesh's rows are the known vectors of the paper's problem (1), so the transmitter only switches one input on at a
    time. With `learn_chip`, the same readings then fit the chip's errors along with the fibre. The later settings are
    *aimed*: they lie around the answer so far, where the errors act as they will on the data.
    It needs no hardware but the link's own detectors, and takes either layout.
    """

    kind = "probing"
    counted = True

    settings: int = Field(default=8, ge=1, le=10_000, description="The number of mesh settings that are tried.")
    learn_chip: bool = Field(
        default=True, description="Whether the readings also fit the chip's splitter and phase errors."
    )
    aimed: int | None = Field(
        default=None,
        ge=0,
        le=10_000,
        description="How many of the settings lie around the answer, and not at random. By default about half, "
        "if there are errors to learn.",
    )
    prior_rad: float = Field(
        default=0.05, ge=1e-6, le=10, description="The deviation that learn_chip first expects of each error, in rad."
    )

    def configure(self, bench: Bench) -> Real:
        prior = 0.0 if bench.known_chip.mesh.calibrated else self.prior_rad
        aimed = self._aimed(bench) if self.aimed is None else self.aimed
        settings = [bench.phases_for(haar(bench.rng, bench.trials, bench.modes)) for _ in range(self.settings - aimed)]
        readings = [bench.read(phases) for phases in settings]
        channels = bench.retrieve(settings, readings)
        dead = np.where(are_alive(channels)[:, 0], 0.0, np.nan)
        if not self.learn_chip:
            return bench.phases_for(adjoint(polar(channels))) + dead

        learning = Learning(bench, settings, readings, prior)
        belief = learning.rescue(learning.start(channels, np.arange(bench.trials)))
        if aimed:
            around = [bench.known_chip.settable(phases) for phases in _around(bench, _undoing(bench, belief), aimed)]
            learning = Learning(bench, settings + around, readings + [bench.read(phases) for phases in around], prior)
        return _undoing(bench, learning.rescue(learning.improve(belief)) if prior or aimed else belief) + dead

    def _aimed(self, bench: Bench) -> int:
        """Enough must be left to find the fibre at all. One aimed setting shows one quadrature, so is of no use."""
        fewest = (3 if bench.modes > 3 else 4) + 2 * (not bench.lossless)
        aimed = min(self.settings // 2, self.settings - fewest)
        return aimed if aimed > 1 and self.learn_chip and not bench.known_chip.mesh.calibrated else 0


def _undoing(bench: Bench, belief: Belief) -> Real:
    return bench.phases_for(
        adjoint(polar(belief.channels)), bench.known_chip.with_errors(unpacked(bench.known_chip, belief.errors))
    )


def _around(bench: Bench, centre: Real, count: int) -> list[Real]:
    """Each interferometer's 2θ and φ go round an ellipse about `centre`, from a random end and in a random sense. So
    they show both quadratures of what it lets through."""
    pairs = len(bench.known_chip.upper_modes)
    signs = np.sign(normals(bench.rng, bench.trials, 2 * pairs))
    angles = np.pi / 2 * np.arange(2) if count == 2 else 2 * np.pi / count * np.arange(count)
    offsets = [signs * np.repeat(np.multiply(_REACH, [np.cos(angle), np.sin(angle)]), pairs) for angle in angles]
    return [centre + np.pad(offset, [(0, 0), (0, bench.modes)]) for offset in offsets]
