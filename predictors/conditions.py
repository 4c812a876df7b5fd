"""A link described in JSON values, and how two such descriptions differ.

Tables, plans, data sets and models store the description of the link that they were made on, so
that they can warn or refuse when they are used on another.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self, get_args

import attrs
import numpy as np

from .. import blocks
from ..blocks import QAM, Block, Chain, Code, CRCCheck, Demapper, Map, ResourceGrid, walk
from ..blocks.coding.code import code_of
from ..blocks.coding.decoder import Decoder
from ..blocks.coding.polynomial import as_crc
from ..blocks.core.introspection import json_parameters, parameters_of
from ..blocks.core.node import Node
from ..blocks.core.parameters import (
    ADVISORY,
    Check,
    instance,
    number,
    one_of,
    parameter,
    sequence,
    whole,
)
from ..blocks.core.tags import is_recording
from ..blocks.core.walk import find
from ..blocks.modem.mapper import Mapper
from ..blocks.utils.stored import from_stored

Description = tuple[dict[str, Any], ...]
"""For each of some blocks, its "type" and its parameters."""
Fading = Literal["none", "steady", "changing"]
PLAIN_AWGN: Description = ({"type": "AWGN"},)
_FADING_TEXT = {False: "an SNR that holds", True: "fading that changes"}
# The values of parameters that release 0.1 did not have, and that its files therefore lack.
_IMPLIED_PARAMETERS: dict[str, dict[str, Any]] = {
    "SPADecoder": {"schedule": "flooding"},
    "MinSumDecoder": {"offset": 0.4, "factor": 1.0, "cap_offset": True, "precise": False},
}
# Options that a description names only when on, as campaigns' fingerprints hold descriptions.
_OFF_UNLESS_NAMED = {"require_convergence": False}
# Settings that change no error rate: which sequence scrambles, and whether a buffer may grow.
_WITHOUT_EFFECT = ("c_init", "growing")
_description = sequence(instance(dict), may_be_empty=True)


class Difference(NamedTuple):
    """One aspect of a link as text: as it was `stored`, and as it was `found`."""

    stored: str
    found: str


def _advisory(check: Check) -> Any:
    """An optional field that serves only warnings, and so stays out of campaigns' fingerprints."""
    return parameter(check, default=None, kw_only=True, hash=False, metadata=ADVISORY)


@attrs.frozen
class Conditions:
    """A link's `code`, each block that decodes, its modulation's order and its `channel`.

    `k` and `n` are the bits of the payload and of the code's own first transmission. `fading` is
    "none", "steady" if each frame keeps one gain through all its rounds, or "changing". A steady
    fade only moves the SNR, so its blocks are left out of `channel`. `receiver` has the blocks
    that make the LLRs less than exact, and `receiver_settings` what else is set in the receiver's
    built-in blocks. `constellation` names any other than QAM. Any other aspect that is None is
    not known, and matches every link. `warnings` are the link's own, and `rtt_ms` is a data set's
    time between rounds, on a channel where that matters.
    """

    code: dict[str, Any] = parameter(instance(dict), hash=False)
    decoders: Description = parameter(sequence(instance(dict)), hash=False)
    bits_per_symbol: int = parameter(whole(1))
    k: int = parameter(whole(1))
    n: int = parameter(whole(1))
    channel: Description | None = _advisory(_description)
    fading: Fading | None = _advisory(one_of(get_args(Fading)))
    receiver: Description | None = _advisory(_description)
    receiver_settings: Description | None = _advisory(_description)
    constellation: str | None = _advisory(instance(str))
    code_class: str | None = _advisory(instance(str))
    rtt_ms: float | None = _advisory(number(0, math.inf))
    warnings: tuple[str, ...] = parameter(
        sequence(instance(str), may_be_empty=True), default=(), kw_only=True, metadata=ADVISORY
    )

    def __attrs_post_init__(self) -> None:
        if "type" not in self.code:  # it would match every link
            raise ValueError("Conditions: code must have a type")

    @classmethod
    def of(cls, k: int, tx: Block, channel: Block, rx: Block, fading: Fading | None) -> Self:
        """The conditions on the link of these blocks."""
        code = code_of(tx) or code_of(rx)
        mapper = next(iter(find(tx, Mapper)), None)
        return cls(
            json.loads(json.dumps(code.sizing_parameters())) if code else {"type": None},
            describe(b for b in find(rx, Block) if decodes(b)) or describe([rx]),
            mapper.bits_per_symbol if mapper else code.bits_per_symbol if code else 1,
            k,
            code.n if code else k,
            channel=describe_channel(channel, without_fading=fading == "steady"),
            fading=fading,
            receiver=describe(filter(_makes_llrs_inexact, working_blocks(rx))),
            receiver_settings=_receiver_settings(rx, code, find(tx, Mapper)),
            constellation=None if mapper is None or isinstance(mapper, QAM) else repr(mapper),
            code_class=type(code).__name__ if code else None,
        )

    @classmethod
    def on_awgn(cls, code: Mapping[str, Any], decoder: Mapping[str, Any], code_class: str) -> Self:
        """The conditions on AWGN with exact LLRs, for the parameters of a code and a decoder."""
        sizes = code["bits_per_symbol"], code["k"], code["n"]
        rest: dict[str, Any] = {"receiver": (), "receiver_settings": (), "code_class": code_class}
        return cls(dict(code), (dict(decoder),), *sizes, channel=PLAIN_AWGN, fading="none", **rest)

    def differences(self, found: "Conditions") -> dict[str, Difference]:
        """How `found` differs, by aspect."""
        orders = (
            {"bits_per_symbol": each.bits_per_symbol, "constellation": each.constellation or "QAM"}
            for each in (self, found)
        )
        classes = Difference(self.code_class or "", found.code_class or "")
        kinds = [each.fading == "changing" for each in (self, found) if each.fading]
        fading = (
            Difference(*(_FADING_TEXT[kind] for kind in kinds)) if len(set(kinds)) > 1 else None
        )
        aspects = {
            "code": parameter_difference(self.code, found.code),
            "class of code": classes if all(classes) and len(set(classes)) > 1 else None,
            "modulation": parameter_difference(*orders),
            "decoder": block_difference(self.decoders, found.decoders),
            "channel": block_difference(self.channel, found.channel) or fading,
            "receiver": block_difference(self.receiver, found.receiver)
            or block_difference(self.receiver_settings, found.receiver_settings),
        }
        return {aspect: difference for aspect, difference in aspects.items() if difference}

    def mismatch_warnings(self, found: "Conditions", subject: str, remedy: str) -> dict[str, str]:
        """By aspect, a warning that `subject`, made under these conditions, meets `found`."""
        inherited = {
            text: f"{subject} was made on a link with a warning. {text}" for text in self.warnings
        }
        return inherited | {
            aspect: f"{subject} was made for another {aspect}: {stored}, where the link has "
            f"{there}. {remedy}"
            for aspect, (stored, there) in self.differences(found).items()
            if aspect != "code"  # another code is refused, and not just warned of
        }

    slips = mismatch_warnings  # its name in release 0.2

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
    return tuple(
        {**_named_parameters(node), **_grid_parameters(node), "type": node.name} for node in nodes
    )


def _named_parameters(node: Node) -> dict[str, Any]:
    given = json_parameters(node).items()
    return dict(item for item in given if item not in _OFF_UNLESS_NAMED.items())


def _grid_parameters(node: Node) -> dict[str, Any]:
    grids = [each for each in parameters_of(node).values() if isinstance(each, ResourceGrid)]
    return json_parameters(grids[0]) if grids else {}


def describe_channel(channel: Block, without_fading: bool = False) -> Description:
    """A channel's blocks, less their SNR. `without_fading` drops pure fades and repeats."""
    described: list[dict[str, Any]] = []
    for node in working_blocks(channel):
        (entry,) = describe([node])
        entry.pop("esn0_db", None)
        only_fades = "gain" in node.writes and "esn0_db" not in node.reads
        if not (without_fading and (only_fades or entry in described)):
            described.append(entry)
    return tuple(described)


def as_conditions(label: str, value: Any) -> Conditions:
    """Check Conditions, which may come as the JSON values of a file."""
    checked: Conditions = instance(Conditions, dict)(label, value)
    return from_stored(value, Conditions, label) if isinstance(value, dict) else checked


def parameter_difference(stored: Mapping[str, Any], found: Mapping[str, Any]) -> Difference | None:
    """The parameters that differ. Only stored ones count, as a later release may add others."""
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
        matches = [
            each
            for each in unmatched
            if not parameter_difference(*map(_with_implied, (block, each)))
        ]
        if not matches:
            return Difference(_as_calls(stored), _as_calls(found))
        unmatched.remove(matches[0])
    return Difference(_as_calls(stored), _as_calls(found)) if unmatched else None


def _with_implied(block: dict[str, Any]) -> dict[str, Any]:
    return _OFF_UNLESS_NAMED | _IMPLIED_PARAMETERS.get(block["type"], {}) | block


def decodes(block: Block) -> bool:
    """Whether `block` is a Decoder, or any other that turns LLRs into bits."""
    gives_decisions = (block.input.kind, block.output.kind) == ("llrs", "bits")
    return isinstance(block, Decoder) or (gives_decisions and not isinstance(block, Chain))


def _makes_llrs_inexact(node: Node) -> bool:
    """Whether it is an approximate demapper, or replaces the true noise or gain by an estimate."""
    if isinstance(node, Demapper):
        return not node.is_exact
    return isinstance(node, Block) and not {"noise_var", "gain"}.isdisjoint(node.writes)


def _receiver_settings(rx: Block, code: Code | None, mappers: Sequence[Mapper]) -> Description:
    """The settings of the built-in blocks in `rx` that no other aspect of Conditions tells.

    A block without any is left out, so a standard receiver has none. `mappers` are the sender's.
    """

    def is_told_elsewhere(value: Any) -> bool:
        if isinstance(value, Mapper):
            is_sent = any(
                np.array_equal(value.constellation, each.constellation) for each in mappers
            )
            return is_sent if mappers else isinstance(value, QAM)
        return isinstance(value, Block | Code | ResourceGrid)

    described = []
    for block in find(rx, Block):
        if isinstance(block, CRCCheck) and code and as_crc(block.crc) == as_crc(code.crc):
            continue
        plain, is_leaf = json_parameters(block), not block.child_blocks()
        is_described = isinstance(block, Demapper) or (is_leaf and _makes_llrs_inexact(block))
        skipped = {*_WITHOUT_EFFECT, *(plain if is_described or decodes(block) else ())}
        settings = {
            name: plain[name] if name in plain else repr(value)
            for name, value in _built_in_parameters(block).items()
            if name not in skipped and not is_told_elsewhere(value)
        }
        if any(value is not None for value in settings.values()):
            described.append({**settings, "type": block.name})
    return tuple(described)


def _built_in_parameters(block: Block) -> dict[str, Any]:
    """The parameters that `block` has from a class in `harqflow.blocks`."""
    if isinstance(block, Chain | Map):  # they only hold other blocks, or the user's function
        return {}
    for kind in type(block).__mro__:
        if kind.__module__.startswith(f"{blocks.__name__}.") and attrs.has(kind):
            return {f.alias: getattr(block, f.name) for f in attrs.fields(kind) if f.init}
    return {}


def _table_text(difference: Difference | None) -> str | None:
    if difference is None:
        return None
    return f"the table has {difference.stored}, but the link has {difference.found}"


def _as_calls(description: Sequence[Mapping[str, Any]]) -> str:
    def as_call(parameters: Mapping[str, Any]) -> str:
        given = (
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in parameters.items()
            if name != "type" and value is not None
        )
        return f"{parameters.get('type')}({', '.join(given)})"

    return " and ".join(map(as_call, description)) or "no such block"
