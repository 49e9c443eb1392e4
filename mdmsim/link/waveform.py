"""Pulses and a receiver filter: with them the link has memory, and meets the fibre's delays."""

from dataclasses import replace
from math import ceil

from pydantic import Field, field_validator

from mdmsim.array_types import Real
from mdmsim.link.channel.matrices import Channel
from mdmsim.link.receiver.filters import Bessel
from mdmsim.link.receiver.receiver import Receiver
from mdmsim.link.stage import Stage
from mdmsim.link.transmitter.pulses import Pulse, oversampling_for

_SAMPLES_PER_RISE = 3.2  # The default time grid has so many samples in a rise time.
_SPARE_SYMBOLS = 3  # The window around an impulse response leaves this room for the clock, and for faint tails.


class Waveform(Stage):
    """Pulses of a finite rise time, and a filter behind each detector, so that neighbouring symbols interfere.

    Each detector is sampled in the middle of its own main pulse, as that leaves the filter. A feed-forward
    equalizer may follow, with the taps that give that detector the least mean square error for its channel and noise.
    """

    symbol_rate_gbd: float = Field(ge=1e-6, le=1e6, description="Symbols per second on each mode, in GBd.")
    rise_time: float = Field(
        default=0.4, ge=0.02, le=2, description="The 10 to 90 % rise time of the launched field, in symbols."
    )
    bandwidth: float = Field(
        default=0.75,
        ge=0.2,
        le=100,
        description="Where the receiver's fourth-order Bessel filter is 3 dB down, as a share of the symbol rate.",
    )
    samples_per_symbol: int | None = Field(
        default=None,
        ge=2,
        le=256,
        description="The simulation's time grid; by default 3.2 / rise_time, at least 4, and finer with chirp.",
    )
    ffe_taps: int = Field(
        default=1,
        ge=1,
        le=101,
        description="The taps of each detector's feed-forward equalizer, a symbol apart: an odd number, or 1 for none.",
    )
    chirp: float = Field(
        default=0.0,
        ge=-10,
        le=10,
        description="The modulator's chirp α, which multiplies each mode's field E by exp(i α/2 ln |E|²). It needs a "
        "finite `modulation.extinction_db`.",
    )

    @field_validator("ffe_taps")
    @classmethod
    def _has_a_middle_tap(cls, taps: int) -> int:
        if taps % 2 == 0:
            raise ValueError(f"The value must be odd, so that one tap is in the middle. Give {taps - 1} or {taps + 1}.")
        return taps

    @property
    def pulse(self) -> Pulse:
        sampling = max(4, ceil(_SAMPLES_PER_RISE * oversampling_for(self.chirp) / self.rise_time))
        return Pulse(self.rise_time, self.samples_per_symbol or sampling, self.chirp)

    @property
    def filter(self) -> Bessel:
        return Bessel(self.bandwidth)

    def fitted_to(self, receiver: Receiver, channel: Channel) -> Receiver:
        """Return the receiver with this filter and equalizer, for use behind that channel."""
        return replace(receiver, filter=self.filter, ffe_taps=self.ffe_taps, dispersed=channel.distorts_each_mode)

    def span_ps(self, channel: Channel) -> float:
        """Return the time over which the channel spreads these pulses."""
        return channel.delay_span_ps + channel.chromatic_span_ps(self.pulse.band * self.symbol_rate_gbd)

    def symbols(self, time_ps: float) -> float:
        """Return a time as a number of symbols."""
        return 1e-3 * time_ps * self.symbol_rate_gbd

    def window(self, span_ps: float) -> int:
        """Return the symbols that hold a pulse which a channel has spread over ± `span_ps` / 2."""
        needed = ceil(self.pulse.shaping_duration + self.symbols(span_ps)) + _SPARE_SYMBOLS
        # Rounding up to four binary digits leaves only small prime factors, for a fast Fourier transform.
        step = 2 ** max(0, needed.bit_length() - 4)
        return ceil(needed / step) * step

    def frequencies_ghz(self, span_ps: float) -> Real:
        """Return the offsets (F,) from the carrier at which the channel must be known, to fill that `window`."""
        return self.pulse.frequencies(self.window(span_ps) * self.pulse.sampling) * self.symbol_rate_gbd
