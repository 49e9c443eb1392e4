"""What a trial costs with each setup, on an imperfect chip, beside the paper's training on the same chip."""

from collections.abc import Iterator
from functools import partial

import mdmsim
from experiments.benchmark.timing import race

_BENCH = {
    "snr_db": 10,
    "training_snr_db": 40,
    "compensation": "optical_equalizer",
    "mesh": {"layout": "triangular", "splitter_error_rad": 0.02, "phase_error_rad": 0.05},
}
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
