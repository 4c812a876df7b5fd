"""Rate matching and recovery for every code, TS 38.212 5.4 and 5.5."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from ..core.binding import trusted
from ..core.block import Block
from ..core.errors import TagError
from ..core.introspection import cache_by_identity
from ..core.parameters import instance, parameter
from ..core.ports import Array, Port
from ..core.standard_tags import check_tag
from ..core.tags import Tags
from .code import Code
from .selection import Selection

Mask = tuple[bool, ...] | None
_length = cache_by_identity(lambda code, rv, n: code.transmission_length(rv, n), maxsize=4096)
_sent_port = functools.lru_cache(maxsize=1024)(Port)


@trusted
@attrs.frozen(repr=False)
class RateMatcher(Block):
    """Picks, interleaves and joins the bits of one transmission: mother codewords to (..., n).

    Reads `rv` (the LDPC redundancy version or the index of a polar increment, default 0) and `n`
    (default: the code's). With `code_block_mask`, a tuple with a boolean for each code block, it
    sends only the bits that those blocks have among the `n`, and zeros to fill the last symbol.

    >>> from harqflow.blocks import LDPCCode
    >>> code = LDPCCode(k=3816, rate=308 / 1024)
    >>> RateMatcher(code)(np.zeros(19_200), rv=2, n=1000).shape
    (1000,)
    """

    code: Code = parameter(instance(Code))
    output = Port("bits")

    @functools.cached_property
    def input(self) -> Port:
        return Port("bits", self.code.code_blocks * self.code.codeword_length)

    def ports(self, tags: Tags) -> tuple[Port, Port]:
        return self.input, _sent_port("bits", _requested_length(self.code, tags, self.name))

    def work(
        self, codewords: Array, rv: int = 0, n: int | None = None, *, code_block_mask: Mask = None
    ) -> Array:
        selection = _selection(self.code, rv, n, code_block_mask)
        return selection.pick(codewords)


@trusted
@attrs.frozen(repr=False)
class RateRecover(Block):
    """Puts (..., n) LLRs back in their places in the mother codewords: the RateMatcher's adjoint.

    Repeats add up, and opposite certainties cancel. Unsent bits and fillers get 0. Reads `rv`,
    `n` and `code_block_mask`, which must be the sender's.

    >>> from harqflow.blocks import LDPCCode
    >>> llrs = RateRecover(LDPCCode(k=3816, rate=308 / 1024))(np.ones(12_688))
    >>> llrs.shape, int(llrs.sum())
    ((19200,), 12688)
    """

    code: Code = parameter(instance(Code))
    input = Port("llrs")

    @functools.cached_property
    def output(self) -> Port:
        return Port("llrs", self.code.code_blocks * self.code.codeword_length)

    def ports(self, tags: Tags) -> tuple[Port, Port]:
        return _sent_port("llrs", _requested_length(self.code, tags, self.name)), self.output

    def work(
        self, llrs: Array, rv: int = 0, n: int | None = None, *, code_block_mask: Mask = None
    ) -> Array:
        selection = _selection(self.code, rv, n, code_block_mask)
        return selection.put_back(llrs, self.code.code_blocks * self.code.codeword_length)


def sent_llrs(code: Code, llrs: Array, tags: Tags) -> Array:
    """What the RateMatcher does to bits under `tags`, for (frames, length) LLRs. Padding gets 0."""
    positions = _selection(code, *_request(code, tags, "RateMatcher")).positions
    return np.where(positions < 0, np.float32(0), llrs.take(positions, axis=1))


def _requested_length(code: Code, tags: Tags, owner: str) -> int:
    rv, n, mask = _request(code, tags, owner)
    return n if mask is None else len(_selection(code, rv, n, mask).positions)


def _request(code: Code, tags: Tags, owner: str) -> tuple[int, int, Mask]:
    """The checked RV, the length with all code blocks, and the mask of those that are sent."""
    rv = check_tag("rv", tags["rv"], owner) if "rv" in tags else 0
    n = check_tag("n", tags["n"], owner) if "n" in tags else None
    mask = tags.get("code_block_mask")
    is_mask = isinstance(mask, tuple) and len(mask) == code.code_blocks and set(mask) <= {0, 1}
    if mask is not None and not (is_mask and any(mask)):
        raise TagError(
            f"{owner}: tag 'code_block_mask' must be a tuple of {code.code_blocks} booleans, one "
            f"for each code block and at least one true, got {mask!r:.60}"
        )
    try:
        return rv, _length(code, rv, n), mask
    except ValueError as error:
        raise TagError(f"{owner}: {error}") from None


def _select(code: Code, rv: int, asked: int | None, mask: Mask) -> Selection:
    n = _length(code, rv, asked)
    if mask is not None:
        positions = _selection(code, rv, n, None).positions
        is_sent = np.array(mask, np.bool_)[positions // code.codeword_length] & (positions >= 0)
        # A block's share may split a symbol, as half of an NR polar code's bits can.
        padding = 0 if n % code.length_unit else -int(is_sent.sum()) % code.length_unit
        sent = np.pad(positions[is_sent], (0, padding), constant_values=-1)
        return Selection.of(sent, code.bits_per_symbol)
    given, total = np.asarray(code.sent_positions(rv, n)), code.code_blocks * code.codeword_length
    # The kernels do not check their indices.
    if (
        given.shape != (n,)
        or given.dtype.kind not in "iu"
        or given.min() < -1
        or given.max() >= total
    ):
        raise ValueError(
            f"{type(code).__name__}.sent_positions({rv}, {n}) must give {n} whole numbers from -1 "
            f"to {total - 1}, got {given!r:.80}"
        )
    return Selection.of(np.array(given, dtype=np.int32), code.bits_per_symbol)


@functools.cache
def _selections(magnitude: int) -> Callable[..., Selection]:
    """The cache for up to 2^magnitude bits. Link adaptation needs hundreds of short selections."""
    # A user's subclass may equal another code, and yet send other positions.
    return cache_by_identity(_select, maxsize=min(max(2**23 >> magnitude, 32), 512))


def _selection(code: Code, rv: int, asked: int | None, mask: Mask) -> Selection:
    return _selections(int(_length(code, rv, asked)).bit_length())(code, rv, asked, mask)
