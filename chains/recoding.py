"""Looks inside a user's link: what it decodes with, and the same link for another length."""

import inspect
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import attrs

from ..blocks import QAM, Block, Chain, HarqCombiner, LDPCCode, PolarCode
from ..blocks.coding.code import Code
from ..blocks.coding.decoder import Decoder
from ..predictors.conditions import Conditions
from .flowgraph.graph import Flowgraph
from .link import Link
from .policies.policy import Request


def sizable_code(link: Link) -> PolarCode | LDPCCode:
    """The link's code, if its transmissions can have any size."""
    codes = (getattr(block, "code", None) for block in _all_blocks(link.chain))
    code = next((code for code in codes if isinstance(code, Code)), None)
    if not isinstance(code, PolarCode | LDPCCode):
        raise TypeError(
            "Sizing needs a PolarCode or an LDPCCode, whose transmissions can have any length, "
            f"but the link has {code or 'no block with a code'}"
        )
    return code


def conditions_of(link: Link) -> Conditions:
    """What must be the same in any link that uses a table measured on this one."""
    code = sizable_code(link)
    parameters = (code.first_increment() if isinstance(code, PolarCode) else code).parameters()
    if isinstance(code, PolarCode) and isinstance(code.design_esn0_db, float):
        parameters["design_esn0_db"] = code.design_esn0_db  # it also builds the next increment
    decoders = [_settings(block) for block in _all_blocks(link.rx) if _decodes(block)]
    orders = (block.bits_per_symbol for block in _all_blocks(link.tx) if isinstance(block, QAM))
    decoders = decoders or [_settings(link.rx)]
    return Conditions(
        parameters, tuple(decoders), next(orders, code.bits_per_symbol), code.k, code.n
    )


def check_combines(link: Link, owner: str) -> None:
    """Raise an error unless the receiver keeps the first transmission for the second."""
    if not any(name.endswith("soft_buffer") for name in link.rx.carries):
        raise ValueError(f"{owner}: rx needs a HarqCombiner, to keep the first transmission")


def length_unit(link: Link) -> int:
    """The number of bits that each transmission's length is a multiple of."""
    code = sizable_code(link)
    per_symbol = math.lcm(code.bits_per_symbol, conditions_of(link).bits_per_symbol)
    return per_symbol * (code.layers if isinstance(code, LDPCCode) else 1)


def first_request(link: Link, n: int | None = None) -> Request:
    """A first transmission of `n` bits. A polar code loses any later increments."""
    code = sizable_code(link)
    if isinstance(code, LDPCCode):
        return Request([(0, n)])
    return Request([(0, n)], _with_code(link, code, code.first_increment(n)))


def second_request(link: Link, rv: int, n: int) -> Request:
    """A second transmission of `n` bits, to follow `first_request(link)`."""
    code = sizable_code(link)
    if isinstance(code, LDPCCode):
        return Request([(rv, n)])
    return Request([(rv, n)], _with_code(link, code, code.first_increment().extended(n)))


def _with_code(link: Link, old: PolarCode, new: PolarCode) -> Link:
    """`link` with all its blocks and their settings, but for the code `new`."""

    def replaced(value: Any) -> Any:
        if isinstance(value, Code):
            return new if value == old else value
        if isinstance(value, Chain):
            return Chain([replaced(block) for block in value])
        if isinstance(value, HarqCombiner):
            return attrs.evolve(value, growing=True)
        parts = _parts(value)
        changes = {name: replaced(part) for name, part in parts.items()}
        changes = {name: part for name, part in changes.items() if part is not parts[name]}
        return _rebuilt(value, changes) if changes else value

    return link if new == old else attrs.evolve(link, tx=replaced(link.tx), rx=replaced(link.rx))


def _parts(value: Any) -> dict[Any, Any]:
    """What a block or a container holds, by name or index."""
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    if isinstance(value, dict):
        return value
    if isinstance(value, type | Code):
        return {}
    if attrs.has(type(value)):
        return {f.alias: getattr(value, f.name) for f in attrs.fields(type(value)) if f.init}
    return dict(vars(value)) if isinstance(value, Block) else {}


def _rebuilt(value: Any, changes: dict[Any, Any]) -> Any:
    """A new `value` with some parts changed. Its constructor derives the rest afresh."""
    parts = _parts(value) | changes
    if isinstance(value, dict):
        return parts
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(parts.values())
    if isinstance(value, Flowgraph):  # its wires are not among its constructor's parameters
        graph = object.__new__(type(value))
        graph.__attrs_init__(**parts)
        return graph
    names = inspect.signature(type(value)).parameters.keys()
    if not names <= parts.keys() or names.isdisjoint(changes):
        raise TypeError(
            f"Cannot build {type(value).__name__} again for a polar code of another length: it "
            "must take the code in its constructor, and keep each parameter under its own name"
        )
    return type(value)(**{name: parts[name] for name in names})


def _all_blocks(value: Any) -> Iterator[Block]:
    """Every block in `value`, however deep, but not the chains that hold them."""
    if isinstance(value, Block) and not isinstance(value, Chain):
        yield value
    for part in value if isinstance(value, Chain) else _parts(value).values():
        yield from _all_blocks(part)


def _decodes(block: Block) -> bool:
    return isinstance(block, Decoder) or (block.input.kind, block.output.kind) == ("llrs", "bits")


def _settings(block: Block) -> dict[str, Any]:
    """The block's name and those of its parameters that JSON can hold."""
    settings = {}
    for name, value in _parts(block).items():
        with suppress(TypeError, ValueError):
            if not name.startswith("_"):
                settings[name] = json.loads(json.dumps(value, allow_nan=False))
    return {**settings, "type": block.name}
