"""Mutated files give a result or a clear error. MDMSIM_FUZZ=50 tries fifty times as many."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CASES = round(1000 * float(os.environ.get("MDMSIM_FUZZ") or 1))


@pytest.mark.parametrize("kind", ["table", "matlab"])
def test_no_traceback_crash_or_hang(tmp_path, kind):
    command = [sys.executable, Path(__file__).with_name("fuzzing.py"), kind, str(CASES), tmp_path]
    child = subprocess.run(command, capture_output=True, text=True, check=False)
    assert child.returncode == 0, f"the case is in {tmp_path}\n{child.stderr[-3000:]}"
    results, refusals = map(int, child.stdout.split())
    assert min(results, refusals) > CASES / 20
