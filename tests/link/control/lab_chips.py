"""Chips behind a `Bench` of the tests' own, which may have faults that no config gives."""

import numpy as np

import mdmsim
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.unitary_ml import UnitaryMl
from mdmsim.link.control.setup.bench import Bench
from mdmsim.link.control.setup.probing import Probing
from tests.link.control.benches import CHIP

ROUGH = CHIP | {"heater_crosstalk": 0.02, "heater_slope_error": 0.02}


class Lab:
    """Chips with their fibres, gains of 0.3 dB, and readings at 40 dB in any `unit`."""

    def __init__(self, mesh=ROUGH, trials=24, modes=6, backwards=False, unit=1.0, noise=0.01, mdl_db=0.0):
        self.rng = np.random.default_rng(1)
        self.chip = mdmsim.Mesh(**mesh).draw(self.rng, trials, modes)
        self.backwards, self.unit, self.noise, self.mdl_db = backwards, unit, noise, mdl_db
        self.gains = 10 ** (
            0.03 * (self.rng.normal(size=(trials, modes, 1)) + self.rng.normal(size=(trials, 1, modes)))
        )
        self.change_fibre()

    def change_fibre(self):
        self.fibres = mdmsim.Haar(mdl_db=self.mdl_db).draw(self.rng, self.chip.trials, self.chip.modes)

    def felt(self, phases):
        return phases

    def powers(self, phases):
        made = self.chip.matrices(self.felt(phases))
        return abs((made.swapaxes(1, 2) if self.backwards else made) @ self.fibres) ** 2

    def read(self, phases):
        assert phases.min() >= 0 and phases.max() < min(self.chip.mesh.range_rad, 4 * np.pi)
        powers = 2 * self.gains * self.powers(phases)
        return self.unit * (powers + self.noise * self.rng.normal(size=powers.shape))

    def probe(self, known_chip=None, **parameters):
        """Return the crosstalk in dB that probing leaves in each trial, and its bench."""
        bench = Bench(
            self,
            known_chip or self.chip.known,
            backwards=self.backwards,
            retrieve=lambda inputs, intensities: UnitaryMl().fit(KnownInputs(inputs), intensities),
            rng=np.random.default_rng(2),
        )
        powers = self.powers(bench.settable(Probing(**parameters).configure(bench)))
        leaked = np.sum(powers * (1 - np.eye(self.chip.modes)), axis=(1, 2))
        return 10 * np.log10(leaked / np.trace(powers, axis1=1, axis2=2)), bench


class SpreadingHeat(Lab):
    """Every heater warms every other, by 2 % at the distance of a neighbour, and e² times less for each further one."""

    def __init__(self, **more):
        super().__init__(ROUGH | {"heater_crosstalk": 0.0}, **more)
        layout, modes = self.chip.layout, self.chip.modes
        along = np.concatenate([2 * layout.columns + 1, 2 * layout.columns, [2 * layout.columns.max() + 2] * modes])
        across = np.concatenate([layout.upper_modes + 0.5, layout.upper_modes, np.arange(modes)]) / 2
        distances = np.hypot(along[:, None] - along, across[:, None] - across)
        self.shares = np.where(distances > 0, 0.02 * np.exp(2 * (1 - distances)), 0.0)

    def felt(self, phases):
        return phases + (phases - np.pi) @ self.shares


def mean_db(crosstalks_db):
    return 10 * np.log10(np.mean(10 ** (crosstalks_db / 10)))
