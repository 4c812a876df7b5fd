"""The check rule of sum-product (Gallager, 1962) on likelihood ratios P(0)/P(1).

The tanh rule says that a message has tanh(|L|/2) = Π tanh(|L_i|/2) over the check's other inputs,
and the product of their signs. Here each factor is held as its complement, 1 - tanh(|L|/2), which
for the ratio r is 2·min(r, 1) / (r + 1). So the loop has no exp, log or tanh. Complements combine
as a + b(1 - a), where nothing cancels, so strong messages are as precise as weak ones; a product
of tanh values in float32 is not.

A forward pass (`take_input`) and a backward pass (`send_message`) leave out each edge in turn.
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
_LEAST_COMPLEMENT = 2 * _WEAKEST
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
    """The complement for the XOR of two bits. It is exactly 1 if either one is."""
    return first + second * (1 - first)


@inlined
def no_inputs() -> tuple[Vector, Vector]:
    """The signs and the complement of a check that has taken no input yet."""
    return splat(np.int32(0), LANES), splat(np.float32(_LEAST_COMPLEMENT), LANES)


@inlined
def take_input(
    partial: Pointer, edge: int, belief: Vector, old: Vector, signs: Vector, before: Vector
) -> tuple[Vector, Vector]:
    """Combine the input `belief` / `old` with the `signs` and the complement of the edges `before`.

    `old` is the last message along `edge`. `partial` keeps three vectors per edge for the way back.
    """
    smaller = minimum(belief, old)
    complement = maximum((smaller + smaller) / (belief + old), _LEAST_COMPLEMENT)
    store(partial, 3 * WIDTH * edge, belief - old)
    store(partial, 3 * WIDTH * edge + WIDTH, complement)
    store(partial, 3 * WIDTH * edge + 2 * WIDTH, before)
    so_far = _combine(complement, before) if edge else complement
    return signs ^ reinterpret(belief - old, np.int32), so_far


@inlined
def send_message(
    partial: Pointer, edge: int, degree: int, signs: Vector, after: Vector
) -> tuple[Vector, Vector]:
    """The message along `edge`, and the `after` for the edge before it. Go last to first.

    `after` is the complement of the later edges.
    """
    flipped = (signs ^ reinterpret(load(partial, 3 * WIDTH * edge, LANES), np.int32)) < 0
    complement = load(partial, 3 * WIDTH * edge + WIDTH, LANES)
    others = load(partial, 3 * WIDTH * edge + 2 * WIDTH, LANES)
    if edge < degree - 1:
        others = _combine(others, after) if edge else after
        complement = _combine(complement, after)
    return select(flipped, others, 2 - others) / select(flipped, 2 - others, others), complement
