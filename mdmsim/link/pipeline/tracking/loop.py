"""The closed loop of one trial: the fibre moves, symbols cross it, and the tracker corrects the compensator.

Time is counted in updates. Update j takes the symbols between `offset` + j and `offset` + j + 1, which all meet the
link as it is halfway, and its correction takes effect `delay` after their end. Ahead of update 0 the tracker only
listens to a link that stands still, until its running means have settled.
"""

from dataclasses import dataclass
from math import ceil, floor
from typing import NamedTuple

from mdmsim.array_types import Complex, Real
from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.jit.tuples import borrowed
from mdmsim.kernels.linalg.planes import copy, from_planes, multiply, to_planes, zeros
from mdmsim.link.channel.motion import Walker, advance, next_node
from mdmsim.link.compensation.hardware import Hardware, realise
from mdmsim.link.control.tracking.batch import Batch
from mdmsim.link.control.tracking.decisions import decide
from mdmsim.link.control.tracking.update import TrackerState, copy_compensator, update
from mdmsim.link.pipeline.tracking.sender import Sender, send


class Schedule(NamedTuple):
    """When things happen. The fibre steps from node to node of a grid, and the middle of every slot is a node."""

    slots: int
    nodes_per_half_slot: int
    last_node: int  # The loop ends here, in the middle or at the end of the last slot.
    stride: float  # The time from one node to the next.
    offset: float
    delay: float
    events: int  # The kernel returns after so many nodes and updates, so that Ctrl-C is seen soon.


class Loop(NamedTuple):
    """The true link of one trial, and the tracker that sees only its readings."""

    fibre: Walker
    hardware: Hardware
    sender: Sender
    field_gains: Real  # (D, D): the gain of the field from each input to each detector. Equal gains have no rows.
    pilots: bool  # The tracker knows the symbols. Otherwise it decides them by the `thresholds`.
    thresholds: Real
    batch: Batch
    tracker: TrackerState


class _Progress(NamedTuple):
    """How far the loop has come."""

    next_update: int  # It is negative while the tracker only listens.
    node: int
    filled_slots: int
    resets: int
    pauses: int


class _Matrices(NamedTuple):
    """The planes of the matrices that the loop keeps."""

    made: Real  # A ring of W as the hardware makes it, after 0, 1, ... updates.
    transfer: Real  # From the symbols to the detectors, for the present update.
    in_slots: Real  # The W that is in use in the middle of each slot.


@dataclass(frozen=True)
class LoopResult:
    """What happened in one trial.

    Attributes:
        compensators: The W (slots, D, D) that is in use in the middle of each slot.
        resets: The jumps by a turn, of all heaters together.
        pauses: The updates at which at least one heater jumped.
    """

    compensators: Complex
    resets: int
    pauses: int


@inlined
def _read_batch(loop: Loop, compensator: Real, transfer: Real) -> None:
    """Send one update's symbols through the compensator and the fibre, and fill in the tracker's batch."""
    sender, batch = loop.sender, loop.batch
    channel = loop.fibre.now
    left, right = (compensator, channel) if loop.tracker.at_receiver else (channel, compensator)
    multiply(left, right, transfer)
    for detector in range(len(loop.field_gains)):
        for mode in range(len(loop.field_gains)):
            transfer[detector, 0, mode] *= loop.field_gains[detector, mode]
            transfer[detector, 1, mode] *= loop.field_gains[detector, mode]

    send(sender, transfer, batch.readings)
    if loop.pilots:
        copy(sender.launched, batch.symbols)
    else:
        decide(batch, loop.tracker.averages, sender.amplitudes, loop.thresholds, sender.phases)


@kernel
def _run(schedule: Schedule, progress: _Progress, arrays: tuple[Loop, _Matrices]) -> _Progress:
    """Take up to `schedule.events` steps. Each is the next node of the fibre or the next update, whichever is first."""
    loop, matrices = borrowed(arrays)
    next_update, node, filled_slots, resets, pauses = progress
    made = matrices.made
    lag = len(loop.tracker.recent_steps) - 1
    for _ in range(schedule.events):
        started = next_update >= 0
        strides_past_node = (schedule.offset + next_update + 0.5) / schedule.stride - node
        if started and strides_past_node >= 1.0:
            next_node(loop.fibre)
            node += 1
            if node == (2 * filled_slots + 1) * schedule.nodes_per_half_slot:
                updates_in_effect = max(floor(node * schedule.stride - schedule.offset - schedule.delay), 0)
                copy(made[updates_in_effect % len(made)], matrices.in_slots[filled_slots])
                filled_slots += 1
            if node == schedule.last_node:
                break
            continue

        if started:
            advance(loop.fibre, strides_past_node)
        _read_batch(loop, made[max(next_update - lag, 0) % len(made)], matrices.transfer)
        update(loop.tracker, loop.batch, started)
        next_update += 1
        if started:
            newest = made[next_update % len(made)]
            copy_compensator(loop.tracker, newest)
            if len(loop.hardware.first_modes):
                jumps = realise(loop.hardware, newest)
                if jumps:
                    resets += jumps
                    pauses += 1
    return _Progress(next_update, node, filled_slots, resets, pauses)


def run_loop(schedule: Schedule, loop: Loop, start: Complex) -> LoopResult:
    """Run one trial, from the W that is asked for at the `start`."""
    first = to_planes(start)
    realise(loop.hardware, first)
    made = zeros(ceil(schedule.delay) + 3, *first.shape)
    made[0] = first
    matrices = _Matrices(made, transfer=zeros(*first.shape), in_slots=zeros(schedule.slots, *first.shape))

    progress = _Progress(next_update=-loop.tracker.averages.memory, node=0, filled_slots=0, resets=0, pauses=0)
    while progress.node < schedule.last_node:
        progress = _run(schedule, progress, (loop, matrices))
    return LoopResult(from_planes(matrices.in_slots), progress.resets, progress.pauses)
