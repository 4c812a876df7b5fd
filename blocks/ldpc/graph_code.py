"""What the LDPC encoder and decoders need to know of a code."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..coding.code import USUAL_RV_ORDER, Code
from ..core.parameters import whole
from ..core.ports import Array
from .graph import LiftedGraph


class GraphCode(Code):
    """An LDPCCode or a CustomLDPCCode."""

    rv_order = USUAL_RV_ORDER

    @property
    @abstractmethod
    def graph(self) -> LiftedGraph:
        """The Tanner graph of one code block."""

    @property
    def matrix(self) -> Any:
        """One code block's parity-check matrix, as a scipy.sparse array with a check per row.

        It has a column for every bit, `punctured_columns` and `filler_columns` included.

        >>> from harqflow.blocks import LDPCCode
        >>> code = LDPCCode(k=40, rate=1 / 3)
        >>> code.matrix.shape, len(code.punctured_columns), len(code.filler_columns)
        ((420, 520), 20, 44)
        """
        from scipy.sparse import csr_array  # slow to import

        graph, size = self.graph, self.graph.lifting_size
        base_rows = np.repeat(np.arange(len(graph.row_starts) - 1), np.diff(graph.row_starts))
        rows = base_rows[:, None] * size + np.arange(size)
        columns = graph.columns[:, None] * size + (np.arange(size) + graph.shifts[:, None]) % size
        shape = (len(graph.row_starts) - 1) * size, graph.column_count * size
        return csr_array((np.ones(rows.size, np.int64), (rows.ravel(), columns.ravel())), shape)

    @property
    def codeword_columns(self) -> Array:
        """The column of `matrix` for each bit of a mother codeword, and so of a decoder's input."""
        return self.graph.punctured + np.arange(self.codeword_length)

    @property
    def message_columns(self) -> Array:
        """The column of `matrix` for each bit of a message, and so of a decoder's output."""
        columns = np.arange(self.graph.message_length)
        picked: Array = self.message_beliefs(columns[None], np.int64(0))[0][0]
        return picked

    @property
    def filler_columns(self) -> Array:
        """The columns of `matrix` that hold known zeros. They are never sent."""
        return self.graph.message_length + np.arange(self.graph.fillers)

    @property
    def punctured_columns(self) -> Array:
        """The other columns of `matrix` that no transmission carries, whatever its RV and length.

        In NR these are the first 2 * `lifting_size`, and any past a buffer limited by `n_ref`.
        """
        symbols = -(-self.codeword_length // self.length_unit)
        sent = self.sent_positions(0, self.code_blocks * symbols * self.length_unit)
        carried = self.codeword_columns[sent[sent < self.codeword_length]]
        columns = np.arange(self.graph.punctured + self.codeword_length)
        return np.setdiff1d(columns, np.concatenate([carried, self.filler_columns]))

    @property
    def frames_side_by_side(self) -> int:
        # Without a lifting, each of a vector's 64 lanes holds another frame.
        return 64 if self.graph.lifting_size == 1 else 1

    @abstractmethod
    def encode_blocks(self, messages: Array) -> Array:
        """The mother codeword for each row of `messages`."""

    def message_beliefs(self, beliefs: Array, undecided: np.generic) -> tuple[Array, Array | bool]:
        """The message bits' `beliefs` among a decoder's, and which rows pass in a CRC's stead.

        A belief below `undecided` decides for a 1. A code with a CRC gives True for all rows.
        """
        return beliefs, True

    def transmission_length(self, rv: int = 0, n: int | None = None) -> int:
        return super().transmission_length(whole(0, 3)("rv", rv), n)

    def check_length(self) -> None:
        """Raise an error in the class's name unless the code's own `n` can be sent."""
        try:
            self.transmission_length()
        except ValueError as error:
            raise ValueError(f"{type(self).__name__}: {error}") from None
