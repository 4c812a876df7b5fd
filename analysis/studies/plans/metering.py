"""Puts a plan's InformationMeter into a link's receiver."""

from collections.abc import Sequence
from typing import Any

import attrs

from ....blocks import Block, Chain, DecodeGate
from ....blocks.core.walk import rebuilt
from ....chains import Link, PlannedFeedback
from ....predictors import InformationMeter, Predictor


def metered(rx: Block, meter: Block) -> Any:
    """`rx` with `meter` before each DecodeGate, and no other predictor."""

    def change(node: Any) -> Any:
        if isinstance(node, Chain):
            kept = [block for block in node if not isinstance(block, Predictor | InformationMeter)]
            return Chain(rebuilt(block, change) for block in kept or [meter])
        if isinstance(node, Predictor):
            return meter
        return meter >> node if isinstance(node, DecodeGate) else node

    return rebuilt(rx, change)


def metered_links(links: Sequence[Link]) -> tuple[Link, ...]:
    """Each of `links` with the meter for its own code."""
    if any("decode_rule" not in link.rx.reads for link in links):
        raise ValueError("For a plan, rx needs a DecodeGate before its decoder")
    meters = (PlannedFeedback.own_predictor(link.code) for link in links)
    pairs = zip(links, meters, strict=True)
    return tuple(attrs.evolve(link, rx=metered(link.rx, meter)) for link, meter in pairs)
