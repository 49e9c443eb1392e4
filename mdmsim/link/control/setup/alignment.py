"""The phases of an equalizer's outputs, which its tracker needs and which one lit input at a time cannot show."""

from collections.abc import Callable

import numpy as np

from mdmsim.array_types import Real
from mdmsim.link.control.setup.bench import Bench

PAIR_PHASORS = 1j ** np.arange(4)

# It sets the mesh, and lights each later input together with the first, at each of the `PAIR_PHASORS`. That takes a
# shared laser. It returns the powers (B, D, D − 1, 4), with a row for each detector.
ReadPairs = Callable[[Real], Real]


def with_aligned_outputs(bench: Bench, read_pairs: ReadPairs, phases: Real) -> Real:
    """Return the setting `phases` with its outputs turned so that the diagonal of W H has one phase.

    It takes one more setting, F W, where the Fourier matrix F mixes all outputs. With W H = diag(d), detector m then
    sees the inputs 0 and k beat as F_mk d_k d_0*, up to a real factor.
    """
    mixer = np.fft.fft(np.eye(bench.modes), norm="ortho")
    mixing_setting = bench.phases_for(mixer @ bench.known_chip.lossless.matrices(phases))
    bench.tried += 1
    beats = read_pairs(mixing_setting) @ PAIR_PHASORS.conj()
    output_phases = np.angle(np.sum(beats * mixer[:, 1:].conj(), axis=1))

    aligned = phases.copy()
    aligned[:, -(bench.modes - 1) :] -= output_phases
    return bench.settable(aligned)
