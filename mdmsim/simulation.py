"""`mdmsim.simulate`: the arrays of one point's trials."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.config.loading import Config, ConfigSource, read_config
from mdmsim.link.pipeline.draws import Draws
from mdmsim.link.pipeline.point import Point
from mdmsim.link.pipeline.run import BlockResult, run_link
from mdmsim.link.receiver.traces import Traces
from mdmsim.link.transmitter.sequences import Levels
from mdmsim.store.running_total import RunningTotal
from mdmsim.sweep.batch import statistics_of
from mdmsim.sweep.blas import one_blas_thread
from mdmsim.sweep.eyes import traces_of
from mdmsim.sweep.machine import usable_bytes
from mdmsim.sweep.plan import make_plan

_TRACED_TRIALS = 32  # The waveforms of all trials would outweigh the other arrays.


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
    settings = read_config(config)
    point = _only_point(settings)
    scene, link = point.scene, point.link
    running = RunningTotal(settings.trials, scene.block_trials)
    blocks: list[dict[str, np.ndarray]] = []
    traces: list[Traces] = []
    memory_bytes = usable_bytes()
    with one_blas_thread(), np.errstate(all="ignore"):
        while running.open:
            block = scene.block(running.blocks, running.count(running.blocks))
            draws = Draws(scene, block)
            result = run_link(point, draws)
            running.offer(running.blocks, statistics_of(link, result, block.first, {}))
            blocks.append(_arrays_of(point, draws, result))
            if result.spectra:
                for trial in range(min(block.trials, _TRACED_TRIALS - len(traces))):
                    traces.append(traces_of(link, block, result, trial, list(range(scene.modes))))
            trials = running.total.trials if settings.trials.precision else settings.trials.max
            _check_memory(settings, trials, blocks[0], memory_bytes)
    arrays = {name: np.concatenate([arrays_of_block[name] for arrays_of_block in blocks]) for name in blocks[0]}
    return Simulation(**arrays, **_waveform_arrays(traces))


def _arrays_of(point: Point, draws: Draws, result: BlockResult) -> dict[str, np.ndarray]:
    """Return one block's part of each attribute of `Simulation`, except the waveforms."""
    state = result.state
    if state.training:
        inputs, intensities = state.training.inputs, state.training.intensities
    else:
        inputs = draws.channels[:, :0]
        intensities = inputs.real
    end_to_end = result.end_to_end
    compensators = np.broadcast_to(state.compensators, end_to_end.shape)
    if not point.timed:  # The only slot needs no axis.
        end_to_end, compensators = end_to_end[:, 0], compensators[:, 0]
    return {
        "channels": draws.channels,
        "inputs": inputs,
        "intensities": intensities,
        "estimates": state.estimates,
        "compensators": compensators,
        "end_to_end": end_to_end,
        "ber": result.errors.rates,
    }


def _waveform_arrays(traces: list[Traces]) -> dict[str, np.ndarray]:
    if not traces:
        return {}
    arrays = {
        "levels": np.stack([trial.levels for trial in traces]),
        "uncompensated_waveforms": np.stack([trial.uncompensated for trial in traces]),
        "waveforms": np.stack([trial.compensated for trial in traces]),
    }
    if equalized := [trial.equalized for trial in traces if trial.equalized is not None]:
        arrays["equalized_waveforms"] = np.stack(equalized)
    return arrays


def _check_memory(config: Config, trials: int, block: dict[str, np.ndarray], memory_bytes: int) -> None:
    bytes_per_trial = sum(array[0].nbytes for array in block.values())
    needed = 2 * trials * bytes_per_trial  # Joining the blocks holds them twice.
    if needed > memory_bytes:
        raise (config.place / "trials").error(
            f"The arrays of {trials:,} trials need {needed / 2**30:,.0f} GiB. Take fewer trials."
        )


def _only_point(config: Config) -> Point:
    """Return the config's single point, or raise an error that names the keys that it sweeps."""
    plan = make_plan(config)
    layout = plan.layout
    if len(layout.rows) > 1:
        derived = layout.along[1:]  # With `power_dbm`, the SNR follows from the power.
        swept = []
        for position, column in enumerate(layout.columns):
            if column not in derived and len({row.labels[position] for row in layout.rows}) > 1:
                swept.append(column)
        raise config.place.error(
            f"simulate takes one point, but this config has {len(layout.rows)}. "
            f"Give one value of {', '.join(swept)}, or use mdmsim.run."
        )
    return next(iter(plan.points.values()))
