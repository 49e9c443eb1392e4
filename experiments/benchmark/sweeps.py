"""What a whole run costs beyond the estimates, how it scales with workers and trials, and how it starts."""

import os
import subprocess
import sys
from collections.abc import Iterator
from time import perf_counter

import numpy as np

import mdmsim
from experiments.benchmark.timing import measurements, race

# Linux only. Unlike getrusage, this figure does not start from the parent's own peak.
_PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"


def in_new_process(code: str, **environment: str) -> tuple[list[str], float]:
    """The lines that it prints, and its peak memory in MiB."""
    command = [sys.executable, "-c", f"import sys, mdmsim\n{code}\n{_PEAK}"]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    *lines, peak = done.stdout.splitlines()
    return lines, int(peak) / 1024


def _ratio(case: str, value: float, reference: float, unit: str) -> dict[str, object]:
    return {"case": case, "value": value, "reference": reference, "unit": unit, "ratio": value / reference}


def overheads() -> Iterator[dict[str, object]]:
    _, *data = measurements(4096, 6, 300)
    for points, trials in ((1, 8192), (13, 1024)):
        config = {"snr_db": list(np.linspace(11, 14, points)), "trials": trials}
        whole, alone = race(
            lambda c=config: mdmsim.run(c), lambda: [mdmsim.estimate(*data) for _ in range(4)], repeats=9
        )
        case = f"analytic trial against estimating alone, SNR points: {points}"
        yield _ratio(case, 1e6 * whole / (trials * points), 1e6 * alone / (4 * 4096), "us")

    rng, buffer = np.random.default_rng(0), np.empty(2**16)
    counted = {"snr_db": 11, "trials": 64, "tally": {"kind": "counted", "symbols": 500_000}}
    bits, draws = race(lambda: mdmsim.run(counted), lambda: [rng.standard_normal(out=buffer) for _ in range(256)])
    yield _ratio("counted bit against a NumPy normal draw", 1e9 * bits / (64 * 6 * 500_000), 1e9 * draws / 2**24, "ns")

    long_sweep = {"snr_db": {"start": 8, "stop": 14}, "estimators": ["admm", "nesterov"], "trials": 32768}
    seconds = []
    for workers in (1, 2):
        start = perf_counter()
        mdmsim.run(long_sweep, workers=workers)
        seconds.append(perf_counter() - start)
    yield _ratio("one worker against two", *seconds, "s")

    peaks = [in_new_process(f"mdmsim.run({{'snr_db': 11, 'trials': {n}}})")[1] for n in (300_000, 30_000)]
    yield _ratio("peak memory, 300,000 trials against 30,000", *peaks, "MiB")

    helped = "import contextlib, mdmsim.cli\nwith contextlib.suppress(SystemExit): mdmsim.cli.main(['--help'])"
    lines, _ = in_new_process(f"{helped}\nprint(len({{'numba', 'matplotlib'}} & set(sys.modules)))")
    yield _ratio("of numba and matplotlib, imported by --help", int(lines[-1]), 2, "packages")
    lines, _ = in_new_process("mdmsim.run({'snr_db': 11, 'trials': 1})", NUMBA_DEBUG_CACHE="1")
    saved, loaded = (sum(f"data {word}" in line for line in lines) for word in ("saved", "loaded"))
    yield _ratio("of the kernels, compiled by a second one-point run", saved, saved + loaded, "kernels")
