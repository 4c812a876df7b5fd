"""A block made of named nodes and the wires between them."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs

from ...blocks import Block, Port, Signal, to_svg
from ...blocks.core.block import Container
from ...blocks.core.introspection import parameters_of
from ...blocks.core.junction import Junction
from ...blocks.core.netlist import Netlist
from ...blocks.core.parameters import instance
from ...blocks.core.tags import Tags, is_recording, without
from ...blocks.drawing.diagram import Diagram, Outlet
from .flow import Flow, joined
from .routing import TagRouting
from .wiring import INPUT, OUTPUT, End, Node, Wiring, blaming


@attrs.frozen(init=False, repr=False, eq=False)
class Flowgraph(Container):
    """A block made of named `nodes`, blocks or junctions, wired from "input" to "output".

    Kinds, lengths and cycles are checked on connecting, and loose ports before the first use.
    A graph that can run has no free input port, so nothing can change it any more.

    Tags flow along the wires. If several nodes carry the same tag between HARQ rounds, the graph
    carries each one's as "node.tag". Probes' tags reach the output from any branch.

    >>> from harqflow.blocks import AWGN, RayleighFading
    >>> from harqflow.chains import MaxRatioCombiner
    >>> antenna = RayleighFading() >> AWGN()
    >>> graph = Flowgraph(left=antenna, right=antenna, combine=MaxRatioCombiner())
    >>> graph = graph.connect("input", "left", "combine.in0", "output")
    >>> graph = graph.connect("input", "right", "combine.in1")
    >>> "left.fading_state" in graph.carries
    True
    """

    _wiring: Wiring

    def __init__(self, /, **nodes: Node) -> None:
        if not nodes:
            raise ValueError("Flowgraph needs at least one node, given as name=block")
        for name, node in nodes.items():
            instance(Block, Junction)(f"Flowgraph: node {name!r}", node)
            if name in (INPUT.node, OUTPUT.node, "probe") or not name.isidentifier():
                raise ValueError(
                    f"Flowgraph cannot call a node {name!r}: a name is an identifier other than "
                    "'input', 'output' and 'probe'"
                )
            if isinstance(node, Junction) and not (node.inputs and node.outputs):
                raise ValueError(f"Flowgraph: {node.name} needs at least one input and one output")
        object.__setattr__(self, "_wiring", Wiring(nodes))

    def connect(self, *path: str) -> Self:
        """Wire each step of `path` to the next, and return the graph. A failed call adds nothing.

        A step is "node", or "node.port" to pick one of a junction's inputs or outputs.
        """
        for step in path:
            if not isinstance(step, str):
                raise TypeError(f"Flowgraph.connect needs the names of nodes, got {step!r}")
        if len(path) < 2:
            raise ValueError("Flowgraph.connect needs at least two steps, such as 'input', 'a'")
        draft = Wiring(self._wiring.nodes, dict(self._wiring.sources))
        for source, target in itertools.pairwise(path):
            draft.add(draft.resolve(source, is_source=True), draft.resolve(target, is_source=False))
        draft.order()
        draft.trace()
        if not draft.loose_inputs():
            draft.check_complete()
            draft.netlist().check()
            TagRouting.of(draft)
        self._wiring.sources.update(draft.sources)
        return self

    @property
    def nodes(self) -> Mapping[str, Node]:
        """The blocks and junctions, by name."""
        return dict(self._wiring.nodes)

    @cached_property
    def input(self) -> Port:
        self._wiring.check_complete()
        return self._wiring.input_port()

    @cached_property
    def output(self) -> Port:
        return self._traced_output(None, None)

    @property
    def reads(self) -> frozenset[str]:
        return self._routing.reads

    @property
    def writes(self) -> frozenset[str]:
        return self._routing.writes

    @property
    def carries(self) -> frozenset[str]:
        return self._routing.carries

    def trace_length(self, length: int | None, tags: Tags | None = None) -> int | None:
        return self._traced_output(length, tags).length

    def child_blocks(self) -> Sequence[Node]:
        return [self._wiring.nodes[name] for name in self._order]

    def child_feeds(self, earlier: int, later: int) -> bool:
        return self._order[earlier] in self._upstream[self._order[later]]

    def with_parts(self, change: Callable[[Any], Any]) -> Self:
        if (nodes := change(self._wiring.nodes)) is self._wiring.nodes:
            return self
        graph = object.__new__(type(self))  # a subclass's constructor may take other parameters
        graph.__attrs_init__(
            **parameters_of(self) | {"wiring": Wiring(nodes, self._wiring.sources)}
        )
        return graph

    def run_batch(self, signal: Signal) -> Signal:
        routing, wiring = self._routing, self._wiring
        private = routing.inner_names | routing.carries
        data = self.input.convert(signal.data, self.name)
        flows = {INPUT: Flow(Signal(data, without(signal.tags, private)), self.tag_rules)}
        exported: dict[str, Any] = {}
        for name in self._order:
            node = wiring.nodes[name]
            arriving = {port: flows[source] for port, source in wiring.feeding(name).items()}
            with blaming(name):
                for flow in arriving.values():
                    flow.require(node.reads, node.name)
                if isinstance(node, Junction):
                    flows |= _run_junction(name, node, arriving)
                    continue
                result = node.run_batch(self._with_state(name, arriving["in"].signal, signal.tags))
            exported |= {outer: result.tags.get(tag) for tag, outer in routing.stored[name].items()}
            exported |= {tag: result.tags.get(tag) for tag in node.writes if is_recording(tag)}
            borrowed = frozenset(routing.restored[name]).difference(node.writes)
            onward = Signal(result.data, without(result.tags, borrowed))
            flows[End(name, "out")] = arriving["in"].after(name, node.writes, onward, node.reads)
        last = flows[wiring.sources[OUTPUT]]
        if last.signal.data.dtype.kind == "c":
            last.require(["gain", "values_per_use"], "A Flowgraph that gives symbols")
        # Tags with the names of the nodes' state belong to blocks outside, and pass by.
        passing = {name: signal.tags.get(name) for name in private}
        tags = last.signal.tags | passing | exported
        return Signal(
            last.signal.data, {n: value for n, value in tags.items() if value is not None}
        )

    def draw_parts(self, diagram: Diagram, source: Outlet, caption: str) -> Outlet:
        wiring, outlets = self._wiring, {INPUT: source}
        for name in self._order:
            node, label = wiring.nodes[name], f"{caption}.{name}" if caption else name
            feeding = {port: outlets[end] for port, end in wiring.feeding(name).items()}
            if isinstance(node, Block):
                outlets[End(name, "out")] = node.draw_parts(diagram, feeding["in"], label)
                continue
            box = diagram.add_node(node, label, feeding)
            lengths = node.trace_lengths({port: at.port.length for port, at in feeding.items()})
            for port, declared in node.outputs.items():
                kind = next(iter(feeding.values())).port.kind
                given = Port(kind if declared.kind == "any" else declared.kind, lengths.get(port))
                outlets[End(name, port)] = Outlet(box, given, port if len(node.outputs) > 1 else "")
        return outlets[wiring.sources[OUTPUT]]

    def _repr_svg_(self) -> str | None:
        return None if self._wiring.loose_inputs() else to_svg(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flowgraph) and self._wiring == other._wiring

    def __hash__(self) -> int:
        return hash(frozenset(self.nodes))

    def __repr__(self) -> str:
        nodes = ", ".join(f"{name}={node!r}" for name, node in self.nodes.items())
        return f"Flowgraph({nodes})" + "".join(f".connect{wire}" for wire in self._wires())

    def __str__(self) -> str:
        nodes = [f"{name} = {node!r}" for name, node in self.nodes.items()]
        return "\n".join([*nodes, *(" -> ".join(wire) for wire in self._wires())])

    @cached_property
    def _routing(self) -> TagRouting:
        self._wiring.check_complete()
        return TagRouting.of(self._wiring)

    @cached_property
    def _order(self) -> list[str]:
        self._wiring.check_complete()
        return self._wiring.order()

    @cached_property
    def _upstream(self) -> dict[str, set[str]]:
        return self._wiring.upstream()

    def _netlist(self) -> Netlist:
        self._wiring.check_complete()
        return self._wiring.netlist()

    def _traced_output(self, length: int | None, tags: Tags | None) -> Port:
        self._wiring.check_complete()
        return self._wiring.trace(length, tags)[self._wiring.sources[OUTPUT]]

    def _wires(self) -> list[tuple[str, str]]:
        label, wiring = self._wiring.label, self._wiring
        return [
            (label(source, is_source=True), label(End(name, port), is_source=False))
            for name in [*wiring.order(), OUTPUT.node]
            for port, source in wiring.feeding(name).items()
        ]

    def _with_state(self, name: str, signal: Signal, graph_tags: Tags) -> Signal:
        """`signal` with the state from the last round that is meant for the node `name`."""
        names = self._routing.restored[name]
        state = {tag: graph_tags[outer] for tag, outer in names.items() if outer in graph_tags}
        return Signal(signal.data, without(signal.tags, names) | state)


def _run_junction(name: str, junction: Junction, arriving: dict[str, Flow]) -> dict[End, Flow]:
    results = junction.run_batch({port: flow.signal for port, flow in arriving.items()})
    flows = list(arriving.values())
    return {End(name, port): joined(flows, name, result) for port, result in results.items()}
