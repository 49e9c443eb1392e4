import numpy as np
import pytest

import mdmsim
from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.registry import ESTIMATORS
from mdmsim.link.control.refinement import DecisionDirected
from mdmsim.link.control.retrieval import Retrieval
from mdmsim.link.receiver.detectors import Detectors
from mdmsim.link.transmitter.modulation import Ook
from tests.oracles import link


def test_phased_refinement_removes_the_crosstalk_in_quadrature():
    config = {"snr_db": 11, "modes": 4, "training": {"length": 24}, "estimators": "unitary_ml", "trials": 32}
    real, phased = mdmsim.run(config | {"refinement": {"phased": [False, True]}}).ber
    assert phased["crosstalk_db"] < real["crosstalk_db"] - 5


@pytest.mark.filterwarnings("ignore:.*(has not converged|A few trials dominate)")
@pytest.mark.parametrize("kind", ESTIMATORS.built_in)
def test_refinement_helps_any_estimator_at_both_precoders(kind):
    config = {"snr_db": 11, "modes": 3, "training": {"length": 24}, "estimators": [kind], "trials": 32}
    sweep = {"compensation": ["digital_precoder", "optical_precoder"], "refinement": ["none", "decision_directed"]}
    rows = mdmsim.run(config | sweep).ber
    for plain, refined in (rows[:2], rows[2:]):
        assert refined["ber_ideal"] < refined["ber"] < plain["ber"]
        assert refined["crosstalk_db"] < plain["crosstalk_db"] - 1


def test_refinement_learns_from_its_own_decisions_alone(rng):
    """With two detectors swapped it decides the wrong streams, and has no way to notice."""
    channels, inputs, intensities = link(rng, 1, 3, 30, sigma=0.05)
    swapped, sent = channels[:, [1, 0, 2]], []

    def send(estimates, symbols):
        precoders, amplitudes = np.linalg.inv(swapped), Ook().amplitudes
        sent.append(symbols)
        readings = abs(rng.choice(amplitudes, (1, symbols, 3)) @ (channels @ precoders).swapaxes(1, 2)) ** 2
        return amplitudes[Ook().decide(readings)] @ precoders.swapaxes(1, 2), readings

    retrieval = Retrieval(Admm(), Detectors([slice(0, 3)]))
    refined = DecisionDirected(symbols=1001).refine(retrieval, swapped, inputs[:, :0], intensities[:, :0], send)
    assert sent == [250, 250, 250, 251]
    np.testing.assert_allclose(refined, swapped, atol=1e-6)


def test_under_drift_the_stale_training_gives_way_to_what_the_data_have_shown():
    """Phased data at a high SNR show all of the channel. Only a long, old training could hold the estimate back, and
    by the last slot it would hold it half of the fibre's whole way behind."""
    config = {"snr_db": 30, "modes": 3, "training": {"length": 400}, "compensation": "optical_precoder", "trials": 8}
    config |= {"estimators": "unitary_ml", "drift": {"coherence_time_ms": 100, "update_interval_ms": 3, "steps": 30}}
    transfers = mdmsim.simulate(config | {"refinement": {"symbols": 400, "rounds": 1, "phased": True}}).end_to_end
    crosstalk = 1 - np.mean(abs(transfers[:, 15:].diagonal(0, 2, 3)) ** 2)
    slot = 2 / 3 * 2 * 0.1 / 100  # the crosstalk that one slot adds
    # Each refit halves the error, which leaves 1/3 of a slot's drift; half a slot passes before the BER is taken.
    assert crosstalk == pytest.approx((1 / 3 + 1 / 2) * slot, rel=0.25)


@pytest.mark.parametrize("kind", ["unitary_ml", "maximum_likelihood"])
def test_refinement_knows_the_loss_of_its_mesh(kind):
    """With next to no noise it must end where the true channel does, and not take the mesh's loss for the fibre's."""
    config = {"snr_db": 80, "modes": 4, "training": {"length": 40}, "compensation": "optical_precoder", "trials": 8}
    config |= {"mesh": {"loss_db": 0.5, "layout": "triangular"}, "refinement": "decision_directed"}
    refined, true = (mdmsim.simulate(config | {"estimators": own}).end_to_end for own in (kind, "perfect"))
    np.testing.assert_allclose(abs(refined), abs(true), atol=1e-3)


def test_refinement_is_refused_where_the_fibre_would_move_while_its_mesh_settles():
    config = {"snr_db": 11, "compensation": "optical_precoder", "refinement": "decision_directed", "trials": 1}
    with pytest.raises(mdmsim.InputError, match=r"refinement: .*take no time.*Remove mesh.settling_us"):
        mdmsim.run(config | {"mesh": {"settling_us": 10}, "drift": {"coherence_time_ms": 10}})
