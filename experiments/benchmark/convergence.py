"""`iterations: converged` against the optimum of the convex problem, over the range for which it is promised."""

from collections.abc import Iterator
from itertools import product
from time import process_time

import numpy as np

from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov, ProjectedGradient
from mdmsim.estimators.known_inputs import KnownInputs
from mdmsim.estimators.nonconvex.unitary_model import mixing
from mdmsim.kernels import operations
from mdmsim.link.channel.matrices import Haar
from mdmsim.link.receiver.ber import crosstalk
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.transmitter.training import Gaussian

_TRIALS = {2: 256, 3: 128, 6: 32, 12: 8, 20: 2, 30: 1}
_CLOSE_DB = 0.1


def compare(
    modes: int, per_mode: int, snr_db: float, loss_db: float = 0.0, equalizer: bool = False
) -> Iterator[dict[str, object]]:
    """A record for each solver. `needed` is the least fixed count from which on the crosstalk stays within
    0.1 dB of the optimum's, looked for up to the rule's largest count."""
    rng, trials = np.random.default_rng([modes, per_mode]), _TRIALS[modes]
    channels = Haar(mdl_db=loss_db).draw(rng, trials, modes)
    inputs = Gaussian().draw(rng, trials, per_mode * modes, modes)
    clean = abs(inputs @ (mixing(modes, equalizer) @ channels).swapaxes(1, 2)) ** 2
    known, intensities = KnownInputs(inputs), Noise(snr_db).add(clean, rng.normal(size=clean.shape))

    def crosstalk_db(estimates: np.ndarray) -> float:
        return 10 * np.log10(crosstalk(channels @ np.linalg.pinv(estimates[:, :modes])))

    # The tests hold a long run of ADMM to CVXPY. A larger ρ gets there sooner, and the two stops show that it has.
    almost, optimum = map(crosstalk_db, Admm(rho_scale=1).path(known, intensities, [300, 400]))
    for model in Admm, Nesterov, ProjectedGradient:
        solver, start = model(iterations="converged"), process_time()
        with operations.counting() as counter:
            fit = solver.solve(KnownInputs(inputs), intensities)
        seconds = process_time() - start
        assert fit.iterations is not None and fit.unconverged is not None
        stops = np.unique(np.geomspace(1, fit.iterations.max(), 100).round().astype(int)).tolist()
        gaps = [abs(crosstalk_db(found) - optimum) for found in solver.path(known, intensities, stops)]
        far = [index for index, gap in enumerate(gaps[:-1]) if gap > _CLOSE_DB]
        yield {
            "solver": solver.kind,
            "modes": modes,
            "length_per_mode": per_mode,
            "snr_db": snr_db,
            "mdl_db": loss_db,
            "detectors": intensities.shape[2],
            "above_optimum_db": crosstalk_db(fit.matrices) - optimum,
            "optimum_doubt_db": abs(optimum - almost),
            "iterations": fit.iterations.mean(),
            "needed": stops[max(far, default=-1) + 1],
            "unconverged": int(fit.unconverged.sum()),
            "operations": counter.operations / trials,
            "ms": 1000 * seconds / trials,
        }


def convergence() -> Iterator[dict[str, object]]:
    for modes in _TRIALS:
        if modes <= 12:
            for per_mode, snr_db in product((8, 25, 100), (5, 15, 25)):
                yield from compare(modes, per_mode, snr_db)
            for per_mode, snr_db in product((8, 100), (5, 25)):
                yield from compare(modes, per_mode, snr_db, loss_db=6)
                yield from compare(modes, per_mode, snr_db, equalizer=True)
        else:
            for per_mode, snr_db in product((8, 100), (5, 25)):
                yield from compare(modes, per_mode, snr_db)
        yield from compare(modes, 50, 11)
