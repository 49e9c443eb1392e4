"""The closed loop of one trial: the fibre moves, symbols cross it, and the tracker corrects the compensator.

Time is counted in updates. Update j takes the symbols between `offset` + j and `offset` + j + 1, which all meet
the link as it is halfway, and its correction takes effect `delay` after their end.
"""

from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from mdmsim.array_types import Complex, Integer, Real
from mdmsim.kernels.jit.compile import kernel
from mdmsim.kernels.linalg.planes import copy, from_planes, multiply, to_planes, transpose, zeros
from mdmsim.kernels.tracking_control import Tracker, correct
from mdmsim.kernels.tracking_fibre import Fibre, advance, next_node
from mdmsim.kernels.tracking_symbols import Receiver, Sender, decide, send
from mdmsim.link.compensation.interferometers import Hardware, realise


class Schedule(NamedTuple):
    slots: int
    nodes: int  # of the fibre's grid in half a slot, so that every slot's middle is one
    stride: float  # from node to node
    offset: float
    delay: float
    memory: int  # of the receiver's running means; it also listens for this long before the start
    events: int  # nodes and updates in one call of the kernel


class _Record(NamedTuple):
    counters: Integer  # the next update, the nodes passed and the slots filled
    made: Real  # a ring of W as the hardware makes it, after 0, 1, ... updates
    transfer: Real
    channels: Real
    compensators: Real


def lag(delay: float) -> int:
    """The corrections still on their way when an update's symbols cross the link."""
    return ceil(delay - 0.5)


@intrinsic
def _borrowed(_: Any, arguments: Any) -> Any:
    """A kernel's tuples, with arrays that do not count references. Counting would slow the loop by a quarter."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def borrow(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                array.meminfo = array.meminfo.type(None)
                return array._getvalue()
            if isinstance(kind, types.BaseTuple):
                for index, member in enumerate(kind):
                    value = builder.insert_value(value, borrow(member, builder.extract_value(value, index)), index)
            return value

        return borrow(arguments, values[0])

    return arguments(arguments), emit


@kernel
def _run(schedule: Schedule, parts: tuple[_Record, Fibre, Sender, Hardware, Receiver, Tracker]) -> None:
    record, fibre, sender, hardware, receiver, tracker = _borrowed(parts)
    counters, made, transfer = record.counters, record.made, record.transfer
    update, node, slot = counters[0], counters[1], counters[2]
    for _ in range(schedule.events):
        elapsed = (schedule.offset + update + 0.5) / schedule.stride - node
        if update >= 0 and elapsed >= 1.0:
            next_node(fibre)
            node += 1
            if node == (2 * slot + 1) * schedule.nodes:
                in_use = max(floor(node * schedule.stride - schedule.offset - schedule.delay), 0)
                copy(fibre.node, record.channels[slot])
                copy(made[in_use % len(made)], record.compensators[slot])
                slot += 1
                if slot == schedule.slots:
                    break
            continue
        if update >= 0:
            advance(fibre, elapsed)
        compensator = made[max(update + 1 - len(tracker.sent), 0) % len(made)]
        left, right = (compensator, fibre.now) if tracker.at_receiver else (fibre.now, compensator)
        multiply(left, right, transfer)
        send(sender, transfer, receiver.present, receiver.phases, receiver.readings)
        # While listening, the weights fall so as to forget the first decisions, whose thresholds were poor.
        decide(receiver, max(1.0 / schedule.memory, 2.0 / (update + schedule.memory + 2)))
        if update >= 0:
            correct(tracker, receiver, update)
            newest = made[(update + 1) % len(made)]
            if tracker.at_receiver:
                copy(tracker.asked, newest)
            else:
                transpose(tracker.asked, newest)
            if len(hardware.groups):
                realise(hardware, newest)
        update += 1
    counters[0], counters[1], counters[2] = update, node, slot


def run_loop(
    schedule: Schedule,
    start: Complex,
    fibre: Fibre,
    sender: Sender,
    hardware: Hardware,
    receiver: Receiver,
    tracker: Tracker,
) -> tuple[Complex, Complex]:
    """The channel and the compensator (slots, D, D) in the middle of each slot, from the compensator `start`."""
    first = to_planes(start)
    realise(hardware, first)
    made, samples = zeros(ceil(schedule.delay) + 3, *first.shape), zeros(2, schedule.slots, *first.shape)
    made[0] = first
    record = _Record(np.array([-schedule.memory, 0, 0], np.int64), made, first, samples[0], samples[1])
    while record.counters[2] < schedule.slots:
        _run(schedule, (record, fibre, sender, hardware, receiver, tracker))
    return from_planes(record.channels), from_planes(record.compensators)
