"""Set chips that SAX simulates, as a check of `mdmsim.configure` against a model that shares no code with mdmsim.

    pip install sax
    python experiments/sax_check.py [chips]

SAX (Apache licence) solves a netlist of its own couplers and phase shifters, wired as the manual's page "Set my own
chip" draws them. Every heater is on one arm. The errors are those of the config `chip`, and the readings have an SNR of
40 dB. The script exits with 1 if ten settings do not reach a mean crosstalk of −33 dB.
"""

import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np
import sax
from scipy.stats import unitary_group

import mdmsim

MODES = 5
SETTINGS = 10
GOAL_DB = -33.0
SPLITTER_ERROR_RAD = 0.02
PHASE_ERROR_RAD = 0.05
NOISE = 0.01  # That is 40 dB below a power of 1, and an input is lit with a power of 2.
WATTS = 3.7e-4  # The unit of the readings, which `configure` is not told.

# The upper mode of each interferometer, in the order of a setting, as in the manual's drawing.
UPPER_MODES = {"rectangular": [0, 2, 1, 0, 3, 2, 1, 0, 3, 2], "triangular": [3, 2, 1, 0, 3, 2, 1, 3, 2, 3]}
COUNT = MODES * (MODES - 1) // 2

jax.config.update("jax_enable_x64", True)


def heater(phase: float = 0.0) -> sax.SDict:
    """SAX's phase shifter has the phase π × voltage, once its waveguide has no length."""
    return sax.models.phase_shifter(length=0.0, voltage=phase / np.pi)


def netlist(layout: str) -> dict[str, dict[str, str]]:
    """Return a mesh whose heaters are named by their places in a setting."""
    instances = {f"heater{place}": "heater" for place in range(MODES**2)}
    instances |= {f"coupler{number}": "coupler" for number in range(2 * COUNT)}
    connections, ports = {}, {}
    open_ends: dict[int, str] = {}

    def attach(mode: int, entrance: str, outlet: str) -> None:
        if mode in open_ends:
            connections[open_ends[mode]] = entrance
        else:
            ports[f"in{mode}"] = entrance
        open_ends[mode] = outlet

    def add_heater(mode: int, place: int) -> None:
        attach(mode, f"heater{place},in0", f"heater{place},out0")

    def add_coupler(mode: int, number: int) -> None:
        attach(mode, f"coupler{number},in0", f"coupler{number},out0")
        attach(mode + 1, f"coupler{number},in1", f"coupler{number},out1")

    for index, mode in enumerate(UPPER_MODES[layout]):
        add_heater(mode, COUNT + index)
        add_coupler(mode, 2 * index)
        add_heater(mode, index)
        add_coupler(mode, 2 * index + 1)
    for mode in range(MODES):
        add_heater(mode, 2 * COUNT + mode)
        ports[f"out{mode}"] = open_ends[mode]
    return {"instances": instances, "connections": connections, "ports": ports}


def solver_of(layout: str) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return the function from the heaters' phases and the couplers' angles to the mesh's matrix."""
    models = {"heater": heater, "coupler": sax.models.coupler_ideal}
    circuit, _ = sax.circuit(netlist(layout), models)

    @jax.jit
    def solve(phases, angles):
        heaters = {f"heater{place}": {"phase": phases[place]} for place in range(MODES**2)}
        couplers = {f"coupler{number}": {"coupling": jax.numpy.sin(angles[number]) ** 2} for number in range(2 * COUNT)}
        paths = circuit(**heaters, **couplers)
        return jax.numpy.array([[paths[f"in{j}", f"out{i}"] for j in range(MODES)] for i in range(MODES)])

    return lambda phases, angles: np.asarray(solve(phases, angles)).reshape(MODES, MODES)


def crosstalk(matrix: np.ndarray) -> float:
    powers = abs(matrix) ** 2
    return 1 - np.trace(powers) / powers.sum()


def set_one_chip(solve: Callable, layout: str, compensation: str, seed: int) -> tuple[float, float, bool]:
    """Return the true crosstalk after a first setup and after a lock to another fibre, and whether either warned."""
    rng = np.random.default_rng(seed)
    # A balanced interferometer crosses over at zero phase. So the manual asks for π more on 2θ and on φ.
    biases = np.where(np.arange(MODES**2) < 2 * COUNT, np.pi, 0.0)
    offsets = biases + rng.normal(0, PHASE_ERROR_RAD, MODES**2)
    angles = np.pi / 4 + rng.normal(0, SPLITTER_ERROR_RAD, 2 * COUNT)

    def set_for_a_new_fibre(**arguments) -> tuple[mdmsim.Configuration, float]:
        fibre = unitary_group.rvs(MODES, random_state=rng)

        def link(phases: np.ndarray) -> np.ndarray:
            mesh = solve(phases + offsets, angles)
            return mesh @ fibre if compensation == "optical_equalizer" else fibre @ mesh

        def read(phases: np.ndarray) -> np.ndarray:
            return WATTS * (2 * abs(link(phases)) ** 2 + rng.normal(0, NOISE, (MODES, MODES)))

        found = mdmsim.configure(read, MODES, compensation=compensation, seed=seed, progress=False, **arguments)
        return found, crosstalk(link(found.phases))

    with warnings.catch_warnings(record=True, action="always", category=mdmsim.ModelWarning) as caught:
        setup = {"kind": "probing", "settings": SETTINGS}
        found, first = set_for_a_new_fibre(layout=layout, shifters="one_arm", setup=setup)
        _, again = set_for_a_new_fibre(chip=found.chip)
    return first, again, bool(caught)


def spread(crosstalks: np.ndarray) -> str:
    best, median, worst = 10 * np.log10(np.quantile(crosstalks, [0, 0.5, 1]))
    return f"mean {10 * np.log10(crosstalks.mean()):.1f}, median {median:.1f}, from {best:.1f} to {worst:.1f} dB"


def main(chips: int) -> int:
    means = []
    for layout in UPPER_MODES:
        solve = solver_of(layout)
        for compensation in ("optical_equalizer", "optical_precoder"):
            results = [set_one_chip(solve, layout, compensation, seed) for seed in range(chips)]
            first, again, warned = np.array(results).T
            reached = np.sum(10 * np.log10(first) <= GOAL_DB)
            print(f"{layout}, {compensation}: {reached} of {chips} chips reach the goal, and {warned.sum():.0f} warn")
            print(f"  {SETTINGS} settings: {spread(first)}")
            print(f"  4 more, on another fibre: {spread(again)}")
            means.append(first.mean())
    return 0 if 10 * np.log10(max(means)) <= GOAL_DB else 1


if __name__ == "__main__":
    sys.exit(main(chips=int(sys.argv[1]) if len(sys.argv) > 1 else 50))
