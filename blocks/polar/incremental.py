"""Polar codes for incremental redundancy, after Ma et al. (2017). They are not part of 5G NR."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from ..coding.polynomial import CRC, crc_parameter
from ..core.introspection import counted
from ..core.link_warning import warn
from ..core.parameters import decibels, optional, parameter, sequence, whole
from ..core.ports import Array
from ..modem.mapper import symbol_size
from ..utils.files import FilePath
from .family import PolarFamily
from .layout import FROZEN, Layout
from .order import (
    MAX_INPUTS,
    Order,
    check_mask_fits,
    check_order,
    inverse,
    is_mask,
    order_digest,
    order_warnings,
)
from .order_file import read_order
from .reliability import (
    NR_MAX_LENGTH,
    default_design_esn0_db,
    input_mean_llrs,
    mother_length,
    nr_sequence,
)

MAX_TOTAL_LENGTH = MAX_INPUTS
MAX_INCREMENTS = 1024  # each has a layout of its own, as long as the codeword

_Design = tuple[float | None, ...]
_Ranking = Order | float | None
"""The user's order of the inputs, a design Es/N0 in dB, or None for the default."""


def _design_snrs(label: str, value: Any) -> Any:
    return (sequence(optional(decibels)) if np.ndim(value) else decibels)(label, value)


@attrs.frozen(eq=False, repr=False)
class PolarCode(PolarFamily):
    """A CRC-aided polar code sent in increments of `lengths` bits; the tag `rv` picks one.

    The first transmission is the end of the mother codeword, and each later one lies just before
    what was sent. An increment opens new inputs. Where those are more reliable than inputs in
    use, they take over these message bits, and the old inputs become copies.

    Where the bits sent so far are a power of two up to 1024, inputs are ranked by the NR
    reliability sequence, which suits list decoding better. Otherwise they are ranked by Gaussian
    approximation at `design_esn0_db` (for QPSK; one value, or one per length), which by default
    is derived from the sizes. Giving it also overrides the sequence, except for the first length.

    `reliability` replaces both with your own order: the inputs 0 to N - 1, least reliable first,
    for a power of two N that holds all `lengths`. Its entries below each mother length rank that
    length's inputs. An order that looks reversed or bit-reversed draws a warning. For one length,
    it may be a frozen set instead: N zeros and ones, of which either may mark the frozen inputs.

    >>> code = PolarCode(k=128, lengths=(256,)).extended(100)
    >>> code.lengths, code.codeword_length
    ((256, 100), 512)
    >>> PolarCode(k=4, lengths=(8,), crc="none", reliability=[0, 1, 2, 4, 3, 5, 6, 7]).n
    8
    """

    k: int = parameter(whole(1, MAX_TOTAL_LENGTH))
    lengths: tuple[int, ...] = parameter(sequence(whole(1, MAX_TOTAL_LENGTH)))
    crc: str | CRC = parameter(crc_parameter, default="11")
    design_esn0_db: float | _Design | None = parameter(_design_snrs, default=None, kw_only=True)
    bits_per_symbol: int = parameter(symbol_size, default=2, kw_only=True)
    reliability: Order | None = parameter(
        check_order, default=None, kw_only=True, repr=counted("inputs")
    )

    def __attrs_post_init__(self) -> None:
        whole(1, MAX_INCREMENTS)("PolarCode: the number of lengths", len(self.lengths))
        whole(1, MAX_TOTAL_LENGTH)("PolarCode: the sum of lengths", sum(self.lengths))
        if self.message_length > self.n:
            raise ValueError(
                f"PolarCode: the first length, {self.n}, cannot hold {self.message_length} bits "
                f"(k = {self.k} and the CRC)"
            )
        if len(self._design) != len(self.lengths):
            raise ValueError("PolarCode: design_esn0_db must be one value, or one for each length")
        if self.reliability and any(value is not None for value in self._design):
            raise ValueError("PolarCode: give reliability or design_esn0_db, not both")
        if self.reliability and is_mask(self.reliability):
            check_mask_fits(self.reliability, self.message_length, self.lengths)
        if sum(self.lengths) > self._most_bits:
            raise ValueError(
                f"PolarCode: reliability ranks {self._most_bits} inputs, but the lengths "
                f"{self.lengths} need {self.codeword_length}"
            )
        warn(*self._order_warnings())  # the CRC has given its own

    def link_warnings(self) -> Sequence[str]:
        return (*super().link_warnings(), *self._order_warnings())

    def _order_warnings(self) -> Sequence[str]:
        return tuple(order_warnings(self.reliability)) if self.reliability else ()

    @staticmethod
    def read_reliability(path: FilePath) -> Order:
        """The order of inputs in the text file at `path`, least reliable first, for `reliability`.

        The file may run either way, count from 0 or from 1, and have the three header lines of
        AFF3CT's .pc files. Its direction is told by its contents, and it is refused if that fails.
        It may have a column of ranks beside the inputs. A mask comes back with 0 for frozen inputs.

        >>> from pathlib import Path
        >>> _ = Path("N_8.pc").write_text("8\\nawgn\\n*\\n7 6 5 3 4 2 1 0")
        >>> PolarCode.read_reliability("N_8.pc")
        (0, 1, 2, 4, 3, 5, 6, 7)
        """
        return read_order(path)

    def extended(self, n: int, design_esn0_db: float | None = None) -> Self:
        """This code with one more increment of `n` bits. Earlier increments stay as they are."""
        design = self.design_esn0_db
        if design_esn0_db is not None or isinstance(design, tuple):
            design = (*self._design, design_esn0_db)
        return attrs.evolve(self, lengths=(*self.lengths, n), design_esn0_db=design)

    def first_increment(self, n: int | None = None) -> Self:
        """This code without its later increments, and with `n` bits in the first if given."""
        design = self.design_esn0_db
        design = design[:1] if isinstance(design, tuple) else design
        return attrs.evolve(self, lengths=(self.n if n is None else n,), design_esn0_db=design)

    def resized(self, lengths: Sequence[int]) -> Self:
        first = self.first_increment(lengths[0])
        return functools.reduce(lambda code, n: code.extended(n), lengths[1:], first)

    @property
    def longest_transmission(self) -> int:
        return self._most_bits - self.n

    @property
    def grows_at_front(self) -> bool:
        return True

    @functools.cached_property
    def rv_order(self) -> tuple[int, ...]:
        """Each increment in turn."""
        return tuple(range(len(self.lengths)))

    @property
    def n(self) -> int:
        """Bits in the first transmission."""
        return self.lengths[0]

    @property
    def codeword_length(self) -> int:
        return mother_length(sum(self.lengths))

    @functools.cached_property
    def layouts(self) -> tuple[Layout, ...]:
        order = self.reliability
        order = inverse(order) if order and is_mask(order) else order
        first, *later = (order or esn0_db for esn0_db in self._design)
        layouts = [_first_layout(self.message_length, self.n, first)]
        for n, ranking in zip(self.lengths[1:], later, strict=True):
            layouts.append(_extended_layout(layouts[-1], n, ranking))
        return tuple(layouts)

    def transmission_length(self, rv: int = 0, n: int | None = None) -> int:
        whole(0, len(self.lengths) - 1)(f"rv, an index into the lengths {self.lengths},", rv)
        if n not in (None, self.lengths[rv]):
            raise ValueError(
                f"increment {rv} has {self.lengths[rv]} bits, got n = {n}; the lengths fix a "
                "polar code's construction, so make another code or use extended(n)"
            )
        return self.lengths[rv]

    def sent_positions(self, rv: int, n: int) -> Array:
        return self.codeword_length - sum(self.lengths[: rv + 1]) + np.arange(n)

    def parameters(self) -> dict[str, Any]:
        chosen = any(value is not None for value in self._design)
        return {
            # Another type, since files are compared by their own keys and may lack "reliability".
            "type": "custom-polar" if self.reliability else "polar",
            "k": self.k,
            "lengths": list(self.lengths),
            "crc": self.crc if isinstance(self.crc, str) else attrs.asdict(self.crc),
            "design_esn0_db": list(self._design) if chosen else None,
            "bits_per_symbol": self.bits_per_symbol,
            **({"reliability": order_digest(self.reliability)} if self.reliability else {}),
        }

    def sizing_parameters(self) -> dict[str, Any]:
        parameters = self.first_increment().parameters()
        if isinstance(self.design_esn0_db, float):  # one value also builds the later increments
            parameters["design_esn0_db"] = self.design_esn0_db
        return parameters

    @property
    def _most_bits(self) -> int:
        return len(self.reliability) if self.reliability else MAX_TOTAL_LENGTH

    @property
    def _design(self) -> _Design:
        design = self.design_esn0_db
        return design if isinstance(design, tuple) else (design,) * len(self.lengths)


def _has_nr_sequence(sent: int) -> bool:
    return sent == mother_length(sent) <= NR_MAX_LENGTH


def _best_inputs(candidates: Array, count: int, sent: int, ranking: _Ranking) -> Array:
    """The `count` most reliable of the sorted `candidates`, in order of position."""
    if isinstance(ranking, tuple) or (ranking is None and _has_nr_sequence(sent)):
        ranked = np.array(ranking) if ranking else nr_sequence(sent)
        return np.sort(ranked[np.isin(ranked, candidates)][-count:])
    esn0_db = default_design_esn0_db(count, sent) if ranking is None else ranking
    means = input_mean_llrs(sent, esn0_db)[candidates]
    # Rounding keeps the last bits of a CPU's exp and log from deciding between equal inputs.
    order = np.argsort(means.astype(np.float32), kind="stable")
    return np.sort(candidates[order[-count:]])


@functools.lru_cache(maxsize=1024)
def _first_layout(message_length: int, sent: int, ranking: _Ranking) -> Layout:
    size = mother_length(sent)
    design = None if _has_nr_sequence(sent) and not isinstance(ranking, tuple) else ranking
    inputs = _best_inputs(np.arange(size - sent, size), message_length, sent, design)
    sources = np.full(size, FROZEN)
    sources[inputs] = np.arange(message_length)
    return Layout(sources, sent)


@functools.lru_cache(maxsize=1024)
def _extended_layout(old: Layout, added: int, ranking: _Ranking) -> Layout:
    """`old` after `added` more bits: message bits move to any new inputs that are more reliable."""
    sent = old.sent_length + added
    size = mother_length(sent)
    sources = np.pad(old.sources, (size - len(old.sources), 0), constant_values=FROZEN)
    # The decoder decides a bit where it first appears; later appearances are copies already.
    bits, first_seen = np.unique(sources, return_index=True)
    deciding = np.sort(first_seen[bits != FROZEN])
    opened = np.arange(size - sent, size - old.sent_length)
    kept = _best_inputs(np.concatenate([opened, deciding]), len(deciding), sent, ranking)
    sources[np.intersect1d(kept, opened)] = sources[np.setdiff1d(deciding, kept)]
    return Layout(sources, sent)
