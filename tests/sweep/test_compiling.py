"""A run says that it is compiling when it is, and only then."""

import subprocess
import sys

import numba
import pytest

import mdmsim
from mdmsim.kernels.jit.notice import announcing_compilation
from tests.sweep.slow_link import register_compiling

CONFIG = {"snr_db": [9, 10, 11], "modes": 2, "trials": 1}


@pytest.mark.parametrize(("workers", "progress"), [(1, True), (2, True), (1, False)])
def test_it_is_said_once_and_before_the_wait(capfd, workers, progress):
    register_compiling()
    mdmsim.run(CONFIG | {"estimators": ["compiling"]}, workers=workers, progress=progress)
    text = capfd.readouterr().err
    assert text.count("Compiling the kernels") == progress
    assert not progress or text.index("Compiling the kernels") < text.index("compiled")


def test_it_is_not_said_when_kernels_come_from_the_cache():
    code = f"import mdmsim; mdmsim.run({CONFIG}, workers=2, progress=True)"
    mdmsim.run(CONFIG)
    text = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert ("3/3 points" in text, "Compiling" in text) == (True, False)


def test_a_users_own_numba_code_is_not_announced():
    said = []
    with announcing_compilation(said.append):
        assert numba.njit(lambda: 1)() == 1
    assert said == []
