import os
import shutil
import subprocess
import sys
from pathlib import Path

import mdmsim

CODE = "import numpy as np; from mdmsim.kernels.matmul import rows_times as f; print(f(*np.ones((2, 1, 8, 8))).sum())"


def run_copy(folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    environment = inherited | {"PYTHONPATH": str(folder), "NUMBA_DEBUG_CACHE": "1"} | environment
    done = subprocess.run([sys.executable, "-c", CODE], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.stdout.endswith("512.0\n"), done.stderr
    return done.stdout


def copy_package(folder):
    shutil.copytree(Path(mdmsim.__file__).parent, folder / "mdmsim", ignore=shutil.ignore_patterns("__pycache__"))


def test_a_second_process_compiles_nothing(tmp_path):
    copy_package(tmp_path)
    assert "data saved" in run_copy(tmp_path)
    second = run_copy(tmp_path)
    assert "data loaded" in second
    assert "data saved" not in second


def test_runs_with_nowhere_to_keep_a_cache(tmp_path):
    # Files in the folders' places stop root too, which permissions would not.
    copy_package(tmp_path)
    for blocked in (tmp_path / "mdmsim/kernels/__pycache__", tmp_path / "home"):
        blocked.touch()
    home = str(tmp_path / "home")
    assert "data saved" not in run_copy(tmp_path, HOME=home, XDG_CACHE_HOME=home)
