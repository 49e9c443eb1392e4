import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_limits

from mdmsim import registry
from mdmsim.cli import main
from mdmsim.sweep import tasks

PUBLISHED_DATA = {
    "fibre": "TM_modes_5.05.npz and TM_modes_5.08.npz from github.com/wavefrontshaping/article_MMF_disorder",
    "diffuser": "matMeas.mat and X_16f_64d_20N.mat from github.com/jysru/pim_methods",
    "matlab": "array.mat and complex.mat of each version, as array_v7.3.mat and so on, from github.com/JuliaIO/MAT.jl",
}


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
def measured_data():
    """Gives the folder of one set of `PUBLISHED_DATA`, which lies in the folder MDMSIM_DATA, or skips the test."""

    def folder_of(name):
        root = os.environ.get("MDMSIM_DATA")
        if not root or not Path(root, name).is_dir():
            pytest.skip(f"Set MDMSIM_DATA to a folder whose subfolder {name}/ holds {PUBLISHED_DATA[name]}")
        return Path(root, name).resolve()

    return folder_of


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
    monkeypatch.setattr("mdmsim.report.folder.write_plots", lambda *_: [])


@pytest.fixture
def computed(monkeypatch):
    """The (point, block number) pairs that are computed in this process."""
    seen, real = [], tasks.run_block

    def spy(points, index, count):
        seen.extend((point, index) for point in points)
        return real(points, index, count)

    monkeypatch.setattr(tasks, "run_block", spy)
    return seen


@pytest.fixture
def start(tmp_path):
    """Starts `python -m ...`, on POSIX in a process group of its own. It and its children end with the test."""
    started = []

    def launch(*arguments, cwd=tmp_path, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        command = [sys.executable, "-m", *map(str, arguments)]
        if os.name == "posix":
            options["start_new_session"] = True
        started.append(psutil.Popen(command, cwd=cwd, text=True, **options))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.communicate()


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait
