"""What `configure` returns."""

from dataclasses import dataclass
from math import inf, log10, sqrt
from typing import TYPE_CHECKING

import numpy as np

from mdmsim.array_types import Real
from mdmsim.link.compensation.mesh import Chip

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEVIATION_PER_MEDIAN = 1.4826  # A Gaussian's deviation over the median of its absolute values.
_CLEAR_OF_THE_NOISE_DB = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Configuration:
    """The setting that `configure` has found for your chip, and all that it has read.

    Attributes:
        phases: The setting (D²,) in rad, at which the chip is left.
        crosstalk_db: The share of the power that reached the wrong detectors in one last reading of that setting. It
            is never given as less than `noise_floor_db`.
        noise_floor_db: The noise of that share. If `crosstalk_db` is within 3 dB of it, the chip may well be better
            than one reading can show, and only a longer average can tell.
        settings: The list of all the settings (D²,) that your functions were given. The last is `phases`.
        readings: The list of what they returned for each, in your unit: (D, D) from `read`, or (K, D) from `monitors`.
        chip: The `Chip` with the errors that the setup has learnt, if any. `chip.save(file)` keeps it.

    >>> import mdmsim
    >>> hardware = mdmsim.Mesh().draw(np.random.default_rng(0), 1, 2)
    >>> def read(phases):
    ...     return abs(hardware.matrices(phases[None])[0] @ [[0.6, 0.8], [-0.8, 0.6]]) ** 2
    >>> found = mdmsim.configure(read, modes=2, progress=False)
    >>> len(found.settings), found.readings[-1].round(3).tolist()
    (9, [[1.0, 0.0], [0.0, 1.0]])
    """

    phases: Real
    crosstalk_db: float
    noise_floor_db: float
    settings: list[Real]
    readings: list[Real]
    chip: Chip
    _from_monitors: list[bool]  # For each of the readings.

    def __repr__(self) -> str:
        return f"Configuration({self.summary})"

    @property
    def summary(self) -> str:
        """The result in a sentence or two."""
        tried = len(self.settings) - 1
        text = f"After {tried:,} {'setting' if tried == 1 else 'settings'}, the crosstalk "
        if self.crosstalk_db < self.noise_floor_db + _CLEAR_OF_THE_NOISE_DB:
            return text + f"is lost in the noise of one reading, which is {self.noise_floor_db:.1f} dB."
        return text + f"is {self.crosstalk_db:.1f} dB."

    def plot(self) -> "Figure":
        """Return a matplotlib Figure of the crosstalk at each setting, and of the last reading.

        Its `show()` shows it, as a notebook does, and its `savefig()` saves it.
        """
        from mdmsim.configuring.drawing import draw  # matplotlib is slow to import.

        crosstalks_db = {}
        for number, (powers, from_monitors) in enumerate(zip(self.readings, self._from_monitors, strict=True), start=1):
            if not from_monitors:
                crosstalks_db[number], _ = measured_crosstalk(powers)
        return draw(crosstalks_db, self.readings[-1], self.noise_floor_db, self.summary)


def measured_crosstalk(powers: Real) -> tuple[float, float]:
    """Return the share of the powers (D, D) that lies off the diagonal, and the deviation of its noise, both in dB.

    The scatter of those powers shows the noise. A share below it, which may even be negative, is raised to it.
    """
    strays = powers[~np.eye(len(powers), dtype=bool)]
    deviation = _DEVIATION_PER_MEDIAN * np.median(abs(strays - np.median(strays)))
    noise = max(deviation * sqrt(len(strays)), -strays.sum())
    total = powers.sum()
    if total <= noise:  # Nothing but noise was read.
        return 0.0, 0.0
    return _in_db(max(strays.sum(), noise) / total), _in_db(noise / total)


def _in_db(share: float) -> float:
    return 10 * log10(share) if share > 0 else -inf
