"""The few kilobytes of waveform that a point's survey keeps, from which a report draws its eye diagram."""

from base64 import b64decode, b64encode
from typing import Any

import numpy as np

from mdmsim.array_types import Real
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.block import Block
from mdmsim.link.pipeline.run import BlockResult
from mdmsim.link.receiver.traces import SYMBOLS, Traces, traces

_MOST_INSTANTS = 16  # kept of each symbol


def traces_of(link: Link, block: Block, result: BlockResult, trial: int, detectors: list[int]) -> Traces:
    """One trial's waveforms. A link that changes in time is taken in its last slot."""
    assert result.spectra
    bare, transfers = (own[trial, -1] for own in result.spectra)
    return traces(block.rng("traces").spawn(trial + 1)[-1], link.transmitter, link.receiver, bare, transfers, detectors)


def kept_eye(link: Link, block: Block, result: BlockResult) -> dict[str, Any]:
    """The first trial's waveforms at the detector where pulses have the most crosstalk, a byte to a sample."""
    assert result.spectra
    assert link.transmitter.pulse
    powers = abs(np.stack([own[0, -1] for own in result.spectra])) ** 2
    heard = np.einsum("f,cflk->clk", link.transmitter.pulse.spectrum(powers.shape[1]) ** 2, powers)
    before, after = 1 - heard.diagonal(0, 1, 2) / (heard.sum(axis=2) + 1e-300)
    detector = int(np.argmax(np.round(after + 1e-4 * before, 9)))
    found = traces_of(link, block, result, 0, [detector])
    compensated = found.compensated if link.compensator.compensation.trained else None
    waveforms = {"uncompensated": found.uncompensated, "compensated": compensated, "equalized": found.equalized}
    return {"detector": detector, "waveforms": {k: _packed(v[..., 0]) for k, v in waveforms.items() if v is not None}}


def _packed(waveform: Real) -> list[Any]:
    if (instants := waveform.shape[1]) > _MOST_INSTANTS:
        places = np.arange(SYMBOLS * _MOST_INSTANTS) * instants / _MOST_INSTANTS
        waveform = np.interp(places, np.arange(waveform.size), waveform.ravel())
    waveform = np.nan_to_num(waveform, posinf=0, neginf=0)
    low, step = float(waveform.min()), float(np.ptp(waveform)) / 255 or 1.0
    return [low, step, b64encode(np.rint((waveform - low) / step).astype(np.uint8).tobytes()).decode(), SYMBOLS]


def unpacked(packed: list[Any]) -> Real:
    """A kept waveform, (symbols, instants)."""
    low, step, text, symbols = packed
    return low + step * np.frombuffer(b64decode(text), np.uint8).reshape(symbols, -1)
