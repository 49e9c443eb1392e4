"""The tracker as an object that a script calls with the symbols and readings of a real or simulated link."""

import warnings
from collections.abc import Sequence
from math import inf, log2, sqrt
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.errors import InputError, ModelWarning
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.jit.tuples import Held, borrowed, hold
from mdmsim.link.channel.drift import Drift
from mdmsim.link.compensation.architectures import Compensation, DigitalPrecoder, OpticalEqualizer, OpticalPrecoder
from mdmsim.link.control.tracking.batch import new_batch
from mdmsim.link.control.tracking.design import LoopDesign, averaged_updates
from mdmsim.link.control.tracking.update import new_state, update

_COMPENSATIONS = {kind.kind: kind for kind in (OpticalPrecoder, OpticalEqualizer, DigitalPrecoder)}
_FOURTH_MOMENT = 2.0  # This is the mean of |x|⁴ for on-off keying. No other modulation has more.
_LONGEST_DELAY = 10_000  # In updates.
_TOO_MANY_REAL_SYMBOLS = 20  # So many random phases are all real once in a million times.
_LARGEST_VALUE = 1e30  # In units of the first update's mean. Larger values could overflow in the filters.

# What the kernel says of a batch.
_ACCEPTED, _BAD_SYMBOL, _BAD_READING, _DARK_DETECTOR = range(4)


class Tracker:
    """Keeps a precoder or an equalizer W up to date while the fibre moves, from known symbols and their readings.

    It is the code that a config's `tracking` runs, and knows nothing of the fibre or the chip. It measures the
    detectors' gains and noise itself. docs/tracking.md gives the method.

    Args:
        W: The matrix (D, D) that is in use now, and that roughly undoes the fibre H. For an equalizer, the diagonal
            of W H must start with about one common phase.
        coherence_time_ms: The fibre's coherence time, as in `Drift`. A guess within a factor of 3 will do.
        interval_ms: The time from one update to the next.
        smoothness_ms: The fibre's smoothness, as in `Drift`. At 0 the tracker predicts no motion.
        delay_ms: The time from the end of an update's interval until its W is in use.
        compensation: "optical_precoder", "optical_equalizer" or "digital_precoder". The optical ones are only rotated.
            The digital one undoes loss too, and keeps the sum of |W|².
        groups: The sizes of the mode groups, if each has a mesh of its own. W is then corrected within each.
        crosstalk_db: About the crosstalk that W leaves at the start. It decides how bold the first corrections are.

    Left alone, this fibre would reach a crosstalk of −12 dB in 2 ms:

    >>> import mdmsim
    >>> rng = np.random.default_rng(0)
    >>> start = mdmsim.Haar().draw(rng, 1, 6)
    >>> moving = mdmsim.Drift(coherence_time_ms=10, smoothness_ms=5).evolve(rng, start, 0.02 * np.arange(100))
    >>> W = np.linalg.inv(start[0])
    >>> tracker = mdmsim.Tracker(W, coherence_time_ms=10, smoothness_ms=5, interval_ms=0.02)
    >>> for H in moving[0]:
    ...     sent = rng.choice([1, 1j, -1, -1j], (40, 6))
    ...     readings = abs(sent @ (H @ W).T) ** 2 + rng.normal(0, 0.1, (40, 6))
    ...     W = tracker.update(sent, readings)
    >>> bool(mdmsim.crosstalk_db((H @ W)[None]) < -33)
    True
    """

    def __init__(
        self,
        W: Complex,
        *,
        coherence_time_ms: float,
        interval_ms: float,
        smoothness_ms: float = 0.0,
        delay_ms: float = 0.0,
        compensation: str = "optical_precoder",
        groups: Sequence[int] | None = None,
        crosstalk_db: float = -25.0,
    ) -> None:
        """Check the arguments, which the class describes, and start the filter at `W`."""
        start = _checked_compensator(W)
        kind = _checked_compensation(compensation)
        self._modes = len(start)
        group_slices = _checked_groups(groups, self._modes)
        _require_within("coherence_time_ms", coherence_time_ms, 1e-12, inf)
        _require_within("interval_ms", interval_ms, 1e-12, 1e12)
        _require_within("smoothness_ms", smoothness_ms, 0, 1e12)
        _require_within("delay_ms", delay_ms, 0, _LONGEST_DELAY * interval_ms)
        _require_within("crosstalk_db", crosstalk_db, -300, 0)

        # The kernel works with a W of unit power, and the user's scale is put back on each result.
        self._amplitude = float(np.linalg.norm(start) / sqrt(self._modes))
        start = start / self._amplitude
        drift = Drift(coherence_time_ms=float(coherence_time_ms), smoothness_ms=float(smoothness_ms))
        self._design = LoopDesign.of(group_slices, drift, float(interval_ms))
        self._state = new_state(
            start,
            group_slices,
            unitary=kind.optical,
            at_receiver=kind.at_receiver,
            drifts=self._design.drifts(start, kind.at_receiver),
            start_variance=10 ** (crosstalk_db / 10) / max(self._modes - 1, 1),
            fourth_moment=_FOURTH_MOMENT,
            delay=float(delay_ms / interval_ms),
            memory=1,  # It depends on the length of a batch, and is set with the first.
        )
        self._scales: tuple[float, float] | None = None  # They bring the symbols and the readings to about unit power.
        self._shape: tuple[int, ...] | None = None  # The latest batch had this shape, and `_held` has room for it.
        self._held: Held | None = None

    def update(self, sent: Complex, readings: Real) -> Complex:
        """Return the next W (D, D), from the symbols of one interval and the intensities that they gave.

        Args:
            sent: M known symbols (M, D), as they enter the precoder, or else the fibre. They need random phases, such
                as those of {1, i, −1, −i}. They may be pilots, or decided data.
            readings: The intensities (M, D) at the D detectors.

        Each array may have any unit, as long as that stays the same. A refused update leaves the tracker as it was.
        """
        return self._take(sent, readings, correcting=True)

    def _take(self, sent: Complex, readings: Real, correcting: bool) -> Complex:
        """Pass a batch to the kernel. Unless it is `correcting`, that only measures the detectors' gains and noise."""
        sent = _checked_numbers("sent", sent, complex)
        readings = _checked_numbers("readings", readings, float)
        if sent.shape != self._shape or readings.shape != self._shape:
            self._allocate_batch(sent.shape, readings.shape)
        symbol_scale, reading_scale = self._scales or _first_scales(sent, readings)

        compensator = np.empty((self._modes, self._modes), complex)
        verdict = _update_from_arrays(
            self._held, sent, symbol_scale, readings, reading_scale, correcting, compensator, self._amplitude
        )
        if verdict != _ACCEPTED:
            raise InputError(_refusal(verdict, sent, readings))
        if self._scales is None and sent.any():
            self._scales = symbol_scale, reading_scale
        return compensator

    def _allocate_batch(self, sent_shape: tuple[int, ...], readings_shape: tuple[int, ...]) -> None:
        """Check the shapes of a batch, and allocate the kernel's arrays for batches of that length."""
        if len(sent_shape) != 2 or sent_shape[1] != self._modes or not sent_shape[0]:
            raise InputError(
                f"update() takes sent of the shape (M, {self._modes}), with a row for each of at least one symbol, "
                f"but got the shape {sent_shape}."
            )
        if readings_shape != sent_shape:
            raise InputError(
                f"update() takes readings of the same shape as sent, {sent_shape}, but got the shape {readings_shape}."
            )
        symbols = sent_shape[0]
        averages = self._state.averages._replace(memory=averaged_updates(symbols, self._design.speed))
        self._state = self._state._replace(averages=averages)
        self._held = hold((self._state, new_batch(self._modes, symbols)))
        self._shape = sent_shape

    def __getstate__(self) -> dict[str, Any]:
        """Leave the compiled code's pointer out of a copy or a pickle. The next update makes it again."""
        return vars(self) | {"_held": None, "_shape": None}


@kernel
def _update_from_arrays(
    held: Held,
    sent: Complex,
    symbol_scale: float,
    readings: Real,
    reading_scale: float,
    correcting: bool,
    compensator: Complex,
    amplitude: float,
) -> int:
    """Copy the arrays into the batch and check them, run `update`, and set `compensator` to `amplitude` times W."""
    state, batch = borrowed(held.contents)
    symbols, modes = sent.shape
    for mode in range(modes):
        lit = seen = False
        for index in range(symbols):
            real = sent[index, mode].real * symbol_scale
            imaginary = sent[index, mode].imag * symbol_scale
            reading = readings[index, mode] * reading_scale
            size = abs(real) + abs(imaginary)
            if not size < _LARGEST_VALUE:
                return _BAD_SYMBOL
            if not abs(reading) < _LARGEST_VALUE:
                return _BAD_READING
            lit |= size != 0
            seen |= reading != 0
            batch.symbols[mode, 0, index] = real
            batch.symbols[mode, 1, index] = imaginary
            batch.readings[mode, index] = reading
        if lit and not seen:
            return _DARK_DETECTOR

    update(state, batch, correcting)

    for row in range(modes):
        for column in range(modes):
            value = complex(amplitude * state.rows[row, 0, column], amplitude * state.rows[row, 1, column])
            if state.at_receiver:
                compensator[row, column] = value
            else:
                compensator[column, row] = value
    return _ACCEPTED


def _refusal(verdict: int, sent: Complex, readings: Real) -> str:
    if verdict == _DARK_DETECTOR:
        detector = np.flatnonzero(sent.any(axis=0) & ~readings.any(axis=0))[0]
        return f"Column {detector} of readings holds only zeros, although its mode was lit. Check that detector."
    name, values = ("sent", sent) if verdict == _BAD_SYMBOL else ("readings", readings)
    row, column = np.unravel_index(np.argmax(abs(values)), values.shape)  # NaN counts as the largest.
    return (
        f"{name}[{row}, {column}] is {values[row, column]:.3g}. update() takes finite numbers, in the same unit at "
        "every update."
    )


def _first_scales(sent: Complex, readings: Real) -> tuple[float, float]:
    """Return the factors that bring the symbols' mean power and the readings' mean size to about 1.

    The powers are scaled by powers of two, so that symbols at unit power stay exactly as they are.
    """
    if np.count_nonzero(sent) >= _TOO_MANY_REAL_SYMBOLS and not sent.imag.any():
        warnings.warn(
            "The sent symbols are all real, so their readings show only half of the crosstalk, and the tracker will "
            "lose the fibre. Give each symbol a random phase from {1, i, −1, −i}.",
            ModelWarning,
            stacklevel=4,
        )
    with np.errstate(all="ignore"):
        symbol_power = float(np.mean(abs(sent) ** 2))
        reading_size = float(np.mean(abs(readings)))
    return 1 / sqrt(_nearest_power_of_two(symbol_power)), 1 / _nearest_power_of_two(reading_size)


def _nearest_power_of_two(size: float) -> float:
    """Return 1 for a size that is zero or not finite."""
    if not 1e-300 < size < 1e300:
        return 1.0
    return 2.0 ** round(log2(size))


def _checked_numbers(name: str, values: Any, dtype: type) -> np.ndarray:
    """Return the values as the contiguous array that the kernel takes."""
    allowed_kinds = "biufc" if dtype is complex else "biuf"
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers, but its rows differ in length.") from None
    if array.dtype.kind == "c" and dtype is float:
        raise InputError(f"{name} must hold real intensities, but is complex. Did you swap it with sent?")
    if array.dtype.kind not in allowed_kinds:
        raise InputError(f"{name} must be an array of numbers, not {values!r:.40}.")
    return np.ascontiguousarray(array, dtype)


def _checked_compensator(values: Any) -> Complex:
    matrix = _checked_numbers("W", values, complex)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        remedy = " For the first of several trials, pass W[0]." if matrix.ndim == 3 else ""
        raise InputError(f"W must be one square matrix (D, D), but has the shape {matrix.shape}.{remedy}")
    if not abs(matrix).max() < 1e100:
        raise InputError("W holds NaN, infinity or a number above 1e100. Start from a matrix that undoes the fibre.")
    if abs(matrix).max() < 1e-100 or np.linalg.matrix_rank(matrix) < len(matrix):
        raise InputError("W is singular, so it cannot undo a fibre. Start from the result of a training or a setup.")
    return matrix


def _checked_compensation(name: Any) -> type[Compensation]:
    kind = _COMPENSATIONS.get(name.lower()) if isinstance(name, str) else None
    if kind is None:
        raise InputError(f"compensation must be one of {', '.join(_COMPENSATIONS)}, not {name!r:.40}.")
    return kind


def _checked_groups(groups: Any, modes: int) -> list[slice]:
    if groups is None:
        return [slice(0, modes)]
    sizes = list(groups) if np.iterable(groups) else []
    if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
        raise InputError(f"groups must be a list of the groups' sizes, such as [1, 2], not {groups!r:.40}.")
    if sum(sizes) != modes:
        raise InputError(f"The groups hold {sum(sizes)} modes, but W has {modes}.")
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - int(size), stop) for size, stop in zip(sizes, stops, strict=True)]


def _require_within(name: str, value: Any, lowest: float, highest: float) -> None:
    if isinstance(value, bool) or not isinstance(value, RealNumber) or not lowest <= float(value) <= highest:
        raise InputError(f"{name} must be a number from {lowest:g} to {highest:g}, not {value!r:.40}.")
