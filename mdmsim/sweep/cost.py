"""Rough models of a point's time and memory, for `--dry-run` and for fitting the workers into memory.

The constants are fitted to the measurements in docs/performance.md; expect them to be within a factor of
two or three on a similar core. A plug-in is taken to cost as much as ADMM.
"""

from mdmsim.estimators.known_inputs import uses_gram, uses_small_system
from mdmsim.link.ber import Analytic, Counted
from mdmsim.link.bounds import UNITARY_LIMIT
from mdmsim.link.point import Point
from mdmsim.link.refinement import DecisionDirected

PROCESS_BYTES = 300 * 2**20  # Python, the libraries and the compiled kernels
_RATE = 30e9  # operations per second in matrix products
_GRADIENT = ("projected_gradient", "nesterov")


def block_bytes(point: Point) -> int:
    """The peak memory of the arrays for one block."""
    modes, length, kind = point.scene.modes, point.scene.length, point.estimator.kind
    size = max(group.stop - group.start for group in point.groups)
    if isinstance(point.refinement, DecisionDirected):
        length += 2 * point.refinement.symbols
    numbers = 16 * length * modes + 24 * modes**3 + (8 * point.drift.steps * modes**2 if point.drift.moves else 0)
    numbers += 3 * modes**4 if modes <= UNITARY_LIMIT else 0
    if kind in _GRADIENT:
        numbers += size**4 * uses_gram(size, point.scene.length)
    elif kind not in ("perfect", "alternating_minimization"):
        numbers += point.scene.length**2 if uses_small_system(size, point.scene.length) else 2 * size**4
        numbers += {"unitary_ml": 4, "interior_point": 40}.get(kind, 0) * size**4
    return 8 * numbers * point.scene.block_trials


def shared_seconds(point: Point) -> float:
    """For one trial: the draws and factorisations that all the SNR points of an estimator share."""
    modes, length, kind = point.scene.modes, point.scene.length, point.estimator.kind
    seconds = 25e-9 * length * modes
    if kind in ("perfect", "alternating_minimization") or (kind in _GRADIENT and not uses_gram(modes, length)):
        return seconds
    if kind not in _GRADIENT and uses_small_system(modes, length):
        return seconds + length**2 * (8 * modes + length / 3) / _RATE
    return seconds + modes**4 * (length + modes**2 / 3) / _RATE


def solve_seconds(point: Point) -> float:
    """For one trial: the estimator's iterations at one SNR."""
    modes, length, kind = point.scene.modes, point.scene.length, point.estimator.kind
    iterations = getattr(point.estimator, "iterations", 5)
    lifted = 4 * length * modes**3 / _RATE
    matrix_free = not uses_gram(modes, length) if kind in _GRADIENT else uses_small_system(modes, length)
    convex_step = 3e-9 * modes**4 + 1e-6 + (lifted if matrix_free else 6 * modes**5 / _RATE)
    newton_step = 3e-6 + (12 * length * modes**3 + modes**6 * (kind == "unitary_ml")) / _RATE
    if kind == "perfect":
        return 0.0
    if kind == "interior_point":
        return modes * (1e-3 + 3e-6 * modes**4)
    if kind == "alternating_minimization":
        return lifted + iterations * length * modes * (8e-9 + 16 * modes / _RATE)
    if kind in ("maximum_likelihood", "unitary_ml"):
        restarts = getattr(point.estimator, "restarts", 0) * 5 * (length <= 5 * modes)
        return lifted + 20 * convex_step + 6 * (1 + restarts) * newton_step
    return lifted + (iterations + 9 * (kind in _GRADIENT)) * convex_step


def tally_seconds(point: Point) -> float:
    """For one trial: all that follows the estimate."""
    modes, slots = point.scene.modes, point.drift.steps if point.drift.moves else 1
    seconds = 1e-6 * modes**2 / (2 if point.optical else 6)
    if isinstance(point.tally, Counted):
        seconds += 8e-9 * point.tally.symbols * modes
    elif isinstance(point.tally, Analytic):
        patterns = min(2 ** (modes * point.modulation.bits), point.tally.patterns)
        seconds += 25e-9 * slots * patterns * modes * (2**point.modulation.bits - 1)
    if isinstance(point.refinement, DecisionDirected):
        symbols = point.scene.length + point.refinement.symbols
        seconds += slots * point.refinement.rounds * 5 * 12 * symbols * modes**3 / _RATE
    return seconds
