"""The words that plots use for columns and their values."""

from collections.abc import Sequence
from typing import Any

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
}
_UNITS = {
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
}
_OF_KINDS = {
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
_SELF_EVIDENT = {"run", "file", "_upkeep", "_place"}


def cut(text: object, most: int = 60) -> str:
    """On one line, and short enough to leave room for the plot."""
    shown = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return shown if len(shown) <= most else f"{shown[: most - 16]}…{shown[-15:]}"


def _split(column: str) -> tuple[str, str]:
    """A column's words, and its unit."""
    for ending, unit in _UNITS.items():
        if (stem := column.removesuffix(f"_{ending}")) not in ("", column) and not stem.endswith("_per"):
            return cut(stem.replace("_", " ")), unit
    return cut(column.replace("_", " ")), ""


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def axis_name(column: str) -> str:
    words, unit = _split(column)
    return _AXIS_NAMES.get(column, capital(words) + f" ({unit})" * bool(unit))


def short_name(column: str) -> str:
    return _SHORT_NAMES.get(column, _split(column)[0])


def _phrase(column: str, cell: Any) -> str:
    text = cut(f"{cell:g}" if isinstance(cell, float) else cell)
    if (column, text) in _NAMED_VALUES:
        return _NAMED_VALUES[column, text]
    if column in _OF_KINDS:
        return _KINDS.get(cell, text)
    if column in _SELF_EVIDENT:
        return text
    if column == "iterations":
        return text if isinstance(cell, str) else f"{text} iteration{'s' * (cell != 1)}"
    return f"{short_name(column)} = {text} {_split(column)[1]}".rstrip()


def caption(columns: Sequence[str], cells: Sequence[Any]) -> str:
    return ", ".join(_phrase(column, cell) for column, cell in zip(columns, cells, strict=True) if cell is not None)
