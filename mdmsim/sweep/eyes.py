"""The few kilobytes of waveform that are stored with a point, from which a report draws its eye diagram."""

from base64 import b64decode, b64encode
from typing import Any

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.block import Block
from mdmsim.link.pipeline.run import BlockResult
from mdmsim.link.receiver.traces import SYMBOLS, Traces, traces
from mdmsim.link.transmitter.pulses import Pulse

_MOST_INSTANTS = 16  # At most so many instants of each symbol are stored.
_LAST_SLOT = -1


def traces_of(link: Link, block: Block, result: BlockResult, trial: int, detectors: list[int]) -> Traces:
    """Return one trial's waveforms. A link that changes in time is taken in its last slot."""
    assert result.spectra
    bare, compensated = (spectra[trial, _LAST_SLOT] for spectra in result.spectra)
    rng = block.rng("traces").spawn(trial + 1)[trial]
    return traces(rng, link.transmitter, link.receiver, bare, compensated, detectors)


def kept_eye(link: Link, block: Block, result: BlockResult) -> dict[str, Any]:
    """Return the first trial's waveforms at the detector where pulses have the most crosstalk, packed for the store."""
    pulse = link.transmitter.pulse
    assert result.spectra
    assert pulse
    bare, compensated = (_crosstalk_of_pulses(spectra[0, _LAST_SLOT], pulse) for spectra in result.spectra)
    # If the compensator leaves all detectors alike, the bare fibre decides. Rounding errors must not.
    detector = int(np.argmax(np.round(compensated + 1e-4 * bare, 9)))

    found = traces_of(link, block, result, 0, [detector])
    waveforms = {"uncompensated": found.uncompensated}
    if link.compensation.trained:
        waveforms["compensated"] = found.compensated
    if found.equalized is not None:
        waveforms["equalized"] = found.equalized
    packed = {name: _packed(waveform[..., 0]) for name, waveform in waveforms.items()}
    return {"detector": detector, "waveforms": packed}


def _crosstalk_of_pulses(spectra: Complex, pulse: Pulse) -> Real:
    """Return the share (D,) of each detector's pulse energy that comes from other modes, behind matrices (F, D, D)."""
    energies = np.tensordot(pulse.spectrum(len(spectra)) ** 2, abs(spectra) ** 2, axes=1)
    return 1 - energies.diagonal() / (energies.sum(axis=1) + 1e-300)


def _packed(waveform: Real) -> list[Any]:
    """Return a waveform (N, S) as its lowest value, the size of a step, a byte for each sample in base 64, and N."""
    instants = waveform.shape[1]
    if instants > _MOST_INSTANTS:
        places = np.arange(SYMBOLS * _MOST_INSTANTS) * instants / _MOST_INSTANTS
        waveform = np.interp(places, np.arange(waveform.size), waveform.ravel())
    waveform = np.nan_to_num(waveform, posinf=0, neginf=0)
    lowest = float(waveform.min())
    step = float(np.ptp(waveform)) / 255 or 1.0
    steps = np.rint((waveform - lowest) / step).astype(np.uint8)
    return [lowest, step, b64encode(steps.tobytes()).decode(), SYMBOLS]


def unpacked(packed: list[Any]) -> Real:
    """Return a stored waveform, (symbols, instants)."""
    lowest, step, text, symbols = packed
    return lowest + step * np.frombuffer(b64decode(text), np.uint8).reshape(symbols, -1)
