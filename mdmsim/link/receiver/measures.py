"""`mdmsim.ber` and `mdmsim.crosstalk_db`: how good a link with given end-to-end matrices is."""

from collections.abc import Mapping, Sequence
from math import inf, log10
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import ValidationError

from mdmsim.array_types import Complex, Real
from mdmsim.errors import InputError, suggest
from mdmsim.link.receiver.ber import Analytic, crosstalk
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.receiver import Receiver, Threshold
from mdmsim.link.stage import Stage, check_generator
from mdmsim.link.transmitter.lasers import DetunedLasers, SeparateLasers, SharedLaser
from mdmsim.link.transmitter.modulation import Ook, Pam4
from mdmsim.link.transmitter.transmitter import Transmitter
from mdmsim.parameters import explain

_Kind = TypeVar("_Kind", bound=Stage)
_HIGHEST_SNR_DB = 300


def ber(
    end_to_end: Complex,
    snr_db: float,
    *,
    modulation: str | Mapping[str, Any] = "ook",
    lasers: str | Mapping[str, Any] = "shared",
    threshold: Threshold = "mean",
    shot_noise: float = 0.0,
    rng: np.random.Generator | None = None,
) -> Real:
    """Return the bit-error ratio of data that pass through given matrices to square-law detectors.

    It is the `analytic` tally of a run: the Gaussian tail of the noise, averaged over the data patterns.

    Args:
        end_to_end: The matrices (B, D, D) from the data to the detectors: H W for a precoder, or W H for an equalizer.
            Any further leading axes, as for time, are kept.
        snr_db: The paper's SNR (28), for a mode with a power gain of 1.
        modulation: As in a config, such as "pam4" or {"kind": "ook", "extinction_db": 10}.
        lasers: As in a config: "shared", "separate" or "detuned".
        threshold: "mean" follows each detector's mean intensity, and "optimal" gives the fewest errors.
        shot_noise: The variance of the shot noise over that of the thermal noise, at the mean power of a mode.
        rng: The generator for a sample of the data patterns, if there are over 1,024. By default it has the seed 0.

    Returns:
        The BER (B,) of each matrix.

    >>> ber(np.eye(6)[None], snr_db=9.8).round(5).tolist()
    [0.001]
    """
    matrices = _checked_matrices(end_to_end, "ber")
    if not _is_number(snr_db) or not abs(snr_db) <= _HIGHEST_SNR_DB:
        raise InputError(
            f"snr_db must be one number from -{_HIGHEST_SNR_DB} to {_HIGHEST_SNR_DB}, but you gave {snr_db!r:.40}. "
            "Call ber() once for each SNR."
        )
    if not _is_number(shot_noise) or not 0 <= shot_noise < inf:
        raise InputError(f"shot_noise must be a finite number of at least 0, but you gave {shot_noise!r:.40}.")
    if threshold not in get_args(Threshold):
        raise InputError(f"threshold must be 'mean' or 'optimal', but you gave {threshold!r:.40}.")
    if rng is not None:
        check_generator(rng)
    transmitter = Transmitter(
        _stage("modulation", modulation, [Ook, Pam4]),
        _stage("lasers", lasers, [SharedLaser, SeparateLasers, DetunedLasers]),
    )
    if transmitter.lasers.rin_db_per_hz is not None:
        raise InputError("rin_db_per_hz needs the bandwidth of a receiver, which ber() lacks. Use mdmsim.run().")
    receiver = Receiver(Noise(float(snr_db), float(shot_noise)), threshold)
    one_slot_each = matrices.reshape(-1, 1, *matrices.shape[-2:])
    errors = Analytic().measure(lambda: rng or np.random.default_rng(0), one_slot_each, transmitter, receiver)
    return errors.rates.reshape(matrices.shape[:-2])


def crosstalk_db(end_to_end: Complex) -> float:
    """Return the share of the power that reaches the wrong detectors, in dB, as in the column `crosstalk_db`.

    Args:
        end_to_end: The matrices (B, D, D) from the data to the detectors, or one matrix (D, D).

    Returns:
        The mean of the matrices' shares, in dB.

    >>> round(crosstalk_db(np.array([[1, 0.1], [-0.1, 1]])), 2)
    -20.04
    """
    matrices = _checked_matrices(end_to_end, "crosstalk_db")
    # Dividing by the largest entry keeps the squares in range, whatever the units are.
    share = crosstalk(matrices / (abs(matrices).max() or 1.0))
    return 10 * log10(share) if share else -inf


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating)


def _checked_matrices(end_to_end: Complex, function: str) -> Complex:
    """Return a user's square matrices as a new complex array, or raise an error that names their `function`."""
    try:
        are_numbers = np.asarray(end_to_end).dtype.kind in "biufc"
    except ValueError:  # The rows differ in length.
        are_numbers = False
    if not are_numbers:
        raise InputError(f"{function}() takes an array of numbers, but got {end_to_end!r:.40}.")
    matrices = np.array(end_to_end, complex, order="C")
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise InputError(f"{function}() takes square matrices (B, D, D), but got the shape {matrices.shape}.")
    if not np.isfinite(matrices).all():
        raise InputError(f"The matrices for {function}() hold NaN or infinity. Leave those trials out.")
    return matrices


def _stage(key: str, entry: str | Mapping[str, Any], kinds: Sequence[type[_Kind]]) -> _Kind:
    """Return the stage that a config's entry names: a kind, or a mapping with a kind and its parameters."""
    settings = dict(entry) if isinstance(entry, Mapping) else {"kind": entry}
    name = str(settings.pop("kind", kinds[0].kind)).lower()
    by_name = {kind.kind: kind for kind in kinds}
    if name not in by_name:
        raise InputError(f"{key}: There is no kind '{name}'; {suggest(name, list(by_name))}")
    try:
        return by_name[name](**settings)
    except ValidationError as error:
        parameter, reason = explain(by_name[name], error)
        raise InputError(f"{key}.{parameter}: {reason}") from None
