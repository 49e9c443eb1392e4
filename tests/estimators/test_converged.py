"""`iterations: converged`."""

import pytest
from pydantic import ValidationError

from mdmsim.estimators.admm import Admm
from mdmsim.parameters import explain


@pytest.mark.parametrize(("given", "meant"), [("Converged", "converged"), ("1e3", 1000), (1e3, 1000), ("7", 7)])
def test_iterations_are_a_count_or_the_word(given, meant):
    solver = Admm(iterations=given)
    assert repr(solver.model_dump()["iterations"]) == repr(meant)
    assert solver.stop == (0 if meant == "converged" else meant)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0, "should be greater than or equal to 1, not 0"),
        (True, "true or false makes no sense here; give a number or a name"),
        (2.5, "should be a valid integer, not 2.5"),
        (None, "is empty; give a value or remove the key"),
        ("convergd", "should be a whole number or the word converged, not 'convergd'"),
    ],
)
def test_bad_iterations_are_explained(given, message):
    with pytest.raises(ValidationError) as caught:
        Admm(iterations=given)
    assert explain(Admm, caught.value) == ("iterations", message)
