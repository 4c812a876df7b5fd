"""What the adapters share: importing GNU Radio or Sionna (the peers), and their sign of LLRs."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

from ...blocks import Block, Port
from ...blocks.core.errors import TagError, suggestion
from ...blocks.core.parameters import instance
from ...blocks.core.ports import Array
from ...blocks.utils.extras import import_optional

_HOW_TO_INSTALL = {
    "gnuradio": "install GNU Radio 3.10 (apt-get install gnuradio), and run harqflow in an "
    "environment made by /usr/bin/python3 -m venv --system-site-packages",
    "sionna": "run pip install sionna-no-rt, version 2 or later",
}


def import_peer(module: str, feature: str) -> ModuleType:
    """Import a module of GNU Radio or Sionna, or say how to install it."""
    return import_optional(module, feature, f": {_HOW_TO_INSTALL[module.partition('.')[0]]}")


def with_other_sign(data: Array, port: Port, owner: str) -> Array:
    """`data` in the port's type, with LLRs negated.

    harqflow's LLRs are ln P(0)/P(1), and those of both peers are ln P(1)/P(0).
    """
    converted = port.convert(data, owner)
    return -converted if port.kind == "llrs" else converted


def check_adaptable(block: Any, taken: Iterable[str], given: Iterable[str], owner: str) -> None:
    """Raise an error unless `block` has known kinds, reads the tags `taken` and writes `given`."""
    instance(Block)(f"{owner}: block", block)
    if "any" in (block.input.kind, block.output.kind):
        raise TypeError(
            f"{owner} must know whether {block.name} takes and gives LLRs, to convert their "
            'sign: declare kinds other than "any" at its ends'
        )
    if isinstance(given, str):
        raise TypeError(f"{owner}: tag_outputs must be a list of names, not one string")
    for verb, names, known in (("reads", taken, block.reads), ("sets", given, block.writes)):
        for name in names:
            if name not in known:
                raise TagError(f"{block.name} {verb} no tag {name!r}; {suggestion(name, known)}")
