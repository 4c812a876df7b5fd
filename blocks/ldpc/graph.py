"""Lifted Tanner graphs, and the NR base graphs of TS 38.212 5.3.2."""

import functools
from typing import NamedTuple

import numpy as np

from ..coding.standard import read_standard
from ..core.ports import Array

_SET_BASES = (2, 3, 5, 7, 9, 11, 13, 15)
LIFTING_SET_OF_SIZE = {
    base << doublings: index
    for index, base in enumerate(_SET_BASES)
    for doublings in range(8)
    if base << doublings <= 384
}
CORE_ROWS = 4
PUNCTURED_COLUMNS = 2
MESSAGE_COLUMNS = {1: 22, 2: 10}
ALL_COLUMNS = {1: 68, 2: 52}


class LiftedGraph(NamedTuple):
    """A quasi-cyclic parity-check matrix, in the form that the decoders' kernels take.

    Row r has the edges row_starts[r] to row_starts[r + 1]. Through edge e, its check i involves
    bit (i + shifts[e]) % lifting_size of column columns[e]. Each row after the first `core_rows`
    is an extension row. It ends with its own column, an unshifted parity column that no other row
    has, and tells nothing unless that column was received.

    The variables begin with the message, followed by `fillers` known zeros. The first
    `punctured` variables are left out of the codeword.
    """

    row_starts: Array
    columns: Array
    shifts: Array
    lifting_size: int
    column_count: int
    core_rows: int
    punctured: int
    message_length: int
    fillers: int


@functools.lru_cache(maxsize=256)
def nr_graph(base_graph: int, lifting_size: int, message_length: int) -> LiftedGraph:
    """An NR base graph lifted by `lifting_size`, for messages of `message_length` bits."""
    table = read_standard(__package__, f"ldpc_bg{base_graph}.csv")
    rows = table[:, 0]
    return LiftedGraph(
        row_starts=np.searchsorted(rows, np.arange(rows[-1] + 2)),
        columns=table[:, 1].copy(),
        shifts=table[:, 2 + LIFTING_SET_OF_SIZE[lifting_size]] % lifting_size,
        lifting_size=lifting_size,
        column_count=ALL_COLUMNS[base_graph],
        core_rows=CORE_ROWS,
        punctured=PUNCTURED_COLUMNS * lifting_size,
        message_length=message_length,
        fillers=MESSAGE_COLUMNS[base_graph] * lifting_size - message_length,
    )
