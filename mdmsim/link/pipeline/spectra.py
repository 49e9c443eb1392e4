"""The link's matrices at each frequency of the pulses, and the noiseless samples that points can share.

A long fibre needs so many frequencies that a whole block's matrices would not fit in memory. So those of a trial and
a slot are computed only when they are asked for.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np

from mdmsim.array_types import Complex
from mdmsim.link.channel.matrices import Channel
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.block import Block
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.receiver.pulsed import Reuse
from mdmsim.link.waveform import Waveform

KEPT_BYTES = 2**27  # The points of a block keep so much for each other. What does not fit is computed again.


@dataclass(frozen=True)
class Spectra:
    """Matrices with the `shape` (B, slots, F, D, D), of which `spectra[trial, slot]` computes one slot's (F, D, D)."""

    shape: tuple[int, ...]
    compute: Callable[[int, int], Complex]

    def __getitem__(self, place: tuple[int, int]) -> Complex:
        trial, slot = place
        trials, slots = self.shape[:2]
        # Indexing a range turns a negative index, as for the last slot, into its positive one.
        return self.compute(range(trials)[trial], range(slots)[slot])


class _Kept:
    """Arrays, or tuples of them, that are kept under their keys until `KEPT_BYTES` are used up."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._free_bytes = KEPT_BYTES

    def reuse(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        result = self._results.get(key)
        if result is None:
            result = compute()
            arrays = result if isinstance(result, tuple) else (result,)
            size = sum(array.nbytes for array in arrays)
            if size <= self._free_bytes:
                self._results[key] = result
                self._free_bytes -= size
        return result


class _FibreResponses:
    """H(f) of each trial's fibre before it has moved, at the frequencies of a waveform."""

    def __init__(self, channel: Channel, block: Block, at_carrier: Complex, waveform: Waveform, kept: _Kept) -> None:
        self.frequencies_ghz = waveform.frequencies_ghz(waveform.span_ps(channel))
        rng = block.rng("channel")
        self._relative = channel.relative_response(rng, block.trials, block.modes, self.frequencies_ghz)
        self._at_carrier = at_carrier
        self._kept = kept
        self._key = waveform.symbol_rate_gbd, waveform.pulse
        self._latest: tuple[int, Complex] | None = None

    def of(self, trial: int) -> Complex:
        """Return one trial's (F, D, D). Its slots come in a row, so the latest trial's are always kept."""
        if self._latest is None or self._latest[0] != trial:
            self._latest = trial, self._kept.reuse((self._key, trial), lambda: self._compute(trial))
        return self._latest[1]

    def _compute(self, trial: int) -> Complex:
        # A channel whose trials all vary alike with frequency gives only one relative response.
        return self._at_carrier[trial] @ self._relative[trial % len(self._relative)]


def link_spectra(link: Link, draws: Draws, state: LinkState) -> tuple[Spectra, Spectra]:
    """Return the matrices from the data to the detectors, first without the compensator and then with it."""
    kept = draws.once(_Kept)
    responses = draws.once(
        _FibreResponses, link.scene.channel, draws.block, draws.channels, link.waveform, kept, keep=1
    )
    compensators = np.broadcast_arrays(state.compensators, state.fibre.middles)[0]
    trials, slots, modes, _ = compensators.shape

    def bare(trial: int, slot: int) -> Complex:
        return state.fibre.in_middle(responses.of(trial), trial, slot)

    def compensated(trial: int, slot: int) -> Complex:
        return link.compensation.end_to_end(compensators[trial, slot], bare(trial, slot))

    shape = trials, slots, len(responses.frequencies_ghz), modes, modes
    return Spectra(shape, bare), Spectra(shape, compensated)


def shared_samples(link: Link, draws: Draws, state: LinkState) -> Reuse:
    """Return the store of noiseless samples for all the points that send the same pulses through the same matrices."""
    matrices = blake2b(state.compensators.tobytes() + state.fibre.middles.tobytes()).digest()
    signal = link.transmitter, link.waveform, link.compensation.at_receiver, link.drift, matrices
    # Hashing all that for each trial would be slow, so its text stands in for it.
    name = repr(signal)
    kept = draws.once(_Kept)
    return lambda key, compute: kept.reuse((name, key), compute)
