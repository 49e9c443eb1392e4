import numpy as np
import pytest

from mdmsim.kernels.linalg.packing import pack
from mdmsim.link.pipeline.block import Block
from mdmsim.link.transmitter.training import Gaussian, PhaseOnly, Sparse

TRAININGS = {model.kind: model for model in (Gaussian, PhaseOnly, Sparse)}


@pytest.mark.parametrize("kind", TRAININGS)
@pytest.mark.parametrize("modes", [1, 2, 5, 6])
def test_training_has_unit_power_on_every_mode(rng, kind, modes):
    inputs = TRAININGS[kind](length_per_mode=70).draw_at_unit_power(
        Block(0, modes, 0, 0, 100).rng("training"), 100, modes
    )
    assert inputs.shape == (100, 70 * modes, modes)
    np.testing.assert_allclose(np.mean(abs(inputs) ** 2, axis=(0, 1)), 1, atol=0.04)


@pytest.mark.parametrize(("kind", "rank", "peak"), [("phase_only", 31, 1), ("sparse", 36, 6)])
def test_what_training_can_identify_and_its_peak_power(rng, kind, rank, peak):
    (inputs,) = TRAININGS[kind]().draw(rng, 1, 42, 6)
    assert np.linalg.matrix_rank(pack(inputs[:, :, None] * inputs[:, None, :].conj())) == rank
    assert np.max(abs(inputs) ** 2) == pytest.approx(peak)


def test_sparse_training_lights_one_or_two_modes(rng):
    assert set(np.count_nonzero(Sparse().draw(rng, 1, 250, 5)[0], axis=1)) == {1, 2}
