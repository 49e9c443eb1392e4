"""The words that plots use for columns and their values."""

from collections.abc import Mapping, Sequence
from math import isclose, isfinite, pi
from typing import Any

from mdmsim.report.tables.records import RUN_COLUMNS

_AXIS_NAMES = {
    "snr_db": "SNR (dB)",
    "power_dbm": "Received power per mode (dBm)",
    "noise_pa_per_rthz": "Receiver's noise density (pA/√Hz)",
    "bandwidth_ghz": "Receiver's noise bandwidth (GHz)",
    "responsivity_a_per_w": "Responsivity (A/W)",
    "training_snr_db": "SNR in training (dB)",
    "modes": "Modes, D",
    "training_length": "Training length, N",
    "length_per_mode": "Training symbols per mode, N / D",
    "mdl_db": "Mode-dependent loss (dB)",
    "channel_crosstalk_db": "Crosstalk between groups (dB)",
    "extinction_db": "Extinction ratio (dB)",
    "shot_noise": "Shot over thermal noise variance",
    "phase_bits": "Phase resolution (bits)",
    "symbols_per_ms": "Tracked symbols per ms",
    "time_ms": "Time since training (ms)",
    "mesh_settings": "Mesh settings tried",
    "length_km": "Fibre length (km)",
    "ffe_taps": "Taps of the feed-forward equalizer",
    "heater_crosstalk": "Crosstalk between heaters",
    "heater_slope_error": "Error in the heaters' slopes",
    "arm_loss_error_db": "Error in the arms' losses (dB)",
    "range_rad": "Range of the heaters (rad)",
    "gain_error_db": "Error in the readings' gains (dB)",
    "gflops": "Controller's speed (Gflop/s)",
    "chirp": "Chirp, α",
    "rin_db_per_hz": "Relative intensity noise (dB/Hz)",
    "_seconds": "Time per estimate",
    "_operations": "Operations per estimate",
    "_downtime_percent": "Downtime (%)",
}
_SHORT_NAMES = {
    "modes": "D",
    "training_length": "N",
    "length_per_mode": "N / D",
    "target_ber": "BER",
    "snr_db": "SNR",
    "training_snr_db": "training SNR",
    "mdl_db": "MDL",
    "ffe_taps": "FFE taps",
    "symbols_per_ms": "tracked symbols per ms",
    "range_rad": "heater range",
    "gflops": "controller",
    "chirp": "chirp α",
    "rin_db_per_hz": "RIN",
    "_seconds": "estimate to compute",
    "_operations": "estimate to compute",
}
_UNITS = {  # A column's name ends in its unit.
    "db_per_hz": "dB/Hz",
    "db": "dB",
    "dbm": "dBm",
    "ghz": "GHz",
    "pa_per_rthz": "pA/√Hz",
    "a_per_w": "A/W",
    "ps_per_nm_km": "ps/(nm km)",
    "ps_per_nm": "ps/nm",
    "nm": "nm",
    "ms": "ms",
    "km": "km",
    "rad": "rad",
    "gbd": "GBd",
    "us": "µs",
}
_KINDS = {
    "projected_gradient": "Projected gradient",
    "nesterov": "Nesterov",
    "admm": "ADMM",
    "interior_point": "Interior point",
    "alternating_minimization": "Alternating minimization",
    "maximum_likelihood": "Maximum likelihood",
    "unitary_ml": "Unitary ML",
    "message_passing": "Message passing",
    "perfect": "Perfect estimate",
    "digital_precoder": "digital precoder",
    "optical_precoder": "optical precoder",
    "optical_equalizer": "optical equalizer",
    "gaussian": "Gaussian training",
    "phase_only": "phase-only training",
    "sparse": "sparse training",
    "haar": "Haar channel",
    "measured": "measured channel",
    "ook": "on-off keying",
    "pam4": "PAM4",
    "full": "full processing",
    "per_group": "per-group processing",
    "decision_directed": "refined",
    "self_configuration": "self-configuration",
}
_NAMED_VALUES = {
    ("compensation", "none"): "no compensation",
    ("refinement", "none"): "unrefined",
    ("smoothness_ms", "0"): "Brownian motion",
    ("ffe_taps", "1"): "no FFE",
    ("shifters", "both_arms"): "heaters on both arms",
    ("shifters", "one_arm"): "heaters on one arm",
    ("calibrated", "True"): "calibrated chip",
    ("calibrated", "False"): "uncalibrated chip",
    ("pilots", "True"): "pilots",
    ("pilots", "False"): "no pilots",
    ("range_rad", "inf"): "unlimited heater range",
    ("gflops", "inf"): "no computing time",
}
_KIND_COLUMNS = {
    "setup",
    "estimator",
    "compensation",
    "channel",
    "training",
    "modulation",
    "tally",
    "processing",
    "refinement",
}
_SELF_EXPLAINING = {"file", "_update_method", "_place"}  # The values of these columns need no name.
# A legend names a doubt by its note's code, unless that has a label here.
_MOST_DIFFERENCES = 2  # A legend names at most so many of the settings in which runs differ.


def shortened(text: object, most: int = 60) -> str:
    """Return the text on one line, with its middle left out if it has more than `most` characters."""
    printable = "".join(character if character.isprintable() else " " for character in str(text))
    line = " ".join(printable.split())
    return line if len(line) <= most else f"{line[: most - 16]}…{line[-15:]}"


def _words_and_unit(column: str) -> tuple[str, str]:
    if column == "gflops":
        return "speed", "Gflop/s"
    for ending, unit in _UNITS.items():
        stem = column.removesuffix(f"_{ending}")
        if stem not in ("", column) and not stem.endswith("_per"):
            return shortened(stem.replace("_", " ")), unit
    return shortened(column.replace("_", " ")), ""


def axis_name(column: str) -> str:
    """Return the label of an axis along this column."""
    if column in _AXIS_NAMES:
        return _AXIS_NAMES[column]
    words, unit = _words_and_unit(column)
    words = words[:1].upper() + words[1:]
    return f"{words} ({unit})" if unit else words


def short_name(column: str) -> str:
    """Return what a legend or a title calls this column."""
    words, _ = _words_and_unit(column)
    return _SHORT_NAMES.get(column, words)


def value_text(column: str, cell: Any, digits: int = 6) -> str:
    """Return a cell's value without its unit. A heater's range that is a multiple of π is written as such."""
    if not isinstance(cell, float):
        return shortened(cell)
    if column == "range_rad" and isfinite(cell) and isclose(cell, pi * round(cell / pi), rel_tol=1e-3):
        return f"{round(cell / pi)}π"
    return f"{cell:.{digits}g}"


def _phrase(column: str, cell: Any) -> str:
    """Return a cell as words for a legend or a title, such as "5 iterations"."""
    text = value_text(column, cell)
    if (column, text) in _NAMED_VALUES:
        return _NAMED_VALUES[column, text]
    if column in _KIND_COLUMNS:
        return _KINDS.get(cell, text)
    if column in RUN_COLUMNS:
        return shortened(cell, 120)
    if column in _SELF_EXPLAINING or (column == "iterations" and isinstance(cell, str)):
        return text
    if column == "symbols_per_ms":
        return f"{text} symbols per ms"
    if column == "iterations":
        return "1 iteration" if cell == 1 else f"{text} iterations"
    _, unit = _words_and_unit(column)
    return f"{short_name(column)} = {text} {unit}".rstrip()


def caption(columns: Sequence[str], cells: Sequence[Any]) -> str:
    """Return the words for these cells, such as "ADMM, D = 6". Empty cells are left out."""
    return ", ".join(_phrase(column, cell) for column, cell in zip(columns, cells, strict=True) if cell is not None)


def listing(column: str, cells: Sequence[Any], most: int = 4) -> str:
    """Return the words for several values of one column, such as "D = 2 and 8" or "ADMM, Nesterov and 2 more"."""
    listed = cells[:most]
    if len(cells) > 1 and all(type(cell) in (int, float) and isfinite(cell) for cell in listed):
        *firsts, last = (value_text(column, cell) for cell in listed)
        numbers = f"{', '.join(firsts)} and {last}" if len(cells) <= most else ", ".join([*firsts, last])
        _, unit = _words_and_unit(column)
        text = (
            f"{numbers} iterations" if column == "iterations" else f"{short_name(column)} = {numbers} {unit}".rstrip()
        )
    else:
        text = ", ".join(caption([column], [cell]) or f"no {short_name(column)}" for cell in listed)
    return f"{text} and {len(cells) - most} more" if len(cells) > most else text


def run_name(folder: str, settings: Mapping[str, Any]) -> str:
    """Return a run's name with its values of the settings in which it differs from the other runs."""
    phrases = [f"{key} = {_setting_text(key, value)}" for key, value in list(settings.items())[:_MOST_DIFFERENCES]]
    if len(settings) > _MOST_DIFFERENCES:
        phrases.append(f"and {len(settings) - _MOST_DIFFERENCES} more")
    return f"{folder} ({', '.join(phrases)})" if phrases else folder


def _setting_text(key: str, value: Any) -> str:
    if value is None:
        return "unset"
    if isinstance(value, dict):
        return shortened(value.get("label") or value.get("kind") or "set", 30)
    if isinstance(value, list):
        return shortened(f"[{', '.join(_setting_text(key, entry) for entry in value)}]", 40)
    return value_text(key, value)
