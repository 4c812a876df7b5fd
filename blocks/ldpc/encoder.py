"""The LDPC encoder block, and its kernel for NR codes (TS 38.212 5.3.2)."""

import functools
from collections import Counter
from typing import NamedTuple

import attrs
import numpy as np

from ..coding.encoder import Encoder
from ..core.binding import trusted
from ..core.parameters import instance, parameter
from ..core.ports import Array
from ..simd.jit import inlined, kernel
from ..simd.memory import copy, load, pointer, stack_memory, store
from ..simd.shuffles import splat
from ..simd.vector import Pointer, lanes
from .graph import (
    ALL_COLUMNS,
    CORE_ROWS,
    LIFTING_SET_OF_SIZE,
    MESSAGE_COLUMNS,
    PUNCTURED_COLUMNS,
    nr_graph,
)
from .graph_code import GraphCode

_WIDTH = 64
_LANES = lanes(_WIDTH)
# Room for a column twice, so that any rotation is contiguous, and for vectors to overrun.
_COLUMN_STRIDE = 2 * max(LIFTING_SET_OF_SIZE) + _WIDTH
# Only the message's and the core's columns are in other rows' equations.
_COLUMN_STORE = (max(MESSAGE_COLUMNS.values()) + CORE_ROWS) * _COLUMN_STRIDE
_VARIABLE_STORE = max(ALL_COLUMNS.values()) * max(LIFTING_SET_OF_SIZE) + _WIDTH


@trusted
@attrs.frozen(repr=False)
class LDPCEncoder(Encoder):
    """Encodes each code block's message to its whole mother codeword, side by side.

    An NR codeword has 66 or 50 columns of `lifting_size` bits: it lacks the first two, which are
    never sent, and has zeros for the fillers. A CustomLDPCCode's has a bit for each column of
    its matrix.

    >>> from harqflow.blocks import LDPCCode
    >>> code = LDPCCode(k=3816, rate=308 / 1024)
    >>> LDPCEncoder(code)(np.ones(3832)).shape
    (19200,)
    """

    code: GraphCode = parameter(instance(GraphCode))

    def work(self, bits: Array) -> Array:
        code = self.code
        codewords = code.encode_blocks(bits.reshape(-1, code.message_length))
        return codewords.reshape(len(bits), code.code_blocks * code.codeword_length)


def encode_nr(messages: Array, base_graph: int, lifting_size: int) -> Array:
    """The NR mother codeword for each row of `messages`."""
    graph = nr_graph(base_graph, lifting_size, messages.shape[1])
    length = graph.column_count * lifting_size - graph.punctured
    codewords = np.empty((len(messages), length), np.uint8)
    starts, term_offsets = _equations(base_graph, lifting_size, graph.message_length)
    _encode(messages, lifting_size, MESSAGE_COLUMNS[base_graph], starts, term_offsets, codewords)
    return codewords


class _Equations(NamedTuple):
    """Parity column i is the XOR of the terms `starts[i]` to `starts[i + 1]`.

    A term is a rotated column, given by its offset in the store that holds each column twice.
    """

    starts: Array
    term_offsets: Array


@functools.lru_cache(maxsize=64)
def _equations(base_graph: int, size: int, message_length: int) -> _Equations:
    """The parity checks, ordered for back-substitution: each has one unknown parity column.

    This is Richardson and Urbanke's encoding (2001), which NR's double-diagonal core makes direct.
    """
    graph = nr_graph(base_graph, size, message_length)
    edges = list(zip(graph.columns.tolist(), graph.shifts.tolist(), strict=True))
    rows = [
        edges[start:end] for start, end in zip(graph.row_starts, graph.row_starts[1:], strict=False)
    ]
    # The core rows add up to an equation with only the first parity column unknown.
    core_sum = [
        edge for edge, count in Counter(edges[: graph.row_starts[CORE_ROWS]]).items() if count % 2
    ]
    equations = [core_sum, *rows[: CORE_ROWS - 1], *rows[CORE_ROWS:]]
    starts, offsets = [0], []
    for unknown, equation in enumerate(equations, start=MESSAGE_COLUMNS[base_graph]):
        own_shift = dict(equation)[unknown]
        offsets += [
            column * _COLUMN_STRIDE + (shift - own_shift) % size
            for column, shift in equation
            if column != unknown
        ]
        starts.append(len(offsets))
    return _Equations(np.array(starts), np.array(offsets))


@inlined
def _store_twice(columns: Pointer, variables: Pointer, column: int, size: int) -> None:
    for repeat in (0, size):
        for at in range(0, size, _WIDTH):
            bits = load(variables, column * size + at, _LANES)
            store(columns, column * _COLUMN_STRIDE + repeat + at, bits)


@kernel
def _encode(
    messages: Array,
    size: int,
    message_columns: int,
    starts: Array,
    term_offsets: Array,
    codewords: Array,
) -> None:
    """Fill `codewords` for the lifting `size`. `starts` and `term_offsets` are the _Equations."""
    columns, variables = (
        stack_memory(messages, _COLUMN_STORE),
        stack_memory(messages, _VARIABLE_STORE),
    )
    first_terms, offsets = pointer(starts, 0), pointer(term_offsets, 0)
    length, codeword_length = messages.shape[1], codewords.shape[1]
    for at in range(0, message_columns * size, _WIDTH):  # the fillers stay zero
        store(variables, at, splat(np.uint8(0), _LANES))
    for block in range(len(messages)):
        copy(variables, 0, messages, block * length, length)
        for column in range(message_columns):
            _store_twice(columns, variables, column, size)
        for row in range(len(starts) - 1):
            for at in range(0, size, _WIDTH):
                parity = splat(np.uint8(0), _LANES)
                for term in range(first_terms[row], first_terms[row + 1]):
                    parity ^= load(columns, offsets[term] + at, _LANES)
                store(variables, (message_columns + row) * size + at, parity)
            if row < CORE_ROWS:
                _store_twice(columns, variables, message_columns + row, size)
        copy(
            codewords, block * codeword_length, variables, PUNCTURED_COLUMNS * size, codeword_length
        )
