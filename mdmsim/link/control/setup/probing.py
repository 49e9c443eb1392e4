"""Phase retrieval through the mesh itself."""

from math import pi, sqrt

import numpy as np
from pydantic import Field

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.linalg.unitary import adjoint, haar, polar
from mdmsim.kernels.normals import normals
from mdmsim.link.compensation.architectures import are_alive
from mdmsim.link.compensation.mesh import Chip
from mdmsim.link.control.setup.base import Setup
from mdmsim.link.control.setup.bench import POWER, Bench
from mdmsim.link.control.setup.fitting.learner import Learner
from mdmsim.link.control.setup.fitting.model import Model, Readings
from mdmsim.notes import Note, doubt

_SETTINGS_TO_LOCK_AGAIN = 4
_MOST_MODES_TO_LEARN = 32  # The fit has up to 5 D² unknowns, and its cost grows as their cube.
_MOST_ROUNDS = 3
_SETTINGS_PER_ROUND = 4
# An aimed setting moves 2θ and φ far enough to lift the crosstalk out of the noise, and little enough that the chip's
# errors act as they do at the answer.
_THETA_REACH_RAD = 0.75
_PHI_REACH_RAD = 0.95
_END_RAD = 0.2  # A drive this near an end of its range may cross it before the fit is done.


def _fewest_random_settings(modes: int) -> int:
    """Return how many random settings it takes to identify a fibre."""
    return 3 if modes > 3 else 4


class Probing(Setup):
    """Set the mesh to known random matrices, and retrieve the fibre from the readings with the config's estimator.

    The mesh's rows are the known vectors of the paper's problem (1), so the transmitter only switches one input on at a
    time. With `learn_chip`, the same readings then fit the gains and the errors of the chip's couplers and heaters,
    along with the fibre. The later settings are *aimed*: they lie around the answer so far, where the errors act as
    they will on the data. It needs no hardware but the link's own detectors, and takes either layout.
    """

    kind = "probing"
    counted = True

    settings: int = Field(
        default=8,
        ge=1,
        le=10_000,
        description="The number of mesh settings that are tried. On a chip that was learnt before, the default is 4.",
    )
    learn_chip: bool = Field(
        default=True,
        description="Whether the readings also fit the gains, and the errors of the chip's couplers and heaters.",
    )
    aimed: int | None = Field(
        default=None,
        ge=0,
        le=10_000,
        description="How many of the settings lie around the answer, and not at random. By default that is from half "
        "to two thirds of them, if there are errors to learn.",
    )
    prior_rad: float = Field(
        default=0.05,
        ge=1e-6,
        le=10,
        description="The deviation that learn_chip first expects of each phase error and splitter error, in rad.",
    )

    def configure(self, bench: Bench) -> Real:
        chip = bench.known_chip
        if not self.learn_chip:
            readings, _ = _read_at_random(bench, self.settings)
            estimates = _estimates(bench, readings)
            return _dead_where_failed(bench.phases_for(adjoint(polar(estimates))), estimates)
        if chip.learnt and "settings" not in self.model_fields_set:
            return _lock_again(bench, _SETTINGS_TO_LOCK_AGAIN)
        if chip.learnt and self.settings <= _SETTINGS_TO_LOCK_AGAIN:
            return _lock_again(bench, self.settings)
        return self._learn(bench, fits_chip=chip.learnt or not chip.mesh.calibrated)

    def check(self, modes: int) -> None:
        """Raise ValueError if the parameters contradict each other, or cannot serve a mesh of so many modes."""
        if self.aimed and not self.learn_chip:
            raise ValueError("Aimed settings only serve to learn the chip. Set learn_chip: true, or remove aimed.")
        if self.aimed and self.aimed >= self.settings:
            raise ValueError(
                f"Probing needs random settings to aim by, but aimed is {self.aimed} and settings is {self.settings}. "
                "Raise settings, or lower aimed."
            )
        if self.learn_chip and modes > _MOST_MODES_TO_LEARN:
            raise ValueError(
                f"Probing can learn a chip of up to {_MOST_MODES_TO_LEARN} modes, not {modes}. Set learn_chip: false."
            )

    def doubts(self, modes: int) -> list[Note]:
        """Return a note if too few settings are random. A learnt chip needs as many of them as a new one."""
        random = self.settings - (self.aimed or 0)  # By default, settings are aimed only if enough are left.
        fewest = _fewest_random_settings(modes)
        if modes == 1 or random >= fewest:
            return []
        remedy = "Raise settings, or lower aimed." if self.aimed else "Raise settings."
        text = f"Probing needs {fewest} random settings to identify {modes} modes, but has only {random}. {remedy}"
        return [doubt("too_few_settings", text)]

    def _aimed_settings(self, modes: int, fits_chip: bool) -> int:
        if self.aimed is not None:
            return self.aimed
        if not fits_chip:
            return 0
        # Half of the settings are random, up to four. In a long probing, a third of them are.
        half = (self.settings + 1) // 2
        third = self.settings // 3
        random = max(min(half, 4), third, _fewest_random_settings(modes))
        aimed = self.settings - random
        return aimed if aimed > 1 else 0  # One aimed setting shows only one quadrature, and is of no use.

    def _learn(self, bench: Bench, fits_chip: bool) -> Real:
        """Fit a model to random and then to aimed settings, and return the setting that undoes the fitted fibre.

        The fit's misfits, and with `fits_chip` the chip that was learnt, are left on the `bench`.
        """
        learner = Learner(bench.known_chip, bench.backwards, self.prior_rad if fits_chip else None)
        aimed = self._aimed_settings(bench.modes, fits_chip)
        readings, unit = _read_at_random(bench, self.settings - aimed)
        estimates = _estimates(bench, readings)
        model = learner.start(readings, estimates)

        def chip() -> Chip:
            return learner.chip.with_errors(model.errors) if fits_chip else learner.chip

        centre: Real | float = _middle_drive(learner.chip)
        for count in _rounds(aimed):
            centre = _undoing(bench, chip(), model, near=centre)
            settings, powers = _read(bench, _around(bench, centre, count))
            readings = readings.with_aimed(settings, powers / unit)
            learner.improve(readings, model, final=readings.count == self.settings)
        if not aimed:
            learner.improve(readings, model, final=True)

        bench.misfits = learner.misfits(readings, model)
        bench.known_chip = chip()
        return _dead_where_failed(_undoing(bench, bench.known_chip, model, near=centre), estimates)


def _lock_again(bench: Bench, settings: int) -> Real:
    readings, _ = _read_at_random(bench, settings)
    model, bench.misfits = Learner(bench.known_chip, bench.backwards, None).lock_again(readings)
    return _undoing(bench, bench.known_chip, model, near=pi)


def _read(bench: Bench, wanted: list[Real]) -> tuple[Real, Real]:
    """Return the settings (B, S, D²) that the heaters were given, and their readings (B, S, D, D)."""
    settings = [bench.settable(phases) for phases in wanted]
    readings = [bench.read(phases) for phases in settings]
    return np.stack(settings, axis=1), np.stack(readings, axis=1)


def _random_matrices(bench: Bench, count: int) -> list[Complex]:
    """Return uniformly random unitary matrices (B, D, D).

    With two modes, a setting reads the fibre's Stokes vector along one axis, and four independent axes may lie nearly
    in a plane. So there the first four point to the corners of a tetrahedron, which is turned at random.
    """
    matrices = [haar(bench.rng, bench.trials, bench.modes) for _ in range(count)]
    bench.count(count * 16 * bench.modes**3)
    if bench.modes == 2:
        splitter = np.array([[1, sqrt(2)], [-sqrt(2), 1]]) / sqrt(3)
        for corner in range(1, min(count, 4)):
            matrices[corner] = (splitter * [1, np.exp(2j * pi * corner / 3)]) @ matrices[0]
    return matrices


def _read_at_random(bench: Bench, count: int) -> tuple[Readings, Real]:
    """Return the readings of random matrices, and their unit (B, 1, 1, 1): about the whole power of one input."""
    settings, powers = _read(bench, [bench.phases_for(matrices) for matrices in _random_matrices(bench, count)])
    unit = bench.modes * np.mean(abs(powers), axis=(1, 2, 3), keepdims=True)
    unit[unit == 0] = 1.0
    return Readings(settings, powers / unit, random=count), unit


def _estimates(bench: Bench, readings: Readings) -> Complex:
    """Return H by the config's estimator. That needs the readings at the scale that a lossless fibre would give."""
    settings = list(readings.settings.swapaxes(0, 1))
    transmission = np.mean([np.sum(abs(bench.matrices(phases)) ** 2, axis=(1, 2)) for phases in settings], axis=0)
    scale = POWER * transmission[:, None, None] / bench.modes
    return bench.retrieve(settings, [scale * powers for powers in readings.powers.swapaxes(0, 1)])


def _dead_where_failed(phases: Real, estimates: Complex) -> Real:
    return np.where(are_alive(estimates)[:, 0], phases, np.nan)


def _rounds(aimed: int) -> list[int]:
    """Return the number of aimed settings in each round. A fit follows every round."""
    if not aimed:
        return []
    rounds = int(np.clip(round(aimed / _SETTINGS_PER_ROUND), 1, _MOST_ROUNDS))
    return [len(part) for part in np.array_split(np.arange(aimed), rounds)]


def _middle_drive(chip: Chip) -> float:
    """Return the middle of the turn in which the answer's drives are to lie. If the heaters' range allows, that turn
    leaves room for the aimed settings at both of its ends."""
    return float(np.clip(chip.mesh.highest_drive / 2, pi, pi + _PHI_REACH_RAD))


def _undoing(bench: Bench, chip: Chip, model: Model, near: Real | float) -> Real:
    """Return the setting of the `chip` that undoes the model's fibre, with its drives `near` the given ones."""
    inverse = adjoint(polar(model.channels))
    return chip.program(inverse.swapaxes(1, 2) if bench.backwards else inverse, near=near)


def _around(bench: Bench, centre: Real, count: int) -> list[Real]:
    """Return settings in which each interferometer's 2θ and φ go round an ellipse about `centre`.

    Each starts from a random end and turns in a random sense. So the settings show both quadratures of the crosstalk.
    A drive stops at the ends of its range, since a heater that wraps by a turn has other errors. It wraps only if it
    lies so near an end that the answer may too.
    """
    chip = bench.known_chip
    pairs = chip.interferometers
    signs = np.sign(normals(bench.rng, bench.trials, bench.modes**2))
    turn = pi / 2 if count == 2 else 2 * pi / count
    highest = chip.mesh.highest_drive
    at_an_end = np.minimum(centre, highest - centre) < _END_RAD
    settings = []
    for angle in turn * np.arange(count):
        offsets = np.zeros(bench.modes**2)
        offsets[:pairs] = _THETA_REACH_RAD * np.cos(angle)
        offsets[pairs : 2 * pairs] = _PHI_REACH_RAD * np.sin(angle)
        setting = centre + signs * offsets
        settings.append(np.where(at_an_end, setting, np.clip(setting, 0, highest)))
    return settings
