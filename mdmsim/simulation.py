"""`mdmsim.simulate`: the arrays of one point's trials."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.config.loading import Config, ConfigSource, read_config
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.run import run_link
from mdmsim.link.receiver.traces import Traces
from mdmsim.link.transmitter.sequences import Levels
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.batch import statistics_of
from mdmsim.sweep.blas import one_blas_thread
from mdmsim.sweep.eyes import traces_of
from mdmsim.sweep.machine import usable_bytes
from mdmsim.sweep.plan import make_plan

_TRACED = 32  # trials; waveforms for all would outweigh the other arrays


@dataclass(frozen=True, eq=False)
class Simulation:
    """What happened in each of B trials of a link with D modes and N training symbols. `simulate` returns it.

    Fields and intensities are in units in which a mode's mean launched power is 1. L, the number of readings, is D,
    plus one for each mode group with the optical equalizer.

    With `drift` or `tracking`, `compensators` and `end_to_end` have an axis for the middles of the time slots:
    (B, steps, D, D). A setup that works through the mesh sends no training, so N is 0, and `estimates` is the channel
    that its setting would undo.

    The last four attributes need a `waveform`, and are otherwise None. They hold 256 symbols of repeating data for at
    most 32 trials, in the last time slot. A waveform is the filtered intensity without noise, at S instants of each
    symbol, of which the first is the sampling instant.

    Attributes:
        channels: The complex transfer matrices H (B, D, D), at the time of the training.
        inputs: The complex training fields (B, N, D).
        intensities: What the detectors read during the training (B, N, L), with their noise.
        estimates: The estimates of H (B, L, D), after any refinement. Each row has a random phase.
        compensators: The precoder or equalizer W that the hardware makes (B, D, D).
        end_to_end: H W for a precoder, or W H for the equalizer (B, D, D).
        ber: Each trial's bit-error ratio (B,).
        levels: The data (B, 256, D), counted from 0 for the lowest intensity.
        uncompensated_waveforms: The waveforms behind the bare fibre (B, 256, S, D).
        waveforms: The same with the compensator.
        equalized_waveforms: The same behind the feed-forward equalizer, if there is one.

    >>> trials = simulate({"snr_db": 11, "trials": 8})
    >>> np.allclose(trials.end_to_end, trials.channels @ trials.compensators)
    True
    """

    channels: Complex
    inputs: Complex
    intensities: Real
    estimates: Complex
    compensators: Complex
    end_to_end: Complex
    ber: Real
    levels: Levels | None = None
    uncompensated_waveforms: Real | None = None
    waveforms: Real | None = None
    equalized_waveforms: Real | None = None

    def __repr__(self) -> str:
        shapes = (f"{name}: {array.shape}" for name, array in vars(self).items() if array is not None)
        return f"Simulation({', '.join(shapes)})"


def simulate(config: ConfigSource) -> Simulation:
    """Simulate one setting of the link, and return the matrices and readings of every trial.

    Where `run` gives averages, this shows what lies behind them, from the same random draws.

    Args:
        config: As for `run`, but with one value of each key. It has 256 trials unless it says otherwise.

    Returns:
        A `Simulation`, whose arrays have the trials along their first axis.

    >>> trials = simulate({"snr_db": 11, "trials": 8})
    >>> trials.channels.shape, trials.intensities.shape, trials.ber.shape
    ((8, 6, 6), (8, 300, 6), (8,))
    """
    loaded = read_config(config)
    point = _the_point(loaded)
    scene, blocks, traced = point.scene, [], list[Traces]()
    account, room = RunningTotal(loaded.trials, scene.block_trials), usable_bytes()
    with one_blas_thread(), np.errstate(all="ignore"):
        while account.open:
            index = account.blocks
            draws = Draws(scene, scene.block(index, account.count(index)))
            result = run_link(point, draws)
            control, measured = result.state, result.state.training
            inputs = measured.inputs if measured else draws.channels[:, :0]
            intensities = measured.intensities if measured else inputs.real
            account.offer(index, statistics_of(point.link, result, index * scene.block_trials, {}))
            in_time = [np.broadcast_to(control.compensators, result.end_to_end.shape), result.end_to_end]
            in_time = [own if point.timed else own[:, 0] for own in in_time]
            training = draws.channels, inputs, intensities, control.estimates
            blocks.append([*training, *in_time, result.errors.rates])
            for trial in range(min(draws.block.trials, _TRACED - len(traced)) if result.spectra else 0):
                traced.append(traces_of(point.link, draws.block, result, trial, list(range(scene.modes))))
            trials = account.total.trials if loaded.trials.precision else loaded.trials.max
            # Joining the blocks holds them twice.
            if (needed := 2 * trials * sum(array[0].nbytes for array in blocks[0])) > room:
                raise (loaded.place / "trials").error(f"these arrays need {needed / 2**30:,.0f} GiB; take fewer trials")
    waveforms = [np.stack(own) for own in zip(*traced, strict=True) if own[0] is not None]
    return Simulation(*[*map(np.concatenate, zip(*blocks, strict=True)), *waveforms])


def _the_point(config: Config) -> Point:
    plan = make_plan(config)
    if len(plan.layout.rows) > 1:
        cells = zip(plan.layout.columns, *(row.labels for row in plan.layout.rows), strict=True)
        swept = [column for column, *values in cells if len(set(values)) > 1 and column not in plan.layout.along[1:]]
        raise config.place.error(
            f"simulate takes one point, and this has {len(plan.layout.rows)}; give one value of {', '.join(swept)}, "
            "or use mdmsim.run"
        )
    return next(iter(plan.points.values()))
