"""Periodic data sequences that hold every short pattern equally often (de Bruijn sequences)."""

import numpy as np
from numpy.typing import NDArray

from mdmsim.kernels.jit.compile import inlined, kernel
from mdmsim.kernels.normals import fill_bits, stream_state

Levels = NDArray[np.uint8]  # The numbers of the levels that symbols are sent at, from 0 to M − 1.


def balanced_sequences(rng: np.random.Generator, modes: int, period: int, bits: int) -> Levels:
    """Return a random periodic sequence (D, N) for each mode, of symbols with M = 2^bits levels.

    The period N must be a power of two. With the largest n for which Mⁿ ≤ N, every pattern of n consecutive symbols
    comes equally often in a period. All such sequences are equally likely, so the symbols around a pattern are new in
    every draw, as they would not be in one fixed test pattern.

    >>> (sequence,) = balanced_sequences(np.random.default_rng(0), 1, 8, 1)
    >>> sorted((4 * sequence + 2 * np.roll(sequence, 1) + np.roll(sequence, 2)).tolist())
    [0, 1, 2, 3, 4, 5, 6, 7]
    """
    pattern_length = (period.bit_length() - 1) // bits
    nodes = 2 ** (bits * (pattern_length - 1))
    state = stream_state(rng)
    sequences = np.empty((modes, period), np.uint8)
    for sequence in sequences:
        _fill_with_circuit(state, nodes, bits, sequence)
    return sequences


@inlined
def _below(word: int, count: int) -> int:
    """Turn 64 random bits into a uniform whole number from 0 to `count` − 1."""
    return np.int64((word >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))  # type: ignore[return-value]


@inlined
def _next_node(node: int, level: int, nodes: int, bits: int) -> int:
    return (node << bits | level) & (nodes - 1)


@kernel
def _random_tree(state: NDArray[np.uint64], root: int, nodes: int, bits: int) -> Levels:
    """Return an exit from each node, such that following the exits leads to the root.

    This is Wilson's algorithm: walk at random until the tree is met, and add the walk to it without its loops.
    """
    exits = np.zeros(nodes, np.uint8)
    in_tree = np.zeros(nodes, np.bool_)
    in_tree[root] = True
    words = np.empty(256, np.uint64)
    used = len(words)
    for start in range(nodes):
        node = start
        while not in_tree[node]:
            if used == len(words):
                fill_bits(state, words)
                used = 0
            exits[node] = _below(words[used], 1 << bits)
            used += 1
            node = _next_node(node, exits[node], nodes, bits)
        node = start
        while not in_tree[node]:
            in_tree[node] = True
            node = _next_node(node, exits[node], nodes, bits)
    return exits


@kernel
def _fill_with_circuit(state: NDArray[np.uint64], nodes: int, bits: int, sequence: Levels) -> None:
    """Fill `sequence` with a random walk that takes every edge of the de Bruijn graph equally often.

    A node is the last n − 1 symbols, and an edge out of it is the next symbol. By the BEST theorem, a walk from the
    root takes all the edges if the exits that each node takes last form a tree. The others may come in any order.
    """
    words = np.empty(len(sequence) + 1, np.uint64)
    fill_bits(state, words)
    root = _below(words[-1], nodes)
    last_exits = _random_tree(state, root, nodes, bits)

    visits = len(sequence) // nodes
    exits = np.empty((nodes, visits), np.uint8)
    for node in range(nodes):
        # The list ends with the tree's exit, and all that comes before it is shuffled. The root has no such exit.
        for visit in range(visits):
            exits[node, visit] = (last_exits[node] + 1 + visit) & ((1 << bits) - 1)
        shuffled = visits if node == root else visits - 1
        for visit in range(1, shuffled):
            other = _below(words[node * visits + visit], visit + 1)
            exits[node, visit], exits[node, other] = exits[node, other], exits[node, visit]

    taken = np.zeros(nodes, np.uint8)
    node = root
    for symbol in range(len(sequence)):
        level = exits[node, taken[node]]
        taken[node] += 1
        sequence[symbol] = level
        node = _next_node(node, level, nodes, bits)
