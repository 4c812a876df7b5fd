"""An LDPC code given by its parity-check matrix."""

import os
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ...coding.code import MAX_TRANSMISSION_LENGTH
from ...coding.polynomial import CRC, as_crc, crc_parameter
from ...core.introspection import counted
from ...core.parameters import flag, instance, optional, parameter, sequence, whole
from ...core.ports import Array
from ...modem.mapper import symbol_size
from ...utils.files import FilePath
from ..decoders import SPADecoder
from ..encoder import LDPCEncoder
from ..graph import LiftedGraph
from ..graph_code import GraphCode
from .elimination import parity_equations
from .equations import are_codewords, encode
from .loading import load_alist, load_checks
from .matrix import MAX_COLUMNS, ParityChecks

_RVS = 4


def _positions(label: str, value: Any) -> tuple[int, ...]:
    return tuple(sorted(set(sequence(whole(0), may_be_empty=True)(label, value))))


@attrs.frozen(eq=False, repr=False)
class CustomLDPCCode(GraphCode):
    """The code of any binary parity-check `matrix`, dense or scipy.sparse, with a check per row.

    Codewords are in the matrix's column order, and the checks may be dependent. The payload and
    its `crc` stand at `message_positions`: the first columns, if the others can solve the checks.
    Without a CRC, decoders set `valid` only for frames that end as codewords. A CRCCheck further
    on, as behind an outer code, overrules that.

    A transmission sends `n` bits, by default all but those at the positions `punctured`. RVs 0 to
    3 start at the quarters of these bits, and wrap around. `bits_per_symbol` defaults to 2, or to
    1 for an odd `n`.

    >>> from harqflow.blocks import LDPCEncoder
    >>> code = CustomLDPCCode([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]])
    >>> code.k, LDPCEncoder(code)([1, 0, 0]).tolist()
    (3, [1, 0, 0, 1, 0])
    """

    checks: ParityChecks = parameter(ParityChecks.of_matrix, alias="matrix")
    crc: str | CRC = parameter(crc_parameter, default="none")
    _n: int | None = parameter(whole(1, MAX_TRANSMISSION_LENGTH), default=None, kw_only=True)
    _bits_per_symbol: int | None = parameter(symbol_size, default=None, kw_only=True)
    punctured: tuple[int, ...] = parameter(
        _positions, default=(), kw_only=True, repr=counted("bits")
    )

    def __attrs_post_init__(self) -> None:
        check_count, length = self.checks.lifted_shape
        if not len(self.message_positions):
            hint = ": its checks must be its rows (.T)" if check_count > length else ""
            raise ValueError(
                f"CustomLDPCCode: a matrix of rank {length} with {length} columns leaves no "
                f"message bits{hint}"
            )
        if self.k < 1:
            raise ValueError(
                f"CustomLDPCCode: the CRC leaves no payload in {len(self.message_positions)} "
                "message bits"
            )
        if self.punctured and (self.punctured[-1] >= length or len(self.punctured) == length):
            raise ValueError(
                f"CustomLDPCCode: punctured must be some of the positions 0 to {length - 1}"
            )
        self.check_length()

    @classmethod
    def from_file(
        cls,
        path: FilePath,
        *,
        lifting_size: int | None = None,
        variable: str | None = None,
        transposed: bool | None = None,
        **options: Any,
    ) -> Self:
        """The code in the matrix file at `path`, whose form is told by its contents.

        It may be an alist, a table of zeros and ones or of shifts (CSV too), or a .qc, Matrix
        Market, MATLAB, Octave, .npy or .npz file. `lifting_size` is for a table of shifts that
        does not state it. `variable` names the matrix in a file that has several. `transposed`
        says whether the file has a check per column; it must be given if there are more rows than
        columns. `options` are the constructor's, and `punctured` replaces what a .qc file marks.

        >>> from pathlib import Path
        >>> _ = Path("shifts.csv").write_text("1,-1,0\\n2,0,0")
        >>> CustomLDPCCode.from_file("shifts.csv", lifting_size=4).matrix.shape
        (8, 12)
        """
        label = "CustomLDPCCode.from_file"
        instance(str, os.PathLike)(f"{label}: path", path)
        lifting_size = optional(whole(1, MAX_COLUMNS))(f"{label}: lifting_size", lifting_size)
        optional(instance(str))(f"{label}: variable", variable)
        optional(flag)(f"{label}: transposed", transposed)
        try:
            checks, punctured = load_checks(path, lifting_size, variable, transposed)
            return cls(checks, **{"punctured": punctured, **options})
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error.__cause__

    @classmethod
    def from_alist(cls, path: FilePath, *, transposed: bool | None = None, **options: Any) -> Self:
        """The code in an alist file. `transposed` is for files that list rows before columns."""
        if transposed is not None:
            flag("CustomLDPCCode.from_alist: transposed", transposed)
        return cls(load_alist(path, transposed), **options)

    @classmethod
    def from_base_matrix(cls, shifts: Any, lifting_size: int, **options: Any) -> Self:
        """A quasi-cyclic code, from a table with -1 for each all-zero block.

        Any other entry is an identity matrix, with its ones moved right cyclically by that many.

        >>> CustomLDPCCode.from_base_matrix([[1, -1, 0]], 2).matrix.toarray().tolist()
        [[0, 1, 0, 0, 1, 0], [1, 0, 0, 0, 0, 1]]
        """
        label = "CustomLDPCCode.from_base_matrix"
        return cls(ParityChecks.of_base_matrix(label, shifts, lifting_size), **options)

    @property
    def matrix(self) -> Any:
        """The whole parity-check matrix, as a scipy.sparse array."""
        from scipy.sparse import csr_array

        starts, columns = self.checks.ones
        values = np.ones(len(columns), np.int64)
        return csr_array((values, columns, starts), shape=self.checks.lifted_shape, copy=True)

    @cached_property
    def message_positions(self) -> Array:
        """Where the payload and its CRC stand in a codeword."""
        positions = parity_equations(self.checks).message_positions.copy()
        positions.flags.writeable = False
        return positions

    @property
    def k(self) -> int:
        """Payload bits: the columns, less the rank and the CRC."""
        return len(self.message_positions) - as_crc(self.crc).length

    @property
    def n(self) -> int:
        """Coded bits in a transmission, unless the tag `n` says otherwise."""
        return self._n or self.codeword_length - len(self.punctured)

    @property
    def bits_per_symbol(self) -> int:
        """The modulation of the standard link."""
        return self._bits_per_symbol or 2 - self.n % 2

    @property
    def codeword_length(self) -> int:
        return self.checks.lifted_shape[1]

    @property
    def graph(self) -> LiftedGraph:
        return self.checks.graph

    def encoder(self) -> LDPCEncoder:
        return LDPCEncoder(self)

    def decoder(self) -> SPADecoder:
        return SPADecoder(self)

    def encode_blocks(self, messages: Array) -> Array:
        return encode(parity_equations(self.checks), messages)

    def message_beliefs(self, beliefs: Array, undecided: np.generic) -> tuple[Array, Array | bool]:
        # The graph has all code bits as its message. Without a CRC, only the checks show a failure.
        trusted = self.crc != "none" or are_codewords(self.checks, beliefs < undecided)
        return beliefs.take(self.message_positions, axis=1), trusted

    def sent_positions(self, rv: int, n: int) -> Array:
        buffer = np.setdiff1d(np.arange(self.codeword_length), self.punctured)
        return np.resize(np.roll(buffer, -(rv * len(buffer) // _RVS)), n)

    def parameters(self) -> dict[str, Any]:
        return {
            "type": "custom-ldpc",
            "matrix": self.checks.digest,
            "k": self.k,
            "n": self.n,
            "crc": self.crc if isinstance(self.crc, str) else attrs.asdict(self.crc),
            "bits_per_symbol": self.bits_per_symbol,
            "punctured": list(self.punctured),
        }
