"""`mdmsim.simulate`: the arrays of one point's trials."""

from dataclasses import dataclass

import numpy as np

from mdmsim.array_types import Complex, Real
from mdmsim.config.loading import Config, ConfigSource, load
from mdmsim.link.pipeline import Point, run_link
from mdmsim.link.receiver.decisions import Levels
from mdmsim.link.receiver.traces import Traces
from mdmsim.link.scene import Draws
from mdmsim.store.account import Account
from mdmsim.sweep.batch import tally_of
from mdmsim.sweep.blas import one_blas_thread
from mdmsim.sweep.eyes import traces_of
from mdmsim.sweep.machine import usable_bytes
from mdmsim.sweep.plan import make_plan

_TRACED = 32  # trials; waveforms for all would outweigh the other arrays


@dataclass(frozen=True, eq=False)
class Simulation:
    """The arrays of B trials with D modes and N training symbols.

    L is D, plus a reading for each mode group with the optical equalizer. With `drift` or `tracking`,
    `compensators` and `end_to_end` have an axis for the middles of its slots: (B, steps, D, D). A setup that
    works through the mesh sends no training, so N is 0, and `estimates` is the channel that its setting would undo.

    With a `waveform`, the last four fields hold 256 symbols of repeating data for the first trials, at most 32: the
    filtered intensities without noise, at S instants of each symbol, of which the first is the sampling instant. They
    are those of the last slot. Otherwise they are None.
    """

    channels: Complex  # (B, D, D), at the time of the training
    inputs: Complex  # (B, N, D), the training fields
    intensities: Real  # (B, N, L), as the detectors read them
    estimates: Complex  # (B, L, D), after any refinement; each row has a random phase
    compensators: Complex  # (B, D, D), the W that the hardware makes
    end_to_end: Complex  # (B, D, D): H W, or W H for the equalizer
    ber: Real  # (B,)
    levels: Levels | None = None  # (B, 256, D), the data, from 0 for the lowest intensity
    uncompensated_waveforms: Real | None = None  # (B, 256, S, D), behind the bare fibre
    waveforms: Real | None = None  # the same with the compensator
    equalized_waveforms: Real | None = None  # and behind the feed-forward equalizer, if there is one

    def __repr__(self) -> str:
        shapes = (f"{name}: {array.shape}" for name, array in vars(self).items() if array is not None)
        return f"Simulation({', '.join(shapes)})"


def simulate(config: ConfigSource) -> Simulation:
    """The trials of a config with one point, from the very draws that `run` tallies.

    >>> trials = simulate({"snr_db": 11, "trials": 8})
    >>> trials.channels.shape, trials.intensities.shape, trials.ber.shape
    ((8, 6, 6), (8, 300, 6), (8,))
    """
    loaded = load(config)
    point = _the_point(loaded)
    scene, blocks, traced = point.scene, [], list[Traces]()
    account, room = Account(loaded.trials, scene.block_trials), usable_bytes()
    with one_blas_thread(), np.errstate(all="ignore"):
        while account.open:
            index = account.blocks
            draws = Draws(scene, scene.block(index, account.count(index)))
            passage = run_link(point, draws)
            control, measured = passage.control, passage.control.training
            inputs = measured.inputs if measured else draws.channels[:, :0]
            intensities = measured.intensities if measured else inputs.real
            account.offer(index, tally_of(passage, index * scene.block_trials, {}))
            in_time = [np.broadcast_to(control.compensators, passage.end_to_end.shape), passage.end_to_end]
            in_time = [own if point.timed else own[:, 0] for own in in_time]
            training = draws.channels, inputs, intensities, control.estimates
            blocks.append([*training, *in_time, passage.errors.rates])
            for trial in range(min(draws.block.trials, _TRACED - len(traced)) if passage.spectra else 0):
                traced.append(traces_of(point.link, draws.block, passage, trial, list(range(scene.modes))))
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
