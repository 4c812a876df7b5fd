"""Warnings for a user's block that runs other blocks, and loses the tags that those set."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...blocks import Block, walk
from ...blocks.core.block import Container
from ...blocks.core.node import Node
from ...blocks.core.observer import Observer
from ...blocks.harq.prediction import PREDICTION_TAGS
from ...predictors.conditions import working_blocks
from . import trial_runs
from .link import Link

_REMEDY = "call its blocks with `process`, and return their tags in a Signal"


def keeps_soft_values(node: Node) -> bool:
    """Whether `node` may be a combiner: it takes LLRs or symbols, and carries some state."""
    is_soft = isinstance(node, Block) and bool(node.carries) and node.input.kind != "bits"
    return is_soft and not any(tag in node.writes for tag in PREDICTION_TAGS)


def container_warnings(link: Link) -> Iterator[str]:
    """The texts of all these warnings."""
    for container in _users_containers(link.chain):
        inside = [block for block in working_blocks(container) if keeps_soft_values(block)]
        stateful = [block for block in inside if _needs_its_state(link, block)]
        if stateful and not container.carries:
            yield (
                f"{stateful[0].name} keeps state between rounds, but {container.name} around it "
                f"carries no tags, so each round starts afresh: {_REMEDY}. List them in `writes` "
                "and `carries`, and pass them back in"
            )
    for container in _users_containers(link.tx):
        for name in _dropped_costs(link, container):
            yield (
                f"A block inside {container.name} sets the tag {name!r}, but {container.name} does "
                f"not pass it on, so throughput or Eb/N0 is counted wrongly: {_REMEDY}"
            )


def _needs_its_state(link: Link, block: Any) -> bool:
    """Fading that is drawn anew in each round does not."""
    return "rng" not in block.reads or bool(trial_runs.remembers(link.tx, link.k, block))


def _users_containers(root: Block) -> list[Block]:
    holders = (place.node for place in walk(root) if not place.is_leaf)
    return [node for node in holders if isinstance(node, Block) and not isinstance(node, Container)]


def _dropped_costs(link: Link, container: Block) -> Iterator[str]:
    if any("values_per_use" in block.writes for block in working_blocks(container)):
        yield from {"values_per_use"}.difference(container.writes)
    if "coded_bits" not in container.writes and _Modulators(container).are_miscounted(link):
        yield "coded_bits"


class _Modulators(Observer):
    """The bits per frame that `container` takes, and that each modulator inside it takes."""

    def __init__(self, container: Block) -> None:
        self._container, self._inside = container, working_blocks(container)
        self._outer: list[int] = []
        self._inner: list[int] = []

    def observe(self, node: Any, taken: Any, given: Any, seconds: float) -> None:
        if taken.dtype == np.uint8 and given.dtype != np.uint8:
            if node is self._container:
                self._outer.append(taken.shape[1])
            elif any(node is block for block in self._inside):
                self._inner.append(taken.shape[1])

    def are_miscounted(self, link: Link) -> bool:
        """Whether the container's input, which counts as the coded bits, is not what is sent."""
        with self:
            trial_runs.try_sender(link.tx, link.k)
        return bool(self._outer and self._inner) and sum(self._outer) != sum(self._inner)
