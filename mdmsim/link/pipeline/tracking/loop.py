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
from mdmsim.link.channel.motion import Walker, advance, next_node
from mdmsim.link.compensation.hardware import Hardware, realise
from mdmsim.link.control.tracking.controller import Controller, correct
from mdmsim.link.control.tracking.symbols import Decisions, Sender, decide, send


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
    compensators: Real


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
def _run(schedule: Schedule, parts: tuple[_Record, Walker, Sender, Hardware, Decisions, Controller]) -> None:
    record, walker, sender, hardware, decisions, controller = _borrowed(parts)
    counters, made, transfer = record.counters, record.made, record.transfer
    update, node, slot = counters[0], counters[1], counters[2]
    for _ in range(schedule.events):
        elapsed = (schedule.offset + update + 0.5) / schedule.stride - node
        if update >= 0 and elapsed >= 1.0:
            next_node(walker)
            node += 1
            if node == (2 * slot + 1) * schedule.nodes:
                in_use = max(floor(node * schedule.stride - schedule.offset - schedule.delay), 0)
                copy(made[in_use % len(made)], record.compensators[slot])
                slot += 1
                if slot == schedule.slots:
                    break
            continue
        if update >= 0:
            advance(walker, elapsed)
        compensator = made[max(update + 1 - len(controller.sent), 0) % len(made)]
        left, right = (compensator, walker.now) if controller.at_receiver else (walker.now, compensator)
        multiply(left, right, transfer)
        send(sender, transfer, decisions.present, decisions.phases, decisions.readings)
        # While listening, the weights fall so as to forget the first decisions, whose thresholds were poor.
        decide(decisions, max(1.0 / schedule.memory, 2.0 / (update + schedule.memory + 2)))
        if update >= 0:
            correct(controller, decisions, update)
            newest = made[(update + 1) % len(made)]
            if controller.at_receiver:
                copy(controller.asked, newest)
            else:
                transpose(controller.asked, newest)
            if len(hardware.first_modes):
                realise(hardware, newest)
        update += 1
    counters[0], counters[1], counters[2] = update, node, slot


def run_loop(
    schedule: Schedule,
    start: Complex,
    walker: Walker,
    sender: Sender,
    hardware: Hardware,
    decisions: Decisions,
    controller: Controller,
) -> Complex:
    """The compensator (slots, D, D) in use in the middle of each slot, from that asked for at the `start`."""
    first = to_planes(start)
    realise(hardware, first)
    made = zeros(ceil(schedule.delay) + 3, *first.shape)
    made[0] = first
    record = _Record(np.array([-schedule.memory, 0, 0], np.int64), made, first, zeros(schedule.slots, *first.shape))
    while record.counters[2] < schedule.slots:
        _run(schedule, (record, walker, sender, hardware, decisions, controller))
    return from_planes(record.compensators)
