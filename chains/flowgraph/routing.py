"""The tags of a flowgraph as a whole, with each node's carried tags kept apart."""

from collections import Counter
from collections.abc import Collection
from typing import Self

import attrs

from ...blocks import Block
from ...blocks.core.errors import TagError
from ...blocks.core.tags import is_recording
from .wiring import INPUT, OUTPUT, Wiring


@attrs.frozen
class TagRouting:
    """Which tags a complete graph reads and writes, and where its carried ones go.

    `stored` and `restored` map, for each node, the node's name for a carried tag to the graph's.
    That is the same name if only one node carries the tag, and otherwise "node.tag".
    """

    stored: dict[str, dict[str, str]]
    restored: dict[str, dict[str, str]]
    reads: frozenset[str]
    writes: frozenset[str]

    @classmethod
    def of(cls, wiring: Wiring) -> Self:
        """The routing for a complete wiring."""
        stored = _stored_names(wiring)
        state = {outer for names in stored.values() for outer in names.values()}
        inner = {tag for names in stored.values() for tag in names}
        reads: set[str] = set()
        surely_set: dict[str, set[str]] = {INPUT.node: set()}
        for name in wiring.order():
            node = wiring.nodes[name]
            arriving = set.intersection(*(surely_set[feeder] for feeder in wiring.feeders(name)))
            reads |= set(node.reads) - arriving
            surely_set[name] = arriving.union(node.writes)
        upstream = wiring.upstream()
        on_the_way = upstream[wiring.sources[OUTPUT].node]
        writes = {tag for name in on_the_way for tag in wiring.nodes[name].writes}
        return cls(
            stored,
            {name: _restored_names(name, wiring, stored, upstream) for name in wiring.nodes},
            frozenset((reads - inner) | state),
            frozenset((writes - inner) | state | _recordings(wiring)),
        )

    @property
    def carries(self) -> frozenset[str]:
        """The graph's names for all carried tags."""
        return frozenset(outer for names in self.stored.values() for outer in names.values())

    @property
    def inner_names(self) -> frozenset[str]:
        """The nodes' names for all carried tags."""
        return frozenset(tag for names in self.stored.values() for tag in names)


def _stored_names(wiring: Wiring) -> dict[str, dict[str, str]]:
    carried: dict[str, Collection[str]] = {
        name: node.carries if isinstance(node, Block) else () for name, node in wiring.nodes.items()
    }
    carriers = Counter(tag for tags in carried.values() for tag in tags)
    stored = {
        name: {tag: tag if carriers[tag] == 1 else f"{name}.{tag}" for tag in tags}
        for name, tags in carried.items()
    }
    _refuse_repeats([outer for names in stored.values() for outer in names.values()], "a node")
    return stored


def _restored_names(
    name: str, wiring: Wiring, stored: dict[str, dict[str, str]], upstream: dict[str, set[str]]
) -> dict[str, str]:
    """A node gets its own state, and that of the first node after it to carry a tag it reads.

    This is how a decoder learns from its own Desegmenter which code blocks have passed.
    """
    restored = dict(stored[name])  # even what it does not read, as a predictor's verdict
    for tag in wiring.nodes[name].reads:
        later = {other for other in stored if tag in stored[other] and name in upstream[other]}
        first = [other for other in later if upstream[other] & later == {other}]
        if len(first) == 1:
            restored[tag] = stored[first[0]][tag]
    return restored


def _recordings(wiring: Wiring) -> set[str]:
    names = [tag for node in wiring.nodes.values() for tag in node.writes if is_recording(tag)]
    _refuse_repeats(names, "a probe")
    return set(names)


def _refuse_repeats(names: list[str], what: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise TagError(f"Flowgraph: two nodes would set the tag {name!r}: rename {what}")
