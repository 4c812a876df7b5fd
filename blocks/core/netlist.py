"""The one validation of how blocks are connected, for chains and flowgraphs alike."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

NETLIST_INPUT = -1
"""Stands among a node's sources for the input of the whole netlist."""


class Netlist(NamedTuple):
    """The nodes of a chain or a flowgraph, with any nested ones opened up, in running order.

    `blocks` has each node's Block, or None for a junction. `sources` has the indices of the nodes
    that feed each node, and `output` is the index of the one that gives the output.
    """

    blocks: Sequence[Any]
    sources: Sequence[set[int]]
    output: int

    @classmethod
    def of_node(cls, block: Any) -> Self:
        """The netlist of one block, or of one junction for None."""
        return cls([block], [{NETLIST_INPUT}], 0)

    @classmethod
    def nested(cls, children: Iterable[tuple["Netlist", Sequence[int]]], output: int) -> Self:
        """One netlist from those of `children`, each with the indices of those that feed it."""
        blocks: list[Any] = []
        sources: list[set[int]] = []
        outputs = {NETLIST_INPUT: NETLIST_INPUT}
        for index, (child, feeders) in enumerate(children):
            start, from_outside = len(blocks), {outputs[feeder] for feeder in feeders}
            blocks += child.blocks
            for inner in child.sources:
                from_inside = {start + source for source in inner - {NETLIST_INPUT}}
                sources.append(
                    from_inside | from_outside if NETLIST_INPUT in inner else from_inside
                )
            outputs[index] = start + child.output
        return cls(blocks, sources, outputs[output])

    def check(self) -> None:
        """Let each block check the block that feeds it, and all blocks on its own paths."""
        blocks, upstream = self.blocks, dict[int, set[int]]({NETLIST_INPUT: set()})
        for index, sources in enumerate(self.sources):
            upstream[index] = {index}.union(*(upstream[source] for source in sources))
        indices = [index for index, block in enumerate(blocks) if block is not None]
        for index in indices:
            for source in self.sources[index].intersection(indices):
                blocks[index].check_source(blocks[source])
        for index in indices:
            related = (i for i in indices if i in upstream[index] or index in upstream[i])
            blocks[index].check_chain(tuple(blocks[i] for i in related))
