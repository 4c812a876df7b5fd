"""What is on a wire as a flowgraph runs, and what becomes of tags where branches join."""

import functools
import operator
from collections.abc import Callable, Collection, Sequence
from typing import Any, Self

import attrs
import numpy as np

from ...blocks import Signal
from ...blocks.core.errors import TagError
from ...blocks.core.tag_rules import TagRules

_MERGERS: dict[str, Callable[[Any, Any], Any]] = {
    "all": np.logical_and,
    "any": np.logical_or,
    "sum": operator.add,
}


@attrs.frozen(eq=False)
class Flow:
    """A `signal` on a wire, with what a later join must know about its tags and their `rules`.

    `origins` has the node that last set each tag, so that a value from before a fork counts once.
    `lost` has, for a tag whose branches disagreed, the junction that dropped it. `work` has, for a
    running total of decoding effort such as `iterations`, what each node added to it.
    """

    signal: Signal
    rules: TagRules
    origins: dict[str, str] = attrs.field(factory=dict)
    lost: dict[str, str] = attrs.field(factory=dict)
    work: dict[str, dict[str, Any]] = attrs.field(factory=dict)

    def after(
        self, node: str, writes: Collection[str], signal: Signal, reads: Collection[str] = ()
    ) -> Self:
        """The flow behind a node that may have read the tags `reads` and set the tags `writes`."""
        lost = {name: where for name, where in self.lost.items() if name not in writes}
        work = dict(self.work)
        for name in writes:
            if self.rules[name].merge == "work" and name in signal.tags:
                earlier = self.shares(name) if name in reads else {}
                work[name] = earlier | {node: signal.tags[name] - sum(earlier.values())}
        # A modulator's `coded_bits` and a decoder's `valid` are set even if it does not list them.
        changed = [n for n, value in signal.tags.items() if value is not self.signal.tags.get(n)]
        origins = self.origins | dict.fromkeys([*writes, *changed], node)
        return type(self)(signal, self.rules, origins, lost, work)

    def shares(self, name: str) -> dict[str, Any]:
        """What each node has added to the tag `name`, which counts work."""
        if name not in self.signal.tags:
            return {}
        return self.work.get(name) or {"input": self.signal.tags[name]}

    def require(self, names: Collection[str], reader: str) -> None:
        """Refuse to go on without a lost tag: its reader might silently use a default."""
        for name in names:
            if name in self.lost:
                raise TagError(
                    f"{reader} needs the tag {name!r}, which differs between the inputs of "
                    f"{self.lost[name]!r}: that junction must set it"
                )


def joined(flows: Sequence[Flow], junction: str, result: Signal) -> Flow:
    """The flow at a junction's output: its `result`, with its inputs' tags merged.

    Each tag is merged by its declared rule; see `Tag.merge`. Under "equal", the default, and
    "equal on all", for which a branch without the tag disagrees too, it is lost unless all agree.
    """
    tags, origins, work, rules = {}, {}, {}, flows[0].rules
    lost = {name: where for flow in flows for name, where in flow.lost.items()}
    for name in dict.fromkeys(name for flow in flows for name in flow.signal.tags):
        merge = rules[name].merge
        by_origin = {
            flow.origins.get(name, "input"): flow.signal.tags.get(name)
            for flow in flows
            if name in flow.signal.tags or merge == "equal on all"
        }
        values = list(by_origin.values())
        if merge == "work" and (shares := _all_shares(flows, name)):
            tags[name], work[name] = sum(shares.values()), shares
        elif merge in _MERGERS:
            tags[name] = functools.reduce(_MERGERS[merge], values)
        elif name not in lost and all(_agree(value, values[0]) for value in values):
            tags[name] = values[0]
        else:
            lost.setdefault(name, junction)
        origins[name] = next(iter(by_origin)) if len(by_origin) == 1 else junction
    tags = {name: value for name, value in (tags | result.tags).items() if value is not None}
    # The junction counts as the origin of the tags that it sets itself.
    merged = Flow(Signal(result.data, tags), rules, origins, lost, work)
    return merged.after(junction, result.tags, merged.signal)


def _all_shares(flows: Sequence[Flow], name: str) -> dict[str, Any]:
    """The shares of all nodes before a join; none if they have different numbers of code blocks."""
    shares = {node: share for flow in flows for node, share in flow.shares(name).items()}
    return shares if len({np.shape(share)[1:] for share in shares.values()}) == 1 else {}


def _agree(first: Any, second: Any) -> bool:
    """Arrays that are equal by chance do not count, or errors would depend on the data."""
    return first is second or (np.isscalar(first) and np.isscalar(second) and first == second)
