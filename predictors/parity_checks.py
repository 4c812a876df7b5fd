"""How well the first round's LLRs agree with an LDPC code's parity checks.

NR codes puncture two columns that nearly every check involves. A check with one such bit
estimates that bit, so two of them on the same bit make a check that can be evaluated.
"""

import numpy as np

from ..blocks.core.ports import Array
from ..blocks.ldpc.graph import LiftedGraph
from ..blocks.simd.jit import kernel


def check_agreement(llrs: Array, graph: LiftedGraph) -> Array:
    """Per frame, the sum of Π tanh(LLR / 2) over the checks, and over such pairs: (frames, 2).

    Each is divided by 1 plus the sum of its squared terms, which is what the magnitudes alone
    lead one to expect. So it is near 1, and higher when the signs are luckier than usual.
    """
    size = graph.lifting_size
    blocks = llrs.reshape(-1, graph.column_count * size - graph.punctured)
    soft_bits = np.tanh(blocks * np.float32(0.5))
    first_filler = max(graph.message_length - graph.punctured, 0)
    soft_bits[:, first_filler : graph.message_length + graph.fillers - graph.punctured] = 1
    sums = np.zeros((len(blocks), 2, 2))
    _add_up(soft_bits, graph, sums)
    per_frame = sums.reshape(len(llrs), llrs.shape[1] // blocks.shape[1], 2, 2).sum(axis=1)
    agreement: Array = per_frame[..., 0] / (per_frame[..., 1] + 1)
    return agreement


@kernel
def _add_up(soft_bits: Array, graph: LiftedGraph, sums: Array) -> None:
    """Fill sums[block, 0] for checks and sums[block, 1] for pairs, with (sum, sum of squares).

    For each punctured bit, `powers` has Σp, Σp² and Σp⁴ over the products p of its checks. The sum
    over all pairs of these checks is then ((Σp)² - Σp²) / 2, and likewise for the squares.
    """
    size, hidden = graph.lifting_size, graph.punctured // graph.lifting_size
    product, powers = np.empty(size, np.float32), np.empty((3, hidden, size))
    for block in range(len(soft_bits)):
        powers[:] = 0
        for row in range(len(graph.row_starts) - 1):
            start, stop = graph.row_starts[row], graph.row_starts[row + 1]
            unknown = (graph.columns[start:stop] < hidden).sum()  # a row's columns ascend
            if unknown > 1:
                continue
            product[:] = 1
            for edge in range(start + unknown, stop):
                column = soft_bits[block, (graph.columns[edge] - hidden) * size :]
                shift = (graph.shifts[edge] - unknown * graph.shifts[start]) % size
                _multiply(product, column[shift:size])
                _multiply(product[size - shift :], column[:shift])
            if unknown:
                _add_powers(product, powers[:, graph.columns[start]])
            else:
                sums[block, 0, 0] += product.sum()
                sums[block, 0, 1] += (product * product).sum()
        sums[block, 1, 0] = (powers[0] ** 2 - powers[1]).sum() / 2
        sums[block, 1, 1] = (powers[1] ** 2 - powers[2]).sum() / 2


@kernel
def _multiply(product: Array, factors: Array) -> None:
    for at in range(len(factors)):
        product[at] *= factors[at]


@kernel
def _add_powers(values: Array, powers: Array) -> None:
    for at in range(len(values)):
        value = np.float64(values[at])
        powers[0, at] += value
        powers[1, at] += value * value
        powers[2, at] += (value * value) ** 2
