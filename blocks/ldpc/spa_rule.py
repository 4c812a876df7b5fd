"""Sum-product on likelihood ratios P(0)/P(1), with no exp, log or tanh in the loop.

A check works on each input's doubt, 1 - tanh(|L|/2), and its sign. Doubts combine as
a + b (1 - a), where nothing cancels, so strong messages are as precise as weak ones; a product
of tanh values in float32 is not.
"""

import math
from typing import Any

import numpy as np

from ..simd.arithmetic import magnitude, maximum, minimum, reinterpret, select
from ..simd.elementary import exp
from ..simd.jit import inlined
from ..simd.memory import copy, load, pointer, store
from ..simd.shuffles import splat
from ..simd.vector import Pointer, Vector, lanes
from .graph import LiftedGraph

WIDTH = 16
LANES = lanes(WIDTH)
LLR_LIMIT = 40.0
"""Finite inputs and all messages saturate here; products of two ratios then fit float32."""

_WEAKEST = math.exp(-LLR_LIMIT)
_LEAST_DOUBT = 2 * _WEAKEST
LEAST_BELIEF, GREATEST_BELIEF = _WEAKEST**2, _WEAKEST**-2


@inlined
def read_block(llrs: Pointer, graph: LiftedGraph, space: Any) -> bool:
    """Put the ratio of each of a block's variables in `space.variables`. Any input fits."""
    variables = pointer(space.variables, 0)
    total = graph.column_count * graph.lifting_size
    for at in range(graph.punctured):
        variables[at] = 0
    copy(variables, graph.punctured, llrs, 0, total - graph.punctured)
    for at in range(graph.message_length, graph.message_length + graph.fillers):
        variables[at] = np.inf
    for at in range(0, total, WIDTH):
        llr = load(variables, at, LANES)
        ratio = exp(minimum(maximum(llr, -LLR_LIMIT), LLR_LIMIT))
        store(variables, at, select(magnitude(llr) == np.inf, maximum(llr, 0), ratio))
    return True


@inlined
def saturated(belief: Vector) -> Vector:
    """`belief`, within twice the limit of a message."""
    return minimum(maximum(belief, LEAST_BELIEF), GREATEST_BELIEF)


@inlined
def _combine(first: Vector, second: Vector) -> Vector:
    """The doubt about the XOR of two bits. It is exactly 1 if either doubt is."""
    return first + second * (1 - first)


@inlined
def no_inputs() -> tuple[Vector, Vector]:
    """The signs and the doubt of a check that has taken no input yet."""
    return splat(np.int32(0), LANES), splat(np.float32(_LEAST_DOUBT), LANES)


@inlined
def take_input(
    partial: Pointer, edge: int, belief: Vector, old: Vector, signs: Vector, before: Vector
) -> tuple[Vector, Vector]:
    """Add `belief` without the message `old` to the `signs` and the doubt of the edges `before`.

    `partial` keeps three vectors per edge for `send_message`.
    """
    smaller = minimum(belief, old)
    doubt = maximum((smaller + smaller) / (belief + old), _LEAST_DOUBT)
    store(partial, 3 * WIDTH * edge, belief - old)
    store(partial, 3 * WIDTH * edge + WIDTH, doubt)
    store(partial, 3 * WIDTH * edge + 2 * WIDTH, before)
    return signs ^ reinterpret(belief - old, np.int32), _combine(doubt, before) if edge else doubt


@inlined
def send_message(
    partial: Pointer, edge: int, degree: int, signs: Vector, after: Vector
) -> tuple[Vector, Vector]:
    """The message along `edge`, and the doubt `after` for the edge before it. Go last to first."""
    flipped = (signs ^ reinterpret(load(partial, 3 * WIDTH * edge, LANES), np.int32)) < 0
    doubt = load(partial, 3 * WIDTH * edge + WIDTH, LANES)
    others = load(partial, 3 * WIDTH * edge + 2 * WIDTH, LANES)
    if edge < degree - 1:
        others = _combine(others, after) if edge else after
        doubt = _combine(doubt, after)
    return select(flipped, others, 2 - others) / select(flipped, 2 - others, others), doubt
