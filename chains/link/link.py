"""A link: transmitter, channel and receiver."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ...blocks import Block, Chain, Code, HarqCombiner, Port, Signal, SlotMapper, to_svg
from ...blocks.coding.code import code_of
from ...blocks.core.errors import LengthError, TagError, suggestion
from ...blocks.core.parameters import ADVISORY, instance, parameter, whole
from ...blocks.core.ports import Array, to_array
from ...blocks.core.tags import Tags, is_recording
from ...blocks.core.walk import find, rebuilt
from ...predictors.conditions import Conditions
from .cost import Sizes, cost_of
from .trial_runs import Fades, fades_of

_BITS = Port("bits")
_GIVERS: dict[Any, str] = {
    "round": "each round sets it itself, as `rv` and `n` from its Request",
    "request": "it is declared to come from a Request's `tags`",
}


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
        if {self.tx.input.kind, self.rx.output.kind} - {"bits", "any"}:
            raise TypeError(
                f"Link: tx must take bits and rx must give bits, got {self.tx.input.noun} "
                f"and {self.rx.output.noun}"
            )
        for name in self.rx.reads:
            if self.chain.tag_rules[name].reaches == "channel" and not is_recording(name):
                hint = ": a receiver knows only 'noise_var'" if name == "esn0_db" else ""
                raise TagError(f"Link: rx reads {name!r}, which ends at the channel{hint}")
        self.check_part(0, None)

    @cached_property
    def chain(self) -> Chain:
        """Sender, channel and receiver in series."""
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

    @cached_property
    def timed_blocks(self) -> tuple[Block, ...]:
        """The blocks that need the tag `time_ms`, as a channel with Doppler does."""
        return tuple(block for block in find(self.chain, Block) if block.needs_time)

    @cached_property
    def slot_ms(self) -> float | None:
        """The duration of a slot of the sender's grid, if it has one."""
        return next((mapper.grid.slot_ms for mapper in find(self.tx, SlotMapper)), None)

    def with_code(self, code: Code) -> "Link":
        """This link with all its blocks and their settings, but built for `code`."""
        old = self.code

        def recoded(held: Any) -> Any:
            if isinstance(held, HarqCombiner) and code.grows_at_front:
                return attrs.evolve(held, growing=True)
            is_old = isinstance(held, Code) and old and held.parameters() == old.parameters()
            return code if is_old else held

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

    def block_warnings(self) -> list[str]:
        """The text of each LinkWarning that was given on building its code or its blocks."""
        built = (self.code, *find(self.chain, Block))
        return [text for each in built if each is not None for text in each.slips()]

    def payloads(self, bits: Any, owner: str) -> tuple[Array, tuple[int, ...]]:
        """The (..., k) `bits` as a checked 2-D array, and their batch axes. Errors name `owner`."""
        array = to_array(bits, owner)
        if array.shape[-1:] != (self.k,):
            hint = ": pass its transpose (.T)" if array.shape[:1] == (self.k,) else ""
            raise LengthError(
                f"{owner} needs {self.k} bits along the last axis, got shape {array.shape}{hint}"
            )
        batch = array.shape[:-1]
        return _BITS.convert(array.reshape(math.prod(batch), self.k), owner), batch

    def callers_tags(self, tags: Tags, batch: tuple[int, ...], owner: str) -> dict[str, Any]:
        """The `tags` of a run, checked, and with the axes of `batch` folded into one."""
        rules, known, checked = self.chain.tag_rules, self._callers_tag_names, {}
        for name, value in tags.items():
            if name not in known:
                hint = _GIVERS.get(rules[name].given_by) or suggestion(name, known)
                raise TagError(f"{owner} takes no tag {name!r}; {hint}")
            value = rules.check(name, rules.flatten(name, value, batch, owner), owner)
            if value is not None:
                checked[name] = value
        return checked

    def transmit(self, bits: Array, tags: Tags) -> tuple[Signal, Sizes]:
        """Run `tx` on a 2-D batch. Returns what it sends, and the cost that it declares."""
        sent = self.tx.run_batch(Signal(bits, dict(tags)))
        return sent, cost_of(sent.data, sent.tags, self.tx.writes)

    def sizes(self, rv: int = 0, n: int | None = None) -> Sizes:
        """Coded bits and symbols in a transmission; by default, in the first."""
        return self._send_zeros(rv, n)[1]

    def frame_length(self, rv: int = 0, n: int | None = None) -> int:
        """The values that `tx` gives for a transmission: its symbols, times `values_per_use`."""
        return int(self._send_zeros(rv, n)[0].data.shape[1])

    def esn0_db(self, ebn0_db: Any) -> Any:
        """The Es/N0 for an Eb/N0, going by the default first transmission."""
        return ebn0_db + float(10 * np.log10(self.k / self.sizes().symbols))

    def _send_zeros(self, rv: int, n: int | None) -> tuple[Signal, Sizes]:
        self.check_part(rv, n)
        tags = {"rng": np.random.default_rng(0), "esn0_db": 0.0, "round": 0, "time_ms": 0.0}
        return self.transmit(np.zeros((1, self.k), np.uint8), tags | part_tags(rv, n))

    @cached_property
    def _callers_tag_names(self) -> frozenset[str]:
        chain = self.chain
        read = chain.reads.union(["rng"], self.sounding.reads if self.sounding else ())
        names = read - chain.carries
        return frozenset(n for n in names if chain.tag_rules[n].given_by in (None, "caller"))

    @cached_property
    def _sendable(self) -> set[tuple[int, int | None]]:
        """The parts checked so far, since every round asks."""
        return set()

    def __str__(self) -> str:
        return str(self.chain)

    def _repr_svg_(self) -> str:
        return to_svg(self.chain, self.k)


def part_tags(rv: int, n: int | None) -> dict[str, Any]:
    """The tags that ask for one part of a transmission."""
    return {"rv": rv} if n is None else {"rv": rv, "n": n}
