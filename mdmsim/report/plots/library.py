"""The one module through which the package imports matplotlib.

matplotlib refuses to be imported if MPLBACKEND names a backend that is not installed, as it does under a notebook
of another environment. Files need no backend, so the variable is hidden for the import.
"""

import os
import sys
from contextlib import suppress

_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with suppress(ValueError):  # The caller's own pyplot still gets a backend that works.
        matplotlib.rcParams["backend"] = _backend

from matplotlib import cm, colormaps, colors, font_manager, rc_context, rcParams, rcParamsDefault, ticker  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.font_manager import FontProperties  # noqa: E402
from matplotlib.lines import Line2D  # noqa: E402
from matplotlib.text import Text  # noqa: E402
from matplotlib.transforms import offset_copy  # noqa: E402

__all__ = [
    "Axes",
    "Figure",
    "FontProperties",
    "Line2D",
    "Text",
    "cm",
    "colormaps",
    "colors",
    "font_manager",
    "offset_copy",
    "rcParams",
    "rcParamsDefault",
    "rc_context",
    "ticker",
]
