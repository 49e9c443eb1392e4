"""The function that takes a block of trials through the link: the paper's Fig. 2, from top to bottom."""

from dataclasses import dataclass

from mdmsim.array_types import Complex
from mdmsim.link.channel.drift import MovingFibre
from mdmsim.link.pipeline.assembly import Link
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.mesh_setup import set_up_through_mesh
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.refinement import refine
from mdmsim.link.pipeline.state import LinkState
from mdmsim.link.pipeline.tracking.run import track
from mdmsim.link.pipeline.training import train
from mdmsim.link.receiver.ber import Errors


@dataclass(frozen=True)
class BlockResult:
    """All that the B trials of a block found.

    `end_to_end` (B, slots, D, D) holds the matrices from the data to the detectors, at the carrier. With pulses,
    `spectra` holds the same at each frequency (B, slots, F, D, D), first without the compensator and then with it.
    """

    state: LinkState
    end_to_end: Complex
    errors: Errors
    spectra: tuple[Complex, Complex] | None


def run_link(point: Point, draws: Draws) -> BlockResult:
    link = point.link

    # Draw the fibre, and find the compensator. A tracker then keeps it up to date while the fibre moves.
    state = find_compensator(link, draws, draws.fibre(link))
    if link.tracking:
        state = track(link.tracking, link, draws, state)

    # Join the compensator to the fibre as that is in the middle of each slot.
    end_to_end = link.compensation.end_to_end(state.compensators, state.fibre.middles)

    # Pulses meet the fibre at each of their frequencies, and not only at the carrier.
    transfers, spectra = end_to_end, None
    if link.waveform:
        bare = state.fibre.in_middles(draws.responses(link.frequencies_ghz))
        transfers = link.compensation.end_to_end(state.compensators[:, :, None], bare)
        spectra = bare, transfers

    # Send data, and tally the wrong bits.
    errors = point.tally.measure(lambda: draws.block.rng("data"), transfers, link.transmitter, link.receiver)
    return BlockResult(state, end_to_end, errors, spectra)


def find_compensator(link: Link, draws: Draws, fibre: MovingFibre) -> LinkState:
    """Run the setup, and then any refinement."""
    set_up = train if link.setup.sends_training else set_up_through_mesh
    state = set_up(link, draws, fibre)
    if link.refinement.active:
        state = refine(link, draws, state)
    return state
