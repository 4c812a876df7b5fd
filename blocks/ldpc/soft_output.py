"""An LDPC decoder's soft values for the whole codeword, laid out as its input."""

import numpy as np

from ..core.node import read_only
from ..core.ports import Array
from ..simd.jit import kernel
from ..simd.memory import pointer
from .algorithm import Algorithm
from .graph import LiftedGraph
from .state import DecoderState


def codeword_llrs(
    algorithm: Algorithm, graph: LiftedGraph, state: DecoderState, blocks: Array, extrinsic: bool
) -> Array:
    """The posteriors of `blocks`, or with `extrinsic` those less the input; zeros for others."""
    statuses = state.statuses[blocks]
    posteriors = algorithm.posteriors(state.beliefs[blocks, graph.punctured :], statuses)
    limits = np.empty((len(blocks), 1), np.float32)
    limits[:] = algorithm.input_limits(statuses)
    output = np.zeros(state.llrs.shape, np.float32)
    _undo_input_limit(posteriors, limits, blocks, read_only(state.llrs), extrinsic, output)
    return output


@kernel
def _undo_input_limit(
    posteriors: Array, limits: Array, blocks: Array, llrs: Array, extrinsic: bool, output: Array
) -> None:
    """Give back to each posterior what its input lost to the limit, unless the bit was flipped.

    Otherwise a very strong input would get an extrinsic value that speaks against it.
    """
    length, zero = llrs.shape[1], np.float32(0)
    for index in range(len(blocks)):
        beliefs, limit = pointer(posteriors, index * length), limits[index, 0]
        inputs = pointer(llrs, blocks[index] * length)
        results = pointer(output, blocks[index] * length)
        for at in range(length):
            belief, given = beliefs[at], inputs[at]
            is_finite = abs(given) < np.inf
            taken = min(max(given, -limit), limit) if is_finite and belief * given > 0 else given
            if not is_finite:
                results[at] = zero if extrinsic else belief
            else:
                results[at] = belief - taken if extrinsic else belief + (given - taken)
