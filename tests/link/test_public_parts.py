"""The public parts of the link, as a user calls them outside a run."""

import numpy as np
import pytest

import mdmsim

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mdmsim.Haar(mdl=1), "Haar: mdl: There is no such key; did you mean 'mdl_db'"),
        (lambda: mdmsim.Mesh(loss_db=-1), "Mesh: loss_db: The value must be at least 0, but you gave -1"),
        (lambda: mdmsim.Fibre(), "Fibre: length_km: This key is missing"),
        (lambda: mdmsim.Drift(10), "Drift takes its parameters by name: coherence_time_ms"),
        (lambda: mdmsim.Haar().draw(0, 2, 2), "rng must be a generator"),
        (lambda: mdmsim.Mesh().draw(RNG, 0, 2), "trials must be a whole number of at least 1"),
        (lambda: mdmsim.Haar(groups=[1, 2]).draw(RNG, 1, 2), "hold 3 modes"),
    ],
)
def test_a_part_refuses_bad_arguments_in_a_sentence(call, message):
    with pytest.raises(mdmsim.InputError, match=message):
        call()


def test_the_parts_give_the_ber_of_a_run_on_a_lossy_fibre_and_an_imperfect_chip(rng):
    channel, mesh = {"mdl_db": 1}, {"splitter_error_rad": 0.02, "heater_slope_error": 0.01, "shifters": "one_arm"}
    link = {"modes": 3, "snr_db": 13, "modulation": "pam4", "compensation": "optical_precoder"}
    (row,) = mdmsim.run(link | {"channel": channel, "mesh": mesh, "estimators": "perfect", "trials": 4000}).ber

    fibres = mdmsim.Haar(**channel).draw(rng, 4000, 3)
    left, _, right = np.linalg.svd(fibres)
    chip = mdmsim.Mesh(**mesh).draw(rng, 4000, 3)
    end_to_end = fibres @ chip.matrices(chip.program((left @ right).conj().mT))
    assert mdmsim.crosstalk_db(end_to_end) == pytest.approx(row["crosstalk_db"], abs=0.15)
    assert mdmsim.ber(end_to_end, 13, modulation="pam4").mean() == pytest.approx(row["ber"], rel=0.01)
