"""What pulses cost: a trial of `reach` beside one Fourier transform of its waveform, and fibres with long spreads."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from experiments.benchmark.timing import race
from mdmsim.config.loading import read_config
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.spectra import KEPT_BYTES
from mdmsim.sweep.batch import run_block
from mdmsim.sweep.plan import make_plan

_REACH = Path(__file__).parents[2] / "configs/reach.yaml"
_TRIALS = 32
_STEP_INDEX = {"kind": "fibre", "groups": [1, 2, 2, 1], "delays_ps_per_km": [0, 3659, 3659, 5925, 5925, 1121]}


def _points(config: dict[str, Any]) -> list[Point]:
    return list(make_plan(read_config(config)).points.values())


def _mean_ber(points: list[Point], trials: int) -> float:
    """Run a block after the first, which has no eye or bounds to find, and return the BER of its first point."""
    return run_block(points, 1, trials)[0].ber


def reach_trial() -> Iterator[dict[str, object]]:
    """A whole trial of `reach` at 3 km with 5 taps, over one inverse FFT of 6 × 32,768 complex samples."""
    reach = yaml.safe_load(_REACH.read_text(encoding="utf-8"))
    del reach["cases"]
    reach["channel"]["length_km"] = 3
    reach["waveform"]["ffe_taps"] = 5
    reach["power_dbm"] = -11
    eight_powers = {"power_dbm": [-11 - step / 4 for step in range(8)]}
    variants = {
        "as bundled": {},
        "with chirp": {"waveform": reach["waveform"] | {"chirp": 0.5}},
        "8 powers, trained at each": eight_powers,
        "8 powers, trained once": eight_powers | {"training_snr_db": 27},
    }
    waveform = np.random.default_rng(0).normal(size=(6, 2 * 32_768)).view(complex)

    def transforms() -> None:
        for _ in range(_TRIALS):
            np.fft.ifft(waveform)

    for name, changes in variants.items():
        points = _points(reach | changes)
        block, transform = race(partial(_mean_ber, points, _TRIALS), transforms, repeats=3)
        yield {
            "link": name,
            "ms_per_trial": 1e3 * block / _TRIALS / len(points),
            "times_one_ifft": block / transform / len(points),
            "ber": _mean_ber(points, _TRIALS),
        }


def long_spreads() -> Iterator[dict[str, object]]:
    """A step-index fibre at 50 GBd. `allowed_mib` is what the memory rule sets aside, without the shared samples."""
    trials = 2
    for length_km in (2, 8, 24, 68):
        config = {
            "snr_db": 10,
            "channel": _STEP_INDEX | {"length_km": length_km, "crosstalk_db": -25},
            "waveform": {"symbol_rate_gbd": 50},
            "compensation": "optical_precoder",
            "processing": "per_group",
            "estimators": "perfect",
        }
        (point,) = _points(config)
        span = point.waveform.symbols(point.scene.channel.delay_span_ps)
        (seconds,) = race(partial(_mean_ber, [point], trials), repeats=1)
        tracemalloc.start()
        ber = _mean_ber([point], trials)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        yield {
            "span_symbols": round(span),
            "seconds_per_trial": seconds / trials,
            "us_per_symbol_of_span": 1e6 * seconds / trials / span,
            "peak_mib": peak / 2**20,
            "allowed_mib": (point.block_bytes - KEPT_BYTES) / 2**20,
            "ber": ber,
        }
