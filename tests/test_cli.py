import gzip
import re
import subprocess
import sys

import numpy as np
import pytest

from mdmsim.bundled import bundled_configs
from mdmsim.estimators.registry import ESTIMATORS
from tests.oracles import gaussian, row_error


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mdmsim", "--help"], capture_output=True, text=True
    )
    assert "figures" in done.stdout
    assert "mdmsim.cli" in done.stderr
    assert not re.search("numba|matplotlib|numpy", done.stderr)


def test_a_first_run_imports_no_library_that_it_does_not_use(tmp_path):
    command = ["-m", "mdmsim", "run", "quickstart", "--set", "trials=1", "--set", "estimators=admm", "--out", tmp_path]
    done = subprocess.run([sys.executable, "-X", "importtime", *command], capture_output=True, text=True, check=True)
    assert "mdmsim.report.plots.catalogue" in done.stderr
    assert not re.findall(r"scipy\.(?:interpolate|optimize|stats|io)\b|h5py|tifffile|distributed|pyplot", done.stderr)


def test_results_go_to_standard_output_and_progress_to_standard_error(cli, tmp_path, no_plots):
    code, table, progress = cli("run", "quickstart", "--set", "trials=8", "--workers", 1)
    assert (code, "penalty_db at 0.001" in table, "39/39 points" in progress) == (0, True, True)
    assert cli("run", "quickstart", "--set", "trials=8", "--quiet") == (0, table, "")
    before = (tmp_path / "runs/quickstart/ber.csv").read_bytes()
    (tmp_path / "runs/quickstart/ber.csv").unlink()
    assert cli("report", "runs/quickstart") == (0, table, "")
    assert (tmp_path / "runs/quickstart/ber.csv").read_bytes() == before


def test_a_dry_run_lists_the_points_and_writes_nothing(cli, tmp_path):
    code, text, _ = cli("run", "fig6", "--dry-run", "--set", "trials={precision: 0.01, max: 1000000}")
    assert (code, text.count("optical_equalizer"), list(tmp_path.iterdir())) == (0, 4 * 7, [])
    assert re.search(r"Estimated time: \d+ \w+ to .*\nEstimated memory: [\d.]+ GiB", text)


def test_list_names_everything(cli):
    code, text, _ = cli("list")
    assert code == 0
    assert {*ESTIMATORS.built_in, *bundled_configs(), "perfect", "haar", "measured"} <= set(text.split())


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ADMM", ["estimators: admm", "iterations (default: 5; a number or converged)", "(20)"]),
        ("channel", ["default: haar", "fibre", "length_km (required"]),
        ("mesh", ["phase_bits (default: unset", "# mdmsim run mesh"]),
        ("target_ber", ["default: [0.001, 0.0001]", "penalties are read"]),
        ("trials", ["default: 256", "trials.precision"]),
        ("channel.mdl_db", ["of haar, fibre (default: 0;"]),
        ("quickstart", ["snr_db: {start: 8"]),
    ],
)
def test_list_explains_a_name(cli, name, shown):
    code, text, _ = cli("list", name)
    assert (code, [part for part in shown if part not in text]) == (0, [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["list", "nestorov"], "did you mean 'nesterov'"),
        (["list", "???"], "`mdmsim list` shows all"),
        (["run", "overnite"], "did you mean 'overnight'"),
        (["run", "gone.yaml"], "gone.yaml: There is no such file"),
        (["run", "."], "is a folder"),
        (["run", "quickstart", "--workers", 0], "workers must be"),
        (["run", "quickstart", "--out", __file__], "a file is in the way"),
        (["run", "quickstart", "--plugin", "gone.py"], "gone.py: The file cannot be read"),
        (["report", "nowhere"], "no run.sqlite"),
        (["estimate", "--inputs", "x.npy", "--intensities", "d.npy", "--out", "H.npy"], "x.npy"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(cli, tmp_path, arguments, message):
    code, out, said = cli(*arguments)
    assert (code, out, said.count("\n"), message in said, list(tmp_path.iterdir())) == (2, "", 1, True, [])


def test_estimate_from_the_command_line(cli, rng):
    matrix, phases = gaussian(rng, 5, 4), rng.uniform(0, 2 * np.pi, (120, 4))
    np.savez("bench.npz", A=phases, B=abs(np.exp(1j * phases) @ matrix.T) ** 2)
    code, _, _ = cli(
        "estimate", "--inputs", "bench.npz:A", "--inputs-are-phases", "--intensities", "bench.npz:B", "--out", "H.npy"
    )
    assert code == 0
    assert row_error(np.load("H.npy"), matrix).max() < 1e-6


LOGGING_PLUGIN = """
import gzip, mdmsim
LOG, PACKED = open("log.txt", "w"), gzip.open("log.gz", "wt")
LOG.write("loaded")
PACKED.write("loaded")

@mdmsim.register("logging")
class Logging(mdmsim.Estimator):
    def estimate(self, inputs, intensities):
        LOG.write("called")
"""


def test_a_plugins_open_files_are_written_at_the_exit(tmp_path):
    (tmp_path / "mine.py").write_text(LOGGING_PLUGIN)
    command = [sys.executable, "-m", "mdmsim", "list", "logging", "--plugin", "mine.py"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert (tmp_path / "log.txt").read_text() == "loaded"
    assert gzip.decompress((tmp_path / "log.gz").read_bytes()) == b"loaded"
