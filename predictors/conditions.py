"""The one description of a link, and the one comparison with it.

Tables, data sets and models store the description of the link that they were made on.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import attrs

from ..blocks import QAM, Block, Chain, walk
from ..blocks.coding.code import code_of
from ..blocks.coding.decoder import Decoder
from ..blocks.core.node import Node
from ..blocks.core.parameters import ADVISORY, instance, parameter, sequence, whole
from ..blocks.core.parts import json_parts
from ..blocks.core.tags import is_recording
from ..blocks.core.walk import find

Description = tuple[dict[str, Any], ...]
"""For each of some blocks, its "type" and its parameters."""
_description = sequence(instance(dict), may_be_empty=True)


class Difference(NamedTuple):
    """One aspect of a link as text: as it was `stored`, and as it was `found`."""

    stored: str
    found: str


@attrs.frozen
class Conditions:
    """A link's `code`, each block that decodes, its modulation's order and its `channel`.

    `k` and `n` are the bits of the payload and of the code's own first transmission. An aspect
    that is None is not known, and matches every link.
    """

    code: dict[str, Any] = parameter(instance(dict), hash=False)
    decoders: Description = parameter(sequence(instance(dict)), hash=False)
    bits_per_symbol: int = parameter(whole(1))
    k: int = parameter(whole(1))
    n: int = parameter(whole(1))
    channel: Description | None = parameter(
        _description, default=None, kw_only=True, hash=False, metadata=ADVISORY
    )

    def __attrs_post_init__(self) -> None:
        if "type" not in self.code:  # it would match every link
            raise ValueError("Conditions: code must have a type")

    @classmethod
    def of(cls, k: int, tx: Block, channel: Block, rx: Block) -> Self:
        """The conditions on the link of these parts."""
        code = code_of(tx) or code_of(rx)
        orders = [mapper.bits_per_symbol for mapper in find(tx, QAM)]
        return cls(
            json.loads(json.dumps(code.sizing_parameters())) if code else {"type": None},
            describe(b for b in find(rx, Block) if _decodes(b)) or describe([rx]),
            orders[0] if orders else code.bits_per_symbol if code else 1,
            k,
            code.n if code else k,
            channel=describe(working_blocks(channel)),
        )

    def differences(self, found: "Conditions") -> dict[str, Difference]:
        """How `found` differs, under "code", "modulation", "decoder" and "channel"."""
        orders = ({"bits_per_symbol": each.bits_per_symbol} for each in (self, found))
        aspects = {
            "code": parameter_difference(self.code, found.code),
            "modulation": parameter_difference(*orders),
            "decoder": block_difference(self.decoders, found.decoders),
            "channel": block_difference(self.channel, found.channel),
        }
        return {aspect: difference for aspect, difference in aspects.items() if difference}

    def code_mismatch(self, found: "Conditions") -> str | None:
        """How the code or modulation of `found` differs from a table's, if it does."""
        differences = self.differences(found)
        return _table_text(differences.get("code") or differences.get("modulation"))

    def decoder_mismatch(self, found: "Conditions") -> str | None:
        """How the decoder of `found` differs from a table's, if it does."""
        return _table_text(self.differences(found).get("decoder"))

    @property
    def spectral_efficiency(self) -> float:
        """Payload bits per symbol of the code's own first transmission."""
        return self.k * self.bits_per_symbol / self.n

    @property
    def decoder_text(self) -> str:
        """The decoder, written as a call."""
        return _as_calls(self.decoders)

    def __str__(self) -> str:
        return f"{_as_calls([self.code])} with {self.decoder_text}"


def working_blocks(root: Node) -> list[Node]:
    """The blocks and junctions in `root`, without the containers and the probes."""
    leaves = (place.node for place in walk(root) if place.is_leaf)
    return [node for node in leaves if not any(map(is_recording, node.writes))]


def describe(nodes: Iterable[Node]) -> Description:
    """The name of each of `nodes`, and those of its parameters that JSON can hold."""
    return tuple({**json_parts(node), "type": node.name} for node in nodes)


def parameter_difference(stored: Mapping[str, Any], found: Mapping[str, Any]) -> Difference | None:
    """The parameters that differ. Only stored ones count, so that files outlive a new one."""
    names = [name for name, value in stored.items() if found.get(name) != value]
    if "n" in stored:  # a target rate only leads to the length, which is compared itself
        names = [name for name in names if name != "rate"]
    if not names:
        return None
    names = ["type"] if "type" in names else names
    return Difference(*(", ".join(f"{n} = {p.get(n)!r}" for n in names) for p in (stored, found)))


def block_difference(stored: Description | None, found: Description | None) -> Difference | None:
    """Both descriptions, unless they have the same blocks, in any order and however wired."""
    if stored is None or found is None:
        return None
    wanted, unmatched = ([b for b in each if b["type"] != "Flowgraph"] for each in (stored, found))
    for block in wanted:
        twins = [other for other in unmatched if not parameter_difference(block, other)]
        if not twins:
            return Difference(_as_calls(stored), _as_calls(found))
        unmatched.remove(twins[0])
    return Difference(_as_calls(stored), _as_calls(found)) if unmatched else None


def _decodes(block: Block) -> bool:
    gives_decisions = (block.input.kind, block.output.kind) == ("llrs", "bits")
    return isinstance(block, Decoder) or (gives_decisions and not isinstance(block, Chain))


def _table_text(difference: Difference | None) -> str | None:
    if difference is None:
        return None
    return f"the table has {difference.stored}, but the link has {difference.found}"


def _as_calls(blocks: Sequence[Mapping[str, Any]]) -> str:
    def as_call(parameters: Mapping[str, Any]) -> str:
        given = (
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in parameters.items()
            if name != "type" and value is not None
        )
        return f"{parameters.get('type')}({', '.join(given)})"

    return " and ".join(map(as_call, blocks)) or "none"
