"""The NR LDPC transport block, TS 38.212 5.2.2, 5.3.2, 5.4.2 and 7.2."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ..coding.code import MAX_SIMULATED_PRBS, MAX_TRANSMISSION_LENGTH
from ..core.link_warning import warn
from ..core.parameters import ADVISORY, flag, number, one_of, parameter, whole
from ..core.ports import Array
from ..modem.mapper import symbol_size
from .decoders import SPADecoder
from .encoder import LDPCEncoder, encode_nr
from .graph import ALL_COLUMNS, LIFTING_SET_OF_SIZE, PUNCTURED_COLUMNS, LiftedGraph, nr_graph
from .graph_code import GraphCode
from .mcs import (
    MAX_RES_PER_PRB,
    OVERHEADS,
    SCALINGS,
    allocation_warnings,
    modulation_and_rate,
    transport_block_size,
)

MAX_PAYLOAD = 2**24
MAX_LAYERS = 8
_MAX_BLOCK_LENGTH = {1: 8448, 2: 3840}
_RV_START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # table 5.4.2.1-2


def _code_rate(label: str, value: Any) -> float:
    rate: float = number(-math.inf, math.inf)(label, value)
    if not 0 < rate < 1:
        hint = f"; an MCS table's {value} means {value}/1024" if 30 <= rate < 1024 else ""
        raise ValueError(f"{label} must be above 0 and below 1, got {value}{hint}")
    return rate


def _rate_text(rate: float | None) -> str:
    return "None" if rate is None else f"{rate:.4g}"


@attrs.frozen(eq=False, repr=False)
class LDPCCode(GraphCode):
    """An NR transport block of `k` payload bits.

    Give `rate`, `n` or both. `rate` picks the base graph, unless `base_graph` does, and defaults
    to k / n. `n` defaults to k / rate, rounded up to whole symbols on every layer. `n_ref` limits
    each code block's circular buffer. `k` need not be a standard size: see Segmenter.

    >>> code = LDPCCode(k=3816, rate=308 / 1024)
    >>> code.n, code.crc, code.base_graph, code.lifting_size, code.code_blocks, code.fillers
    (12688, '16', 2, 384, 1, 8)
    """

    # Arguments are kept as given, so that attrs.evolve derives the others afresh.
    k: int = parameter(whole(1, MAX_PAYLOAD))
    _rate: float | None = parameter(_code_rate, default=None, repr=_rate_text)
    _n: int | None = parameter(whole(1, MAX_TRANSMISSION_LENGTH), default=None)
    bits_per_symbol: int = parameter(symbol_size, default=2)
    layers: int = parameter(whole(1, MAX_LAYERS), default=1)
    n_ref: int | None = parameter(whole(1), default=None)
    _base_graph: int | None = parameter(one_of((1, 2)), default=None, kw_only=True)
    _sizing_warnings: tuple[str, ...] = attrs.field(default=(), init=False, metadata=ADVISORY)

    def __attrs_post_init__(self) -> None:
        if self._rate is None and self._n is None:
            raise ValueError("LDPCCode needs rate, n or both")
        self.check_length()
        warn(*self.link_warnings())

    @classmethod
    def from_mcs(
        cls,
        mcs: int,
        prbs: int,
        res_per_prb: int,
        table: int = 1,
        layers: int = 1,
        *,
        n_ref: int | None = None,
        overhead: int = 0,
        scaling: float = 1,
        transform_precoding: bool = False,
    ) -> Self:
        """The code for an MCS on `prbs` resource blocks, sized by TS 38.214 5.1.3.

        `res_per_prb` counts the resource elements that carry data. All of them are filled, though
        at most 156 count towards `k`. `table` is N of table 5.1.3.1-N or, with
        `transform_precoding`, of 6.1.4.1-N. `overhead` (N_oh: 0, 6, 12 or 18 elements a block) and
        `scaling` (S: 1, 0.5 or 0.25) lower `k` as in 5.1.3.2, and leave `n` as it is.

        >>> code = LDPCCode.from_mcs(mcs=10, prbs=52, res_per_prb=144)
        >>> code.k, code.n, code.bits_per_symbol
        (9992, 29952, 4)
        >>> LDPCCode.from_mcs(mcs=0, prbs=48, res_per_prb=108, overhead=6).k
        1160
        """
        precoded = flag("LDPCCode.from_mcs: transform_precoding", transform_precoding)
        overhead = one_of(OVERHEADS)("LDPCCode.from_mcs: overhead", overhead)
        scale = Fraction(one_of(SCALINGS)("LDPCCode.from_mcs: scaling", scaling))
        bits_per_symbol, rate = modulation_and_rate(mcs, table, precoded)
        prbs = whole(1, MAX_SIMULATED_PRBS)("LDPCCode.from_mcs: prbs", prbs)
        res_per_prb = whole(overhead + 1, 12 * 14)("LDPCCode.from_mcs: res_per_prb", res_per_prb)
        layers = whole(1, MAX_LAYERS)("LDPCCode.from_mcs: layers", layers)
        bits_per_re = prbs * bits_per_symbol * layers
        counted = min(res_per_prb - overhead, MAX_RES_PER_PRB)
        k = transport_block_size(scale * counted * bits_per_re * rate, rate)
        code = cls(k, float(rate), res_per_prb * bits_per_re, bits_per_symbol, layers, n_ref)
        object.__setattr__(code, "_sizing_warnings", tuple(allocation_warnings(prbs, layers)))
        warn(*code._sizing_warnings)
        return code

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> Self | None:
        """The inverse of `parameters`, or None if they are those of another family."""
        arguments = dict(parameters)
        return cls(**arguments) if arguments.pop("type", None) == "ldpc" else None

    @cached_property
    def rate(self) -> float:
        """The target rate."""
        return self.k / self.n if self._rate is None else self._rate

    @cached_property
    def n(self) -> int:
        """Coded bits in a transmission, unless the tag `n` says otherwise."""
        if self._n is not None:
            return self._n
        unit = self.length_unit
        # The margin keeps a rate such as 1/3, just below its true value, from adding a symbol.
        return unit * math.ceil(self.k / Fraction(self.rate) / unit - Fraction(1, 10**7))

    @cached_property
    def base_graph(self) -> int:
        """1 or 2, by 7.2.2."""
        short = self.k <= 292 or (self.k <= 3824 and self.rate <= 0.67)
        return self._base_graph or (2 if short or self.rate <= 0.25 else 1)

    @property
    def crc(self) -> str:
        """The transport block's CRC, by 7.2.1."""
        return "24A" if self.k > 3824 else "16"

    @cached_property
    def code_blocks(self) -> int:
        limit = _MAX_BLOCK_LENGTH[self.base_graph]
        return 1 if self.checked_length <= limit else -(-self.checked_length // (limit - 24))

    @property
    def block_crc(self) -> str:
        return "24B" if self.code_blocks > 1 else "none"

    @cached_property
    def lifting_size(self) -> int:
        """Z_c, by 5.2.2."""
        columns = 22
        if self.base_graph == 2:
            thresholds = ((640, 10), (560, 9), (192, 8), (0, 6))
            columns = next(count for above, count in thresholds if self.checked_length > above)
        return min(size for size in LIFTING_SET_OF_SIZE if columns * size >= self.message_length)

    @property
    def fillers(self) -> int:
        """Filler bits in each code block."""
        return self.graph.fillers

    @cached_property
    def codeword_length(self) -> int:
        return (ALL_COLUMNS[self.base_graph] - PUNCTURED_COLUMNS) * self.lifting_size

    @cached_property
    def message_length(self) -> int:
        return super().message_length

    @cached_property
    def graph(self) -> LiftedGraph:
        return nr_graph(self.base_graph, self.lifting_size, self.message_length)

    @property
    def length_unit(self) -> int:
        return self.bits_per_symbol * self.layers

    @property
    def interleaved_for(self) -> int:
        return self.bits_per_symbol

    def link_warnings(self) -> Sequence[str]:
        if self.n_ref is None or (sendable := len(self._circular_buffer())) > self.message_length:
            return self._sizing_warnings
        return (
            *self._sizing_warnings,
            f"n_ref = {self.n_ref} leaves {sendable} bits to send for each code block's message of "
            f"{self.message_length}, so no number of transmissions can correct an error: raise "
            "n_ref, which counts coded bits and fillers",
        )

    def encoder(self) -> LDPCEncoder:
        return LDPCEncoder(self)

    def decoder(self) -> SPADecoder:
        return SPADecoder(self)

    def encode_blocks(self, messages: Array) -> Array:
        return encode_nr(messages, self.base_graph, self.lifting_size)

    def sent_positions(self, rv: int, n: int) -> Array:
        unit = self.length_unit
        units_each, longer_blocks = divmod(n // unit, self.code_blocks)
        starts = np.arange(self.code_blocks, dtype=np.int32)[:, None] * self.codeword_length
        split = self.code_blocks - longer_blocks  # the longer blocks come last
        shorter = starts[:split] + self._block_positions(rv, unit * units_each)
        longer = starts[split:] + self._block_positions(rv, unit * (units_each + 1))
        return np.concatenate([shorter.ravel(), longer.ravel()])

    def parameters(self) -> dict[str, Any]:
        names = (field.name.lstrip("_") for field in attrs.fields(LDPCCode) if field.init)
        return {"type": "ldpc", **{name: getattr(self, name) for name in names}}

    def _circular_buffer(self) -> Array:
        """The codeword positions in the circular buffer that are not fillers."""
        positions = np.arange(self._buffer_length, dtype=np.int32)
        first_filler = self.message_length - self.graph.punctured
        return positions[(positions < first_filler) | (positions >= first_filler + self.fillers)]

    @property
    def _buffer_length(self) -> int:
        return min(self.codeword_length, self.n_ref or self.codeword_length)

    def _block_positions(self, rv: int, length: int) -> Array:
        """Bit selection (5.4.2.1) and interleaving (5.4.2.2) for one code block."""
        buffer = self._circular_buffer()
        column = (
            _RV_START_COLUMNS[self.base_graph][rv] * self._buffer_length // self.codeword_length
        )
        start = np.searchsorted(buffer, column * self.lifting_size)
        selected = np.resize(np.roll(buffer, -start), length)
        return selected.reshape(self.bits_per_symbol, length // self.bits_per_symbol).T.ravel()
