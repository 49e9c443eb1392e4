import warnings
from pathlib import Path

import numpy as np
import pytest

from mdmsim.errors import ModelWarning
from mdmsim.lab.command import estimate_command


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run on arrays or file names; gives the saved matrix and the warnings. Draws only on request."""
    monkeypatch.chdir(tmp_path)

    def run(inputs, intensities, out="H.npy", phases=False, estimator=None, iterations=None, draw=False, **options):
        specs = {"inputs": inputs, "intensities": intensities}
        for name, value in specs.items():
            if not isinstance(value, str):
                np.save(name, value)
                specs[name] = f"{name}.npy"
        with warnings.catch_warnings(record=True) as caught, monkeypatch.context() as patch:
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("always", ModelWarning)
            if not draw:
                patch.setattr("mdmsim.lab.command.as_png", lambda *_: b"")
            estimate_command(
                **specs, out=Path(out), estimator=estimator, iterations=iterations, inputs_are_phases=phases, **options
            )
        return np.load(out) if out.endswith(".npy") else None, "\n".join(str(warning.message) for warning in caught)

    return run
