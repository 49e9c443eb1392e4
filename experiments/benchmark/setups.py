"""What each setup costs on an imperfect chip: in a run, and in operations on a chip of one's own."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mdmsim
from experiments.benchmark.timing import race
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.kernels import operations
from mdmsim.link.control.setup.probing import Probing

_CHIP = {"layout": "triangular", "splitter_error_rad": 0.02, "phase_error_rad": 0.05}
_ROUGH_CHIP = _CHIP | {"heater_crosstalk": 0.02, "heater_slope_error": 0.02, "range_rad": 12.57}
_BENCH = {"snr_db": 10, "training_snr_db": 40, "compensation": "optical_equalizer", "mesh": _CHIP}
_SETUPS = [
    {"kind": "training"},
    {"kind": "probing", "settings": 6},
    {"kind": "probing", "settings": 8},
    {"kind": "self_configuration"},
    {"kind": "dithering", "settings": 200},
]
_TRIALS = {2: 512, 6: 256, 16: 8}


def trial_costs() -> Iterator[dict[str, object]]:
    """A whole trial, from the fibre's draw to its BER. The crosstalk shows that each setup did its work."""
    for modes, trials in _TRIALS.items():
        configs = [_BENCH | {"modes": modes, "trials": trials, "setup": setup} for setup in _SETUPS]
        times = race(*(partial(mdmsim.simulate, config) for config in configs), repeats=3)
        for setup, config, seconds in zip(_SETUPS, configs, times, strict=True):
            (row,) = mdmsim.run(config, workers=1).ber
            yield {
                "modes": modes,
                "setup": setup["kind"],
                "mesh_settings": row["mesh_settings"],
                "ms_per_trial": 1e3 * seconds / trials,
                "times_training": seconds / times[0],
                "crosstalk_db": row["crosstalk_db"],
            }


class _RoughChips:
    """Rough chips behind their fibres, with gains of 0.3 dB and readings at 40 dB."""

    def __init__(self, trials: int, modes: int) -> None:
        self._rng = np.random.default_rng(0)
        self.chip = mdmsim.Mesh(**_ROUGH_CHIP).draw(self._rng, trials, modes)
        gains_db = self._rng.normal(0, 0.3, (trials, modes, 1)) + self._rng.normal(0, 0.3, (trials, 1, modes))
        self._gains = 10 ** (gains_db / 10)
        self.change_fibres()

    def change_fibres(self) -> None:
        self.fibres = mdmsim.Haar().draw(self._rng, self.chip.trials, self.chip.modes)

    def read(self, phases: np.ndarray) -> np.ndarray:
        powers = 2 * self._gains * abs(self.chip.matrices(phases) @ self.fibres) ** 2
        return powers + self._rng.normal(0, 0.01, powers.shape)

    def probe(self, setup: Probing, known_chip: mdmsim.Chip) -> tuple[mdmsim.Bench, np.ndarray]:
        def retrieve(inputs: np.ndarray, intensities: np.ndarray) -> np.ndarray:
            return Admm(iterations=20).fit(KnownInputs(inputs), intensities)

        bench = mdmsim.Bench(self, known_chip, backwards=False, retrieve=retrieve, rng=self._rng)
        return bench, setup.configure(bench)


def locking_costs() -> Iterator[dict[str, object]]:
    """A first probing of a rough chip of 6 modes, and then locking to another fibre with the chip that it learnt."""
    trials, modes = 128, 6
    for settings in (8, 12):
        chips = _RoughChips(trials, modes)
        known_chip = chips.chip.known
        for task, setup in (("first probing", Probing(settings=settings)), ("locking again", Probing())):
            chips.change_fibres()
            with operations.counting() as counter:
                bench, phases = chips.probe(setup, known_chip)
            (seconds,) = race(partial(chips.probe, setup, known_chip), repeats=3)
            yield {
                "task": task,
                "learnt_from": settings,
                "mesh_settings": bench.tried,
                "mflop": counter.operations / trials / 1e6,
                "ms_per_trial": 1e3 * seconds / trials,
                "crosstalk_db": mdmsim.crosstalk_db(chips.chip.matrices(phases) @ chips.fibres),
            }
            known_chip = bench.known_chip
