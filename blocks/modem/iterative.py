"""Bit-interleaved coded modulation with iterative decoding (BICM-ID), by Li and Ritcey (1997)."""

from collections.abc import Collection
from functools import cached_property

import attrs

from ..coding.code import Code, code_of
from ..coding.decoder import Decoder
from ..coding.rate_matching import RateRecover, sent_llrs
from ..core.block import Block, Chain, Container
from ..core.errors import LengthError, TagError
from ..core.parameters import instance, parameter, whole
from ..core.ports import Array, Port
from ..core.signal import Signal
from ..core.tags import Tags, only, without
from ..core.walk import find
from ..harq.combiner import HarqCombiner

MAX_PASSES = 1000
_VALIDITY_TAGS = {"valid", "blocks_valid", "converged", "failed_inner_check"}
_LARGEST_LLR = 1e30


@attrs.frozen(repr=False)
class IterativeDemapper(Container):
    """Takes a Demapper's place, and improves its LLRs with what a decoder makes of them.

    It turns (..., symbols) into (..., n) LLRs. `demapper` runs `passes` times, and between two
    passes `decoder` gives it priors. That is a block with a `code`, from the LLRs of the mother
    codewords to their extrinsic LLRs. If the sender scrambles or interleaves after its
    RateMatcher, `to_decoder` undoes that on LLRs and `to_demapper` does it again.

    It reads `rv`, `n`, any `soft_buffer` of earlier rounds, and the tags of its blocks. It passes
    on the decoder's `iterations` and any state, for the receiver's own decoder to go on from.

    >>> from harqflow.blocks import PSK, Demapper, LDPCCode, SPADecoder
    >>> code = LDPCCode(k=40, rate=1 / 3, bits_per_symbol=3)
    >>> inner = SPADecoder(code, 2, early_stop=False, soft="extrinsic")
    >>> out = IterativeDemapper(Demapper(PSK(3)), inner, 4).process([1j] * 40, noise_var=1)
    >>> out.data.shape, int(out.tags["iterations"])
    ((120,), 6)
    """

    demapper: Block = parameter(instance(Block))
    decoder: Block = parameter(instance(Block))
    passes: int = parameter(whole(1, MAX_PASSES), default=4)
    to_decoder: Block | None = parameter(instance(Block), default=None, kw_only=True)
    to_demapper: Block | None = parameter(instance(Block), default=None, kw_only=True)
    input, output = Port("symbols"), Port("llrs")

    def __attrs_post_init__(self) -> None:
        if "priors" not in self.demapper.reads:
            raise TagError(
                f"IterativeDemapper: {self.demapper.name} does not read the tag 'priors'"
            )
        if (self.to_decoder is None) != (self.to_demapper is None):
            raise ValueError("IterativeDemapper needs both to_decoder and to_demapper, or neither")
        codewords, given = self._recover.output, self.decoder.output
        last = find(self.decoder, Decoder)[-1:]
        gives_posteriors = any(each.gives_codeword_posteriors for each in last)
        if gives_posteriors or given.kind == "bits" or given.length not in (None, codewords.length):
            raise ValueError(
                f"IterativeDemapper: {self.decoder.name} must give extrinsic LLRs for whole "
                'codewords, as soft="extrinsic" does'
            )

    @cached_property
    def reads(self) -> Collection[str]:
        inner = {name for block in self.child_blocks() for name in block.reads}
        return frozenset({*inner, *self._recover.reads, "soft_buffer"} - {"priors"})

    @cached_property
    def writes(self) -> Collection[str]:
        return frozenset({*self.demapper.writes, *self.decoder.writes} - _VALIDITY_TAGS)

    def trace_length(self, length: int | None, tags: Tags | None = None) -> int | None:
        llrs = self.demapper.trace_length(length, tags)
        try:
            Chain(self.to_decoder or [], self._recover).trace_length(llrs, tags)
        except LengthError as error:
            raise LengthError(
                f"IterativeDemapper: its decoder must be for the code that was sent. {error}"
            ) from None
        return llrs

    def run_batch(self, signal: Signal) -> Signal:
        demapped = self.demapper.run_batch(signal)
        progress: Tags = {}
        for _ in range(self.passes - 1):
            priors, progress = self._decode(Signal(demapped.data, {**demapped.tags, **progress}))
            demapped = self.demapper.run_batch(
                Signal(signal.data, signal.tags | {"priors": priors})
            )
        tags = without(demapped.tags, {"priors"})
        return Signal(demapped.data, {**tags, **progress})

    def _decode(self, demapped: Signal) -> tuple[Array, Tags]:
        """The next priors, and the decoder's tags to keep."""
        received = self.to_decoder.run_batch(demapped) if self.to_decoder else demapped
        combined = HarqCombiner(self._code.grows_at_front).run_batch(
            self._recover.run_batch(received)
        )
        decoded = self.decoder.run_batch(combined)
        extrinsic, total = (
            sent_llrs(self._code, _finite(each.data), received.tags) for each in (decoded, combined)
        )
        # A bit's prior is all evidence but the demapper's own LLR: repeats and earlier rounds too.
        priors = Signal(extrinsic + (total - _finite(received.data)), received.tags)
        if self.to_demapper is not None:
            priors = self.to_demapper.run_batch(priors)
        return priors.data, only(decoded.tags, set(self.decoder.writes) - _VALIDITY_TAGS)

    @cached_property
    def _code(self) -> Code:
        if (code := code_of(self.decoder)) is None:
            raise TypeError(f"IterativeDemapper: {self.decoder.name} must keep its code as `code`")
        return code

    @cached_property
    def _recover(self) -> RateRecover:
        return RateRecover(self._code)


def _finite(llrs: Array) -> Array:
    return llrs.clip(-_LARGEST_LLR, _LARGEST_LLR)
