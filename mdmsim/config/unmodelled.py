"""Common parts of a real link that the model lacks, and what to do in their place."""

import re
from collections.abc import Mapping
from typing import Any, TypeGuard

# These match a name whose words have underscores between them.
_ATTENUATION = re.compile(
    r"attenuat|(fib(re|er)|connector|splice|link|span|channel|path|coupling|insertion|total)_loss"
    r"|db_(per_)?k?m$|^alpha_db|^loss(es)?(_db)?$"
)
_LINEWIDTH = re.compile(r"line_?width|phase_noise|coherence_length")
_AVALANCHE = re.compile(r"(^|_)apds?(_|$)|avalanche|excess_noise|multiplication")
_AMPLIFIER = re.compile(r"amplifier|pre_?amp|noise_figure|(^|_)(edfas?|soa|ase|osnr|nf)(_|$)|^gain(_db)?$")
_CODING = re.compile(r"(^|_)(fec|kp4|kr4|ldpc|coding)(_|$)|code_rate|error_correct|reed_solomon")


def describe_unmodelled(name: str, component: str = "", mapping: Mapping[str, Any] | None = None) -> str | None:
    """Return what to do about a key or kind that names something outside the model, or None if it names no such thing.

    `component` is the key under which it stands, and `mapping` holds it together with its neighbours.
    """
    words = re.sub(r"[\W_]+", "_", name.lower())
    if _ATTENUATION.search(words) and component != "mesh":
        return _describe_attenuation(name, mapping or {})
    if _LINEWIDTH.search(words):
        return (
            "A laser's linewidth is not modelled, so remove this. For modes that do not interfere at all, "
            "write `lasers: detuned`."
        )
    if _AVALANCHE.search(words) or (component == "receiver" and words == "gain"):
        return (
            "Avalanche photodiodes are not modelled, but a plain `receiver` can have the same noise. For a gain M and "
            "an excess noise factor F, divide responsivity_a_per_w by F, and noise_pa_per_rthz by M × F."
        )
    if _AMPLIFIER.search(words):
        return (
            "Optical amplifiers are not modelled. A `receiver` can have roughly the noise of a high-gain preamplifier "
            "at 1550 nm: set responsivity_a_per_w to 1.25 over the linear noise figure, and noise_pa_per_rthz to 0.036 "
            "for an optical filter of 50 GHz."
        )
    if _CODING.search(words):
        return (
            "Error correction is not modelled, so every BER is that before decoding. Set target_ber to your code's "
            "threshold, such as 2.4e-4 for KP4."
        )
    return None


def _describe_attenuation(name: str, mapping: Mapping[str, Any]) -> str:
    """Return the error for a key of attenuation, with the loss worked out where the config gives its numbers."""
    channel = mapping.get("channel", mapping)
    length_km = channel.get("length_km") if isinstance(channel, dict) else None
    value = mapping.get(name)
    loss = "the loss"
    if _is_number(value) and name.lower().endswith("_db"):
        loss = f"your {value:g} dB"
    elif _is_number(value) and _is_number(length_km) and re.search(r"db_(per_)?km$", name.lower()):
        loss = f"{value:g} dB/km × {length_km:g} km = {value * length_km:g} dB"
    return (
        "The fibre's attenuation is not modelled, since snr_db and power_dbm are those at the receiver. Remove this, "
        f"and subtract {loss} from the launched power. Each dB of power is 2 dB of snr_db."
    )


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float) and abs(value) < 1e12
