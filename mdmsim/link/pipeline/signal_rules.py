"""The rules for lasers, waveform and receiver: which links are refused or get a note, and a trial's memory."""

from math import ceil, inf, log10

from mdmsim.link.channel.fibre import Fibre
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.spectra import KEPT_BYTES
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.photoreceiver import Photoreceiver
from mdmsim.link.receiver.propagation import block_length, power_of_two_above
from mdmsim.link.receiver.pulsed import BURST
from mdmsim.link.transmitter.pulses import oversampling_for
from mdmsim.link.waveform import Waveform
from mdmsim.notes import Note, doubt, info

_FEWEST_PER_RISE = 2.4  # A time grid needs so many samples in a rise time.
_MOST_SAMPLES = 2**20  # An impulse response may be so many samples long.
_MOST_ENTRIES = 2**26  # Its D × D matrices may hold so many numbers in all, which is 1 GiB.
_ALWAYS_ALLOWED = 4096  # So many samples are allowed with any number of modes.
_FEWEST_ELECTRONS = 20  # A sample needs so many photoelectrons for their count to be nearly Gaussian.
_AGREEING = 1.25  # Bandwidths in this ratio move the sensitivity by half a dB.


def check_lasers(link: Link) -> None:
    lasers = link.transmitter.lasers
    if link.compensator.digital:
        lasers.require_shared("A digital precoder")
    if lasers.rin_db_per_hz is not None and not link.photoreceiver:
        raise ValueError(
            "rin_db_per_hz needs the bandwidth of a receiver. "
            "Give power_dbm in place of snr_db, and add receiver: {bandwidth_ghz: 25}."
        )


def check_waveform(link: Link) -> None:
    """Raise ValueError if the link has a waveform that cannot be simulated with its modulation or its channel."""
    waveform = link.waveform
    if not waveform:
        return
    if waveform.chirp and link.transmitter.modulation.extinction_db == inf:
        raise ValueError(
            "Chirp needs a finite extinction, since it follows the logarithm of the intensity. "
            f"Add one, as in modulation: {{kind: {link.transmitter.modulation.kind}, extinction_db: 10}}."
        )
    _check_time_grid(waveform)
    link.scene.channel.check_pulses(waveform.pulse, waveform.symbol_rate_gbd)
    _check_span(waveform, link)


def _check_time_grid(waveform: Waveform) -> None:
    sampling = waveform.pulse.sampling
    fewest = ceil(_FEWEST_PER_RISE * oversampling_for(waveform.chirp) / waveform.rise_time)
    if sampling >= fewest:
        return
    pulses = f"a rise_time of {waveform.rise_time:g}"
    if waveform.chirp:
        pulses += f" with a chirp of {waveform.chirp:g}"
    raise ValueError(
        f"{sampling} samples per symbol are too few for {pulses}. Give {fewest} or more, or remove samples_per_symbol."
    )


def _check_span(waveform: Waveform, link: Link) -> None:
    """Refuse a fibre that spreads a pulse over more symbols than the simulation can hold."""
    channel = link.scene.channel
    span_ps = waveform.span_ps(channel)
    most_samples = max(_ALWAYS_ALLOWED, min(_MOST_SAMPLES, _MOST_ENTRIES // link.scene.modes**2))
    most_symbols = most_samples // waveform.pulse.sampling
    if waveform.symbols(span_ps) <= most_symbols:
        return
    if not channel.delay_span_ps:
        cause = "The chromatic dispersion spreads"
    elif span_ps > channel.delay_span_ps:
        cause = "The modes' delays and the chromatic dispersion spread"
    else:
        cause = "The modes' delays spread"
    raise ValueError(
        f"{cause} a pulse over {span_ps:,.0f} ps, which is {waveform.symbols(span_ps):,.0f} symbols at "
        f"{waveform.symbol_rate_gbd:g} GBd. The limit for this link is {most_symbols:,} symbols. "
        "Shorten the fibre, or lower symbol_rate_gbd."
    )


def signal_notes(link: Link) -> list[Note]:
    notes = _idle_symbol_rate(link) if link.waveform else _idle_delays(link)
    if link.photoreceiver:
        notes += _few_photons(link.receiver.noise)
    if link.photoreceiver and link.waveform:
        notes += _other_bandwidth(link.photoreceiver, link.waveform)
    return notes


def waveform_memory(link: Link) -> float:
    """Return the doubles that pulses need, as a share for each trial of a block.

    Only one trial and slot is worked on at a time, so most of this does not grow with the trials or the slots.
    """
    waveform = link.waveform
    if not waveform:
        return 0.0
    channel = link.scene.channel
    modes = link.scene.modes
    sampling = waveform.pulse.sampling
    window = waveform.window(waveform.span_ps(channel))
    period = max(BURST, power_of_two_above(window + waveform.ffe_taps))

    spectra = 12 * window * sampling * modes**2  # Up to six complex copies of H(f) are alive at once.
    on_a_blocks_frequencies = 2 * block_length(window, period) * sampling * modes**2
    waveforms = 8 * period * (sampling + modes)
    if waveform.chirp:
        waveforms += 2 * period * sampling * modes
    for_the_block = spectra + on_a_blocks_frequencies + waveforms + KEPT_BYTES / 8

    joints = 2 * (channel.sections + 1) * modes**2 if isinstance(channel, Fibre) else 0
    return joints + for_the_block / link.scene.block_trials


def _idle_symbol_rate(link: Link) -> list[Note]:
    channel = link.scene.channel
    if channel.varies_with_frequency:
        return []
    if (channel.stack_size or 0) > 1:
        remedy = "If the file's matrices are one channel's H(f), add channel.frequency_step_ghz."
    else:
        remedy = "For a channel with delays, use channel: fibre."
    return [info("idle_symbol_rate", f"The channel has no memory, so symbol_rate_gbd changes nothing. {remedy}")]


def _idle_delays(link: Link) -> list[Note]:
    channel = link.scene.channel
    if channel.delay_span_ps:
        text = "The fibre's delays change nothing without pulses."
    elif channel.distorts_each_mode:
        text = "The fibre's chromatic dispersion changes nothing without pulses."
    else:
        return []
    return [doubt("idle_delays", f"{text} Add waveform: {{symbol_rate_gbd: 25}}.")]


def _other_bandwidth(photoreceiver: Photoreceiver, waveform: Waveform) -> list[Note]:
    """Return a note if the receiver's noise bandwidth disagrees with the bandwidth of the waveform's filter."""
    filter_ghz = waveform.bandwidth * waveform.symbol_rate_gbd
    ratio = filter_ghz / photoreceiver.bandwidth_ghz
    if 1 / _AGREEING <= ratio <= _AGREEING:
        return []
    verdict = "good" if ratio > 1 else "poor"
    text = (
        f"The receiver collects noise in {photoreceiver.bandwidth_ghz:g} GHz, but the waveform's filter passes "
        f"{filter_ghz:g} GHz, so the sensitivity is about {abs(5 * log10(ratio)):.1f} dB too {verdict}. "
        f"Write receiver: {{bandwidth_ghz: {filter_ghz:g}}}."
    )
    return [doubt("bandwidths_disagree", text)]


def _few_photons(noise: Noise) -> list[Note]:
    """Warn of shot noise that is far from Gaussian. Its shape matters only where it outweighs the thermal noise."""
    relative_variance = noise.shot * noise.sigma**2  # This is 1 over the number of photoelectrons.
    if noise.shot <= 1 or relative_variance <= 1 / _FEWEST_ELECTRONS:
        return []
    text = (
        f"A sample holds under {_FEWEST_ELECTRONS} photoelectrons, so its shot noise is not Gaussian, as the model "
        "assumes. Trust only higher powers."
    )
    return [doubt("few_photons", text)]
