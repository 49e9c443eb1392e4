"""Deciding data symbols from their readings, so that they can serve the tracker in place of known pilots."""

from mdmsim.array_types import Real
from mdmsim.kernels.jit.compile import inlined
from mdmsim.kernels.jit.lanes import LANES, load, repeat, store, where_greater
from mdmsim.link.control.tracking.batch import Averages, Batch, next_weight, sum_of_readings


@inlined
def decide(batch: Batch, averages: Averages, amplitudes: Real, thresholds: Real, agreed_phases: Real) -> None:
    """Fill in the batch's symbols: the decided `amplitudes` times the `agreed_phases`, which are planes like them.

    The `thresholds` are fractions of each detector's running mean, which includes this batch.
    """
    modes, width = batch.readings.shape
    weight = next_weight(averages)
    keep, share = 1.0 - weight, weight / batch.length
    for mode in range(modes):
        mean_reading = keep * averages.mean_readings[mode] + share * sum_of_readings(batch, mode)
        for start in range(0, width, LANES):
            reading = load(batch.readings, (mode, start))
            amplitude = repeat(amplitudes[0])
            for level in range(len(thresholds)):
                amplitude = where_greater(reading, thresholds[level] * mean_reading, amplitudes[level + 1], amplitude)
            store(batch.symbols, (mode, 0, start), amplitude * load(agreed_phases, (mode, 0, start)))
            store(batch.symbols, (mode, 1, start), amplitude * load(agreed_phases, (mode, 1, start)))
