"""A user's functions as the device behind a bench: their readings are checked, kept and brought to the bench's unit."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdmsim.array_types import Real
from mdmsim.errors import BadResult, InputError
from mdmsim.link.control.setup.bench import POWER

Reader = Callable[[Real], ArrayLike]

# Whatever a mesh is set to, all inputs together light each detector about equally, and each input brings about the
# same power to all detectors together. One that has less than this share of the brightest is dark.
_DARK = 0.03
_READINGS_TO_JUDGE_BY = 3


class UserDevice:
    """One real chip. `settings` and `readings` keep all that the user's functions were given and have returned."""

    def __init__(
        self, read: Reader, monitors: Reader | None, modes: int, backwards: bool, on_reading: Callable[[], None]
    ) -> None:
        """Wrap the user's functions that read the detectors and, if there are any, the monitors."""
        self.settings: list[Real] = []
        self.readings: list[Real] = []
        self.from_monitors: list[bool] = []
        self._backwards = backwards
        self._on_reading = on_reading
        self._detectors = _Instrument(read, "read", "detector", (modes, modes))
        self._monitors = None
        if monitors is not None:
            self._monitors = _Instrument(monitors, "monitors", "monitor", (modes * (modes - 1) // 2, modes))

    def read(self, phases: Real) -> Real:
        powers = self._take(self._detectors, phases)
        return (powers.T if self._backwards else powers)[None]

    def read_monitors(self, phases: Real) -> Real:
        if self._monitors is None:
            raise InputError("This setup reads the monitors. Add monitors=your_function to the call of configure().")
        return self._take(self._monitors, phases)[None]

    def _take(self, instrument: "_Instrument", phases: Real) -> Real:
        """Return the instrument's powers for the setting `phases` (1, D²), in the bench's unit."""
        if not np.isfinite(phases).all():
            raise BadResult("The setup asked for phases that are NaN or infinite. They were not sent to the chip.")
        # The user's function gets a copy, since it may change its argument.
        powers = instrument.as_powers(instrument.function(phases[0].copy()))
        self.settings.append(phases[0].copy())
        self.readings.append(powers)
        self.from_monitors.append(instrument is self._monitors)
        self._on_reading()
        return instrument.accepted(powers, number=len(self.readings))


class _Instrument:
    """A user's `function` with the argument's `name`. It returns powers of a `shape`, with a row for each `sensor`."""

    def __init__(self, function: Reader, name: str, sensor: str, shape: tuple[int, int]) -> None:
        self.function = function
        self._name = name
        self._sensor = sensor
        self._shape = shape
        self._unit = 1.0
        self._count = 0
        self._total = np.zeros(shape)

    def as_powers(self, returned: Any) -> Real:
        """Return a copy of what the function has returned, as real numbers of the right shape."""
        wanted = f"powers of the shape {self._shape}, with a row for each {self._sensor} and a column for each input"
        try:
            array = np.ma.asarray(returned)
        except ValueError:  # Its rows have unequal lengths.
            array = np.ma.asarray(None)
        if array.dtype.kind == "c":
            raise BadResult(f"{self._name}() returned complex numbers. Return powers, such as abs(fields) ** 2.")
        if array.dtype.kind not in "iuf":
            raise BadResult(f"{self._name}() must return {wanted}, but it returned {returned!r:.60}.")
        if array.shape != self._shape:
            raise BadResult(f"{self._name}() must return {wanted}, but it returned the shape {array.shape}.")
        return np.array(np.ma.filled(array.astype(float), np.nan), float, order="C")

    def accepted(self, powers: Real, number: int) -> Real:
        """Check the powers of reading `number`, and return them in the bench's unit, which the first reading fixes."""
        if not np.isfinite(powers).all():
            row, column = np.argwhere(~np.isfinite(powers))[0]
            raise BadResult(
                f"Reading {number} from {self._name}() holds {powers[row, column]} for {self._sensor} {row} and input "
                f"{column} (counted from 0). Every power must be a finite number."
            )
        self._count += 1
        self._total += powers
        if self._count == 1:
            self._check_for_light(powers)
            self._unit = powers.sum(axis=1).mean() / POWER
        if self._count >= _READINGS_TO_JUDGE_BY:
            self._check_for_darkness(self._sensor, "row", self._total.sum(axis=1))
            if self._sensor == "detector":  # Some inputs may never reach a monitor.
                self._check_for_darkness("input", "column", self._total.sum(axis=0))
        return powers / self._unit

    def _check_for_light(self, powers: Real) -> None:
        if powers.sum() <= 0:
            raise BadResult(
                f"The {self._sensor}s are dark: the first powers from {self._name}() add up to {powers.sum():.3g}. "
                "Check that the light is on, and return linear powers, not dB or dBm."
            )

    def _check_for_darkness(self, noun: str, line: str, totals: Real) -> None:
        darkest = int(totals.argmin())
        if totals[darkest] <= _DARK * totals.max():
            raise BadResult(
                f"The {noun} of {line} {darkest} (counted from 0) is dark: in {self._count} readings from "
                f"{self._name}() it had under {100 * _DARK:.0f} % of the light of the brightest. Check its "
                "connection, and that its powers have the same unit as the others."
            )
