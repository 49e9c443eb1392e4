"""A simulator of direct-detection mode-division-multiplexed fibre links.

Only the names in `__all__` are public. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mdmsim.errors import InputError, ModelWarning, RunError

if TYPE_CHECKING:
    from mdmsim.config.parts import Channel, Precoder, Setup, Training
    from mdmsim.configuring.api import configure
    from mdmsim.configuring.result import Configuration
    from mdmsim.estimators import Estimator, estimate, register
    from mdmsim.lab.calibration import Calibration, calibrate
    from mdmsim.link.channel.drift import Drift
    from mdmsim.link.channel.fibre import Fibre
    from mdmsim.link.channel.matrices import Haar
    from mdmsim.link.compensation.mesh import Chip, Mesh
    from mdmsim.link.control.setup.bench import Bench
    from mdmsim.link.control.tracking.tracker import Tracker
    from mdmsim.link.receiver.measures import ber, crosstalk_db
    from mdmsim.report.folder import load
    from mdmsim.report.results import Results
    from mdmsim.runner import run
    from mdmsim.simulation import Simulation, simulate

__version__ = "0.4.0"
__all__ = [
    "Bench",
    "Calibration",
    "Channel",
    "Chip",
    "Configuration",
    "Drift",
    "Estimator",
    "Fibre",
    "Haar",
    "InputError",
    "Mesh",
    "ModelWarning",
    "Precoder",
    "Results",
    "RunError",
    "Setup",
    "Simulation",
    "Tracker",
    "Training",
    "ber",
    "calibrate",
    "configure",
    "crosstalk_db",
    "estimate",
    "load",
    "register",
    "run",
    "simulate",
]

# The module that holds each public name.
_MODULES = {
    "Bench": "link.control.setup.bench",
    "Calibration": "lab.calibration",
    "Channel": "config.parts",
    "Chip": "link.compensation.mesh",
    "Configuration": "configuring.result",
    "Drift": "link.channel.drift",
    "Estimator": "estimators",
    "Fibre": "link.channel.fibre",
    "Haar": "link.channel.matrices",
    "Mesh": "link.compensation.mesh",
    "Precoder": "config.parts",
    "Results": "report.results",
    "Setup": "config.parts",
    "Simulation": "simulation",
    "Tracker": "link.control.tracking.tracker",
    "Training": "config.parts",
    "ber": "link.receiver.measures",
    "calibrate": "lab.calibration",
    "configure": "configuring.api",
    "crosstalk_db": "link.receiver.measures",
    "estimate": "estimators",
    "load": "report.folder",
    "register": "estimators",
    "run": "runner",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mdmsim' has no attribute '{name}'")
    public = getattr(import_module(f"mdmsim.{_MODULES[name]}"), name)
    globals()[name] = public
    return public


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
