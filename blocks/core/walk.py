"""The one walk by which every search of a chain, a flowgraph or a user's container is made."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from .introspection import replace_parameters
from .node import Node
from .standard_tags import STANDARD_TAGS
from .tag_rules import TagRules

_Kind = TypeVar("_Kind")


class Place(NamedTuple):
    """A block or junction, all those known to be `upstream` of it, and whether it holds none."""

    node: Node
    upstream: tuple[Node, ...]
    is_leaf: bool


def walk(root: Node) -> Iterator[Place]:
    """`root` and everything inside it, however deep, with each container before its children.

    >>> from harqflow.blocks import AWGN, QPSK
    >>> list(walk(QPSK() >> AWGN()))[-1]
    Place(node=AWGN(), upstream=(QPSK(),), is_leaf=True)
    """
    return _walk(root, (), frozenset())


def find(root: Node, kind: type[_Kind]) -> list[_Kind]:
    """The instances of `kind` in `root`, in the order of `walk`."""
    return [place.node for place in walk(root) if isinstance(place.node, kind)]


def all_tag_rules(root: Node) -> TagRules:
    """The rules for the standard tags, and for those that anything in `root` declares."""
    return STANDARD_TAGS.extended(t for place in walk(root) for t in place.node._declarations())


def rebuilt(value: Any, change: Callable[[Any], Any]) -> Any:
    """`value` with each block or parameter in it replaced by what `change` gives for it.

    Where `change` returns its argument, the search goes on inside that.
    """
    if (changed := change(value)) is not value:
        return changed
    if isinstance(value, Node):
        return value.with_parts(lambda held: rebuilt(held, change))
    return replace_parameters(value, lambda held: rebuilt(held, change))


def _walk(node: Node, upstream: tuple[Node, ...], enclosing: frozenset[int]) -> Iterator[Place]:
    children = () if id(node) in enclosing else node.child_blocks()  # a child may refer back
    yield Place(node, upstream, not children)
    inside: list[list[Node]] = []
    for index, child in enumerate(children):
        feeding = [
            n for at, nodes in enumerate(inside) if node.child_feeds(at, index) for n in nodes
        ]
        places = list(_walk(child, (*upstream, *feeding), enclosing | {id(node)}))
        inside.append([place.node for place in places])
        yield from places
