"""The rules for the lasers, the waveform and the receiver: what they cannot serve, their notes and their memory."""

from math import ceil, log10

from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.receiver.noise import Noise
from mdmsim.link.receiver.photoreceiver import Photoreceiver
from mdmsim.notes import Note, doubt, info

_FEWEST_PER_RISE = 2.4  # samples in a rise time
_MOST_SAMPLES = 4096  # in the window
_FEWEST_ELECTRONS = 20  # in a sample at the mean power, for their count to be nearly Gaussian
_AGREEING = 1.25  # a ratio of bandwidths that moves the sensitivity by half a dB


def check_lasers(link: Link) -> None:
    if link.compensator.digital:
        link.transmitter.lasers.require_shared("A digital precoder")


def check_waveform(link: Link) -> None:
    waveform = link.waveform
    if not waveform:
        return
    channel = link.scene.channel
    sampling, span_ps = waveform.pulse.sampling, waveform.span_ps(channel)
    if link.transmitter.phased:
        raise ValueError("pulses with a phase on each symbol are not modelled; remove tracking or phased")
    if sampling < (fewest := ceil(_FEWEST_PER_RISE / waveform.rise_time)):
        raise ValueError(
            f"samples_per_symbol {sampling} cannot hold a rise_time of {waveform.rise_time:g};"
            f" give {fewest} or more, or remove it"
        )
    channel.check_pulses(waveform.pulse, waveform.symbol_rate_gbd)
    room = _MOST_SAMPLES // sampling - waveform.pulse.duration - waveform.filter.duration - (waveform.ffe_taps - 1)
    if room < 0:
        raise ValueError(
            f"the pulses and the filters alone overfill the window of {_MOST_SAMPLES} samples;"
            f" lower samples_per_symbol{' or ffe_taps' * (waveform.ffe_taps > 1)}, or raise rise_time"
        )
    if waveform.symbols(span_ps) > room:
        causes = "the modes' delays" + " and the chromatic dispersion" * (span_ps > channel.delay_span_ps)
        raise ValueError(
            f"{causes} span {span_ps:.6g} ps, or {waveform.symbols(span_ps):.1f} symbols at"
            f" {waveform.symbol_rate_gbd:g} GBd, but the window holds {room:.1f} at {sampling} samples per"
            " symbol; lower length_km, the delays or symbol_rate_gbd"
        )


def signal_notes(link: Link) -> list[Note]:
    notes = _idle_symbol_rate(link) if link.waveform else _idle_delays(link)
    if link.photoreceiver:
        notes += _few_photons(link.receiver.noise) + _other_bandwidth(link.photoreceiver, link)
    return notes


def waveform_memory(link: Link) -> float:
    return link.slots * 16 * len(link.frequencies_ghz) * link.scene.modes**2


def _idle_symbol_rate(link: Link) -> list[Note]:
    if link.scene.channel.varies_with_frequency:
        return []
    mend = "for delays, use channel: fibre"
    if (link.scene.channel.stack_size or 0) > 1:
        mend = "if the file's matrices are one channel's H(f), add channel.frequency_step_ghz"
    return [info("idle_symbol_rate", f"the channel has no memory, so symbol_rate_gbd changes nothing; {mend}")]


def _idle_delays(link: Link) -> list[Note]:
    channel = link.scene.channel
    if link.waveform or not (channel.delay_span_ps or channel.distorts_each_mode):
        return []
    text = "the fibre's delays change nothing without pulses to meet them"
    if not channel.delay_span_ps:
        text = "the fibre's chromatic dispersion changes nothing without pulses to meet it"
    text += "; add waveform: {symbol_rate_gbd: 25}"
    return [doubt("idle_delays", text)]


def _other_bandwidth(photoreceiver: Photoreceiver, link: Link) -> list[Note]:
    if not link.waveform:
        return []
    filter_ghz = link.waveform.bandwidth * link.waveform.symbol_rate_gbd
    if 1 / _AGREEING <= (ratio := filter_ghz / photoreceiver.bandwidth_ghz) <= _AGREEING:
        return []
    text = (
        f"the noise is that of {photoreceiver.bandwidth_ghz:g} GHz but the waveform's filter passes {filter_ghz:g} "
        f"GHz, so the sensitivity is about {abs(5 * log10(ratio)):.1f} dB too {'good' if ratio > 1 else 'poor'}; "
        f"write receiver: {{bandwidth_ghz: {filter_ghz:g}}}"
    )
    return [doubt("bandwidths_disagree", text)]


def _few_photons(noise: Noise) -> list[Note]:
    """Shot noise has the relative variance 1 / electrons. Its shape matters only where it outweighs thermal noise."""
    text = (
        f"shot noise rules with under {_FEWEST_ELECTRONS} photoelectrons in a sample, where it is not Gaussian as the "
        "model takes it to be; trust only higher powers"
    )
    return [doubt("few_photons", text)] * (noise.shot > 1 and noise.shot * noise.sigma**2 > 1 / _FEWEST_ELECTRONS)
