"""Time and memory against D and N, and how well the kernels use the processor."""

import json
import re
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from importlib import import_module

import numpy as np

import mdmsim
from experiments.benchmark.sweeps import in_new_process
from experiments.benchmark.timing import measurements, race
from mdmsim.kernels import operations
from mdmsim.kernels.lifted.cone import Cone
from mdmsim.kernels.lifted.lifting import moments
from mdmsim.kernels.linalg.packing import unpack

_SIZES = [(2, 100), (4, 200), (6, 300), (12, 600), (20, 1000), (30, 1500), (50, 2500), (6, 1200), (6, 4800)]
_KINDS = "admm", "nesterov", "projected_gradient", "alternating_minimization", "maximum_likelihood", "unitary_ml"
_KERNELS = {
    "Jacobi": ("linalg.jacobi", "diagonalise"),
    "Gram": ("linalg.products", "add_products"),
    "normals": ("normals", "box_muller"),
}


def time_and_memory() -> Iterator[dict[str, object]]:
    for modes, length in _SIZES:
        count = max(1, 400_000 // (length * modes**2))
        _, inputs, intensities = measurements(count, modes, length)
        record: dict[str, object] = {"modes": modes, "training_length": length}
        for kind in _KINDS:
            (seconds,) = race(partial(mdmsim.estimate, inputs, intensities, kind), repeats=1 if modes > 20 else 5)
            tracemalloc.start()
            mdmsim.estimate(inputs[:1], intensities[:1], kind)
            record |= {f"{kind}_ms": 1000 * seconds / count, f"{kind}_mib": tracemalloc.get_traced_memory()[1] / 2**20}
            tracemalloc.stop()
        yield record


def print_vector_shares() -> None:
    """The share of each kernel's x86 floating-point arithmetic that is on whole vectors. It needs an empty
    cache, since numba cannot show code that it has loaded."""
    mdmsim.estimate(*measurements(1, 6, 300)[1:])
    shares = {}
    for name, (module, function) in _KERNELS.items():
        code = "".join(getattr(import_module(f"mdmsim.kernels.{module}"), function).inspect_asm().values())
        forms = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\b", code)
        shares[name] = forms.count("p") / len(forms) if forms else None
    print(json.dumps(shares))


def kernels() -> Iterator[dict[str, object]]:
    square = np.random.default_rng(0).normal(size=(1500, 1500))
    product, products = partial(np.matmul, square, square), 2 * 1500**3
    yield {"measure": "matrix product of size 1500, Gflop/s", "value": products / race(product)[0] / 1e9}

    for modes, count in ((6, 64), (12, 8), (30, 1)):
        _, *data = measurements(count, modes, 50 * modes)
        runs = {"Gram matrix": partial(moments, data[0], np.ones(count), data[1], True)}
        runs |= {kind: partial(mdmsim.estimate, *data, kind) for kind in ("admm", "nesterov")}
        for name, run in runs.items():
            with operations.counting() as counter:
                run()
            # The second call finds its data in the cache again, after the product.
            peak, _, own = race(product, run, run, repeats=15)
            share = counter.operations / own / (products / peak)
            yield {"measure": f"{name}, D = {modes}, share of that rate", "value": share}

    for modes in (6, 12, 30, 40):
        packed = np.random.default_rng(0).normal(size=(15_000 // modes**2 // 8 * 8, modes**2))
        times = race(lambda p=packed: Cone(p.shape).project(p), partial(np.linalg.eigh, unpack(packed)), repeats=20)
        for name, seconds in zip(("projection from a cold start", "numpy.linalg.eigh"), times, strict=True):
            yield {"measure": f"{name}, D = {modes}, us", "value": 1e6 * seconds / len(packed)}

    with tempfile.TemporaryDirectory() as cache:
        code = "from experiments.benchmark.scaling import print_vector_shares; print_vector_shares()"
        lines, _ = in_new_process(code, NUMBA_CACHE_DIR=cache, XDG_CACHE_HOME=cache)
    for name, share in json.loads(lines[-1]).items():
        yield {"measure": f"{name} kernel, share of arithmetic instructions on vectors", "value": share}
