"""The phases Φ behind an equalizer. A mesh's own setup leaves them open, but the tracker must start from them."""

import numpy as np
from scipy.linalg import dft

from mdmsim.array_types import Complex
from mdmsim.link.assembly import Link
from mdmsim.link.block import Block
from mdmsim.link.compensation.compensator import block_diagonal

_STEPS = np.array([1, 1j, -1, -1j])


def measure_output_phases(link: Link, block: Block, asked: Complex, channels: Complex) -> Complex:
    """Φ (B, D) in `asked` H ≈ Φ, relative to each group's first mode.

    For one setting the mesh mixes each group's outputs by a Fourier matrix. Each mode is then lit along with the
    group's first, at four phases, and their beat is read on all detectors with the noise of the setup.
    """
    groups, rng = link.detectors.groups, block.rng("output_phases")
    mixers = [dft(group.stop - group.start, "sqrtn") for group in groups]
    transfers = link.compensator.make(block, block_diagonal([own[None] for own in mixers]) @ asked) @ channels
    beats = []
    for group, mixer in zip(groups, mixers, strict=True):
        own = transfers[:, group, group, None]
        powers = 2 * abs(own[:, :, :1] + _STEPS * own) ** 2  # (B, detector, mode, step)
        readings = link.training_noise.add(powers, rng.standard_normal(powers.shape))
        beats.append(np.einsum("bdms,dm,s->bm", readings, mixer.conj(), _STEPS.conj()))
        beats[-1][:, 0] = 1
    return np.exp(1j * np.angle(np.concatenate(beats, axis=1)))
