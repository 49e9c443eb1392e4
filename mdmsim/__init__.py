"""A simulator of direct-detection mode-division-multiplexed fibre links.

Only the names in `__all__` are public. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mdmsim.errors import InputError, ModelWarning, RunError

if TYPE_CHECKING:
    from mdmsim.config.parts import Channel, Precoder, Setup, Training
    from mdmsim.estimators import Estimator, estimate, register
    from mdmsim.lab.calibration import Calibration, calibrate
    from mdmsim.report.folder import load
    from mdmsim.report.results import Results
    from mdmsim.runner import run
    from mdmsim.simulation import Simulation, simulate

__version__ = "0.3.0"
__all__ = [
    "Calibration",
    "Channel",
    "Estimator",
    "InputError",
    "ModelWarning",
    "Precoder",
    "Results",
    "RunError",
    "Setup",
    "Simulation",
    "Training",
    "calibrate",
    "estimate",
    "load",
    "register",
    "run",
    "simulate",
]

_HOMES = {
    **dict.fromkeys(["Channel", "Precoder", "Setup", "Training"], "config.parts"),
    **dict.fromkeys(["Estimator", "estimate", "register"], "estimators"),
    **dict.fromkeys(["Simulation", "simulate"], "simulation"),
    **dict.fromkeys(["Calibration", "calibrate"], "lab.calibration"),
    "Results": "report.results",
    "load": "report.folder",
    "run": "runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mdmsim' has no attribute '{name}'")
    globals()[name] = found = getattr(import_module(f"mdmsim.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
