import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from mdmsim.cli import main
from mdmsim.estimators import registry


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def no_plugins_left_over(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture
def rng():
    return np.random.default_rng(2017)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and returns (exit code, standard output, standard error)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("mdmsim.report.plots.write_plots", lambda *_: [])
