"""The function that takes a block of trials through the link: the paper's Fig. 2, from top to bottom."""

from dataclasses import dataclass

from mdmsim.array_types import Complex
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.mesh_setup import set_up_through_mesh
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.refinement import refine
from mdmsim.link.pipeline.spectra import Spectra, link_spectra, shared_samples
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.run import track
from mdmsim.link.pipeline.training import train
from mdmsim.link.receiver.ber import Errors
from mdmsim.link.receiver.pulsed import Reuse, compute_anew
from mdmsim.link.receiver.receiver import Transfers


@dataclass(frozen=True)
class BlockResult:
    """All that the B trials of a block found.

    `end_to_end` (B, slots, D, D) holds the matrices from the data to the detectors, at the carrier. With pulses,
    `spectra` holds the same at each frequency (B, slots, F, D, D), first without the compensator and then with it.
    Each of the two is indexed by [trial, slot], and computes those matrices when it is asked for them.
    """

    state: LinkState
    end_to_end: Complex
    errors: Errors
    spectra: tuple[Spectra, Spectra] | None


def run_link(point: Point, draws: Draws) -> BlockResult:
    link = point.link

    # Draw the fibre, and find the compensator. A tracker then keeps it up to date while the fibre moves.
    state = find_compensator(link, draws, draws.fibre(link))
    if link.tracking:
        state = track(link.tracking, link, draws, state)

    # Join the compensator to the fibre as that is in the middle of each slot.
    end_to_end = link.compensation.end_to_end(state.compensators, state.fibre.middles)

    # Pulses meet the fibre at each of their frequencies, and not only at the carrier.
    transfers: Transfers = end_to_end
    spectra = None
    reuse: Reuse = compute_anew
    if link.waveform:
        spectra = link_spectra(link, draws, state)
        _, transfers = spectra
        reuse = shared_samples(link, draws, state)

    # Send data, and tally the wrong bits.
    errors = point.tally.measure(lambda: draws.block.rng("data"), transfers, link.transmitter, link.receiver, reuse)
    return BlockResult(state, end_to_end, errors, spectra)


def find_compensator(link: Link, draws: Draws, fibre: MovingFibre) -> LinkState:
    """Run the setup, and then any refinement."""
    set_up = train if link.setup.sends_training else set_up_through_mesh
    state = set_up(link, draws, fibre)
    if link.refinement.active:
        state = refine(link, draws, state)
    return state
