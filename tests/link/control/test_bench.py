"""The built-in setups use only what `Bench` documents, and nothing that a real bench would not know."""

import re

import numpy as np
import pytest

import mdmsim
from mdmsim.link.control.setup.dithering import Dithering
from mdmsim.link.control.setup.probing import Probing
from mdmsim.link.control.setup.self_configuration import SelfConfiguration
from tests.link.control.benches import ENDS, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mdmsim.ModelWarning")

ATTRIBUTES = re.findall(r"^ {4,8}(\w+): ", mdmsim.Bench.__doc__.split("Attributes:")[1], re.MULTILINE)
DOCUMENTED = {*ATTRIBUTES, *mdmsim.Bench.__public__}
BUILT_IN = [Probing(), SelfConfiguration(), Dithering(settings=60)]


class Guarded:
    """A bench with its documented names alone, less the two that only a simulation knows, and with another unit."""

    def __init__(self, bench, unit):
        vars(self).update(_bench=bench, _unit=unit)

    def __getattr__(self, name):
        assert name in DOCUMENTED - {"sigma", "lossless"}
        found = getattr(self._bench, name)
        if name in ("read", "read_monitors"):
            return lambda phases: self._unit * found(phases)
        return found

    def __setattr__(self, name, value):
        assert name in ("known_chip", "misfits")
        setattr(self._bench, name, value)


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize("setup", BUILT_IN, ids=lambda setup: setup.kind)
def test_a_built_in_setup_finds_the_same_setting_on_a_guarded_bench_in_any_unit(setup, end):
    class OnGuardedBench(mdmsim.Setup):
        unit: float

        def configure(self, bench):
            return setup.configure(Guarded(bench, self.unit))

    link = {"modes": 3, "compensation": end, "estimators": "unitary_ml"}
    plain, *others = (simulate(OnGuardedBench(unit=unit), 4, **link).end_to_end for unit in (1, 1e-9, 3e4))
    for other in others:
        np.testing.assert_allclose(abs(other), abs(plain), atol=1e-4)


def test_every_public_name_of_a_bench_is_documented_and_a_simulation_tells_what_it_knows():
    benches = []

    class Looking(mdmsim.Setup):
        def configure(self, bench):
            benches.append(bench)
            return np.zeros((bench.trials, bench.modes**2))

    for mdl_db in (0, 1):
        simulate(Looking(), 1, channel={"mdl_db": mdl_db})
    assert {name for name in dir(benches[0]) if not name.startswith("_")} == DOCUMENTED
    assert [(bench.sigma, bench.lossless, bench.tried) for bench in benches] == [(0.01, True, 0), (0.01, False, 0)]
