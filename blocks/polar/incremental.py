"""Polar codes for incremental redundancy, after Ma et al. (2017). They are not part of 5G NR."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from ..coding.polynomial import CRC, crc_parameter
from ..core.parameters import decibels, one_of, optional, parameter, sequence, whole
from ..core.ports import Array
from ..modem.qam import BITS_PER_SYMBOL
from .family import PolarFamily
from .layout import FROZEN, Layout
from .reliability import (
    NR_MAX_LENGTH,
    default_design_esn0_db,
    input_mean_llrs,
    mother_length,
    nr_sequence,
)

MAX_TOTAL_LENGTH = 2**16

_Design = tuple[float | None, ...]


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

    >>> code = PolarCode(k=128, lengths=(256,)).extended(100)
    >>> code.lengths, code.codeword_length
    ((256, 100), 512)
    """

    k: int = parameter(whole(1, MAX_TOTAL_LENGTH))
    lengths: tuple[int, ...] = parameter(sequence(whole(1, MAX_TOTAL_LENGTH)))
    crc: str | CRC = parameter(crc_parameter, default="11")
    design_esn0_db: float | _Design | None = parameter(_design_snrs, default=None, kw_only=True)
    bits_per_symbol: int = parameter(one_of(BITS_PER_SYMBOL), default=2, kw_only=True)

    def __attrs_post_init__(self) -> None:
        whole(1, MAX_TOTAL_LENGTH)("PolarCode: the sum of lengths", sum(self.lengths))
        if self.message_length > self.n:
            raise ValueError(
                f"PolarCode: the first length, {self.n}, cannot hold {self.message_length} bits "
                f"(k = {self.k} and the CRC)"
            )
        if len(self._design) != len(self.lengths):
            raise ValueError("PolarCode: design_esn0_db must be one value, or one for each length")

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
        return MAX_TOTAL_LENGTH - self.n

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
        layouts = [_first_layout(self.message_length, self.n, self._design[0])]
        for n, esn0_db in zip(self.lengths[1:], self._design[1:], strict=True):
            layouts.append(_extended_layout(layouts[-1], n, esn0_db))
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
            "type": "polar",
            "k": self.k,
            "lengths": list(self.lengths),
            "crc": self.crc if isinstance(self.crc, str) else attrs.asdict(self.crc),
            "design_esn0_db": list(self._design) if chosen else None,
            "bits_per_symbol": self.bits_per_symbol,
        }

    def sizing_parameters(self) -> dict[str, Any]:
        parameters = self.first_increment().parameters()
        if isinstance(self.design_esn0_db, float):  # one value also builds the later increments
            parameters["design_esn0_db"] = self.design_esn0_db
        return parameters

    @property
    def _design(self) -> _Design:
        design = self.design_esn0_db
        return design if isinstance(design, tuple) else (design,) * len(self.lengths)


def _has_nr_sequence(sent: int) -> bool:
    return sent == mother_length(sent) <= NR_MAX_LENGTH


def _best_inputs(candidates: Array, count: int, sent: int, esn0_db: float | None) -> Array:
    """The `count` most reliable of the sorted `candidates`, in order of position."""
    if esn0_db is None and _has_nr_sequence(sent):
        ranked = nr_sequence(sent)
        return np.sort(ranked[np.isin(ranked, candidates)][-count:])
    if esn0_db is None:
        esn0_db = default_design_esn0_db(count, sent)
    means = input_mean_llrs(sent, esn0_db)[candidates]
    # Rounding keeps the last bits of a CPU's exp and log from deciding between equal inputs.
    ranking = np.argsort(means.astype(np.float32), kind="stable")
    return np.sort(candidates[ranking[-count:]])


@functools.lru_cache(maxsize=256)
def _first_layout(message_length: int, sent: int, esn0_db: float | None) -> Layout:
    size = mother_length(sent)
    design = None if _has_nr_sequence(sent) else esn0_db
    inputs = _best_inputs(np.arange(size - sent, size), message_length, sent, design)
    sources = np.full(size, FROZEN)
    sources[inputs] = np.arange(message_length)
    return Layout(sources, sent)


@functools.lru_cache(maxsize=1024)
def _extended_layout(old: Layout, added: int, esn0_db: float | None) -> Layout:
    sent = old.sent_length + added
    size = mother_length(sent)
    sources = np.pad(old.sources, (size - len(old.sources), 0), constant_values=FROZEN)
    # The decoder decides a bit where it first appears; later appearances are copies already.
    bits, first_seen = np.unique(sources, return_index=True)
    deciding = np.sort(first_seen[bits != FROZEN])
    opened = np.arange(size - sent, size - old.sent_length)
    kept = _best_inputs(np.concatenate([opened, deciding]), len(deciding), sent, esn0_db)
    sources[np.intersect1d(kept, opened)] = sources[np.setdiff1d(deciding, kept)]
    return Layout(sources, sent)
