"""A newcomer's first run, with warm kernels, against the time that its libraries take to import."""

import subprocess
import sys
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from experiments.benchmark.timing import race

# The parts of them that a run uses. The bare names `scipy` and `matplotlib` load neither linear algebra nor figures.
_IMPORTS = "import numba, scipy.linalg, scipy.special, pydantic, matplotlib.figure"


def _python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)


def _quickstart(*flags: str) -> None:
    with TemporaryDirectory() as folder:
        _python("-m", "mdmsim", "run", "quickstart", "--out", folder, *flags)


def first_run() -> Iterator[dict[str, object]]:
    runs = {
        "importing numba, SciPy, pydantic and matplotlib": lambda: _python("-c", _IMPORTS),
        "mdmsim run quickstart, two workers": lambda: _quickstart("--workers", "2"),
        "the same, one worker": lambda: _quickstart("--workers", "1"),
        "the same, two workers and no plots": lambda: _quickstart("--workers", "2", "--no-plots"),
    }
    seconds = race(*runs.values(), repeats=9)
    for case, own in zip(runs, seconds, strict=True):
        yield {"case": case, "seconds": own, "ratio": own / seconds[0]}
