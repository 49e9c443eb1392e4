"""The draws of a run's first block, for tests that need no whole link."""

from mdmsim.link.compensation.chips import Chips
from mdmsim.link.pipeline.block import Block


def channels_of(channel, trials, modes):
    return channel.draw_at_unit_gain(Block(0, modes, 0, 0, trials).rng("channel"), trials, modes)


def chips_of(mesh, trials, *sizes):
    """A chip for each group of modes."""
    block = Block(0, sum(sizes), 0, 0, trials)
    rng, splitter_rng = block.rng("mesh"), block.rng("splitters")
    groups = [slice(sum(sizes[:number]), sum(sizes[: number + 1])) for number in range(len(sizes))]
    return Chips(groups, [mesh.draw(rng, trials, size, splitter_rng=splitter_rng) for size in sizes])
