"""A link: transmitter, channel and receiver."""

from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...blocks import Block, Chain, Code, HarqCombiner, Signal, to_svg
from ...blocks.coding.code import code_of
from ...blocks.core.errors import LengthError, TagError
from ...blocks.core.parameters import ADVISORY, instance, parameter, whole
from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags
from ...blocks.core.walk import rebuilt
from ...predictors.conditions import Conditions
from .trial_runs import Fades, fades_of


class Sizes(NamedTuple):
    """What one transmission costs, per frame."""

    coded_bits: int
    symbols: int


@attrs.frozen
class Link:
    """Takes `k` payload bits through `tx`, `channel` and `rx`, which must set `crc_ok`.

    `sounding` is run before the first round on frames of no symbols, and a policy sees the tags
    it sets. `PilotInserter() >> channel >> SNREstimator()` gives an estimate of the SNR, and the
    channel alone gives the exact one, provided that its fade lasts into the first round. Its
    symbols are not counted as sent.

    `has_default_channel` says that nobody chose `channel`, so that frames which a policy moves to
    this link keep their own channel without a warning.

    >>> from harqflow.blocks import AWGN, QPSK, CRCAttach, CRCCheck, Demapper, Map
    >>> rx = Demapper(QPSK()) >> Map(np.signbit, "llrs", "bits") >> CRCCheck("16")
    >>> Link(k=84, tx=CRCAttach("16") >> QPSK(), channel=AWGN(), rx=rx).sizes()
    Sizes(coded_bits=100, symbols=50)
    """

    k: int = parameter(whole(1))
    tx: Block = parameter(instance(Block))
    channel: Block = parameter(instance(Block))
    rx: Block = parameter(instance(Block))
    sounding: Block | None = parameter(instance(Block), default=None)
    has_default_channel: bool = attrs.field(
        default=False, kw_only=True, eq=False, repr=False, metadata=ADVISORY
    )

    def __attrs_post_init__(self) -> None:
        if "crc_ok" not in self.rx.writes:
            raise TagError("Link: rx must set the tag 'crc_ok'; end it with CRCCheck")
        if "esn0_db" in self.rx.reads:
            raise TagError("Link: rx reads 'esn0_db', but a receiver knows only 'noise_var'")
        if {self.tx.input.kind, self.rx.output.kind} - {"bits", "any"}:
            raise TypeError(
                f"Link: tx must take bits and rx must give bits, got {self.tx.input.noun} "
                f"and {self.rx.output.noun}"
            )
        self.check_part(0, None)

    @cached_property
    def chain(self) -> Chain:
        """All three parts in series."""
        return Chain(self.tx, self.channel, self.rx)

    @cached_property
    def code(self) -> Code | None:
        """The code that the link's blocks are built for, if they name one."""
        return code_of(self.chain)

    @cached_property
    def conditions(self) -> Conditions:
        """The link's description, to compare with what a table or a model was made on."""
        return Conditions.of(self.k, self.tx, self.channel, self.rx, self.fades and self.fades.kind)

    @cached_property
    def fades(self) -> Fades | None:
        """How the channel's gain behaves, if a trial run can show that."""
        return fades_of(self.tx, self.k, self.channel)

    def with_code(self, code: Code) -> "Link":
        """This link with all its blocks and their settings, but built for `code`."""
        old = self.code

        def recoded(part: Any) -> Any:
            if isinstance(part, HarqCombiner) and code.grows_at_front:
                return attrs.evolve(part, growing=True)
            is_old = isinstance(part, Code) and old and part.parameters() == old.parameters()
            return code if is_old else part

        if code is old or code == old:
            return self
        return attrs.evolve(self, tx=rebuilt(self.tx, recoded), rx=rebuilt(self.rx, recoded))

    def check_part(self, rv: int, n: int | None) -> None:
        """Raise an error unless the link can send `n` bits of redundancy version `rv`."""
        if (rv, n) in self._sendable:
            return
        tags = part_tags(rv, n)
        for name, value in tags.items():
            if value and name not in self.tx.reads:
                raise TagError(
                    f"Link: {name} = {value} was asked for, but tx does not read {name!r}"
                )
        length = self.chain.trace_length(self.k, tags)
        if length not in (None, self.k):
            raise LengthError(f"Link: rx must give k = {self.k} bits per frame, got {length}")
        self._sendable.add((rv, n))

    def transmit(self, bits: Array, tags: Tags) -> tuple[Signal, Sizes]:
        """Run `tx` on a 2-D batch, and measure what it sends."""
        signal, coded_bits = Signal(bits, dict(tags)), self.k
        for block in self.tx if isinstance(self.tx, Chain) else [self.tx]:
            signal = block.run_batch(signal)
            if signal.data.dtype == np.uint8:
                coded_bits = signal.data.shape[1]
        return signal, Sizes(signal.tags.get("coded_bits", coded_bits), signal.data.shape[1])

    def sizes(self, rv: int = 0, n: int | None = None) -> Sizes:
        """Coded bits and symbols in a transmission; by default, in the first."""
        self.check_part(rv, n)
        tags = {"rng": np.random.default_rng(0), "esn0_db": 0.0, "round": 0, "time_ms": 0.0}
        tags |= part_tags(rv, n)
        return self.transmit(np.zeros((1, self.k), np.uint8), tags)[1]

    def esn0_db(self, ebn0_db: Any) -> Any:
        """The Es/N0 for an Eb/N0, going by the default first transmission."""
        return ebn0_db + float(10 * np.log10(self.k / self.sizes().symbols))

    @cached_property
    def _sendable(self) -> set[tuple[int, int | None]]:
        """The parts checked so far, since the controller asks in every round."""
        return set()

    def __str__(self) -> str:
        return str(self.chain)

    def _repr_svg_(self) -> str:
        return to_svg(self.chain, self.k)


def part_tags(rv: int, n: int | None) -> dict[str, Any]:
    """The tags that ask for one part of a transmission."""
    return {"rv": rv} if n is None else {"rv": rv, "n": n}
