"""The imperfect chip and the helpers that the tests of the setups share."""

import numpy as np
import pytest

import mdmsim
from mdmsim.kernels.linalg.unitary import haar
from mdmsim.link.receiver.ber import crosstalk

CHIP = {"layout": "triangular", "splitter_error_rad": 0.02, "phase_error_rad": 0.05}
BENCH = {"snr_db": 10, "training_snr_db": 40, "compensation": "optical_equalizer", "lasers": "separate", "mesh": CHIP}
ENDS = ["optical_equalizer", "optical_precoder"]
SETUPS = [{"kind": "probing"}, {"kind": "self_configuration"}, {"kind": "dithering", "settings": 200}]
each_setup = pytest.mark.parametrize("setup", SETUPS, ids=lambda setup: setup["kind"])


def simulate(setup, trials=16, **changes):
    return mdmsim.simulate(BENCH | {"setup": setup, "trials": trials} | changes)


def crosstalk_db(setup, trials=16, **changes):
    return 10 * np.log10(crosstalk(simulate(setup, trials, **changes).end_to_end))


class Recorder(mdmsim.Setup):
    """Reads one setting over and over, and keeps it."""

    settings: int = 3

    def configure(self, bench):
        phases = bench.phases_for(haar(bench.rng, bench.trials, bench.modes))
        SEEN[:] = [bench.read(phases) for _ in range(self.settings)]
        return phases


SEEN = []
