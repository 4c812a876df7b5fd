"""The nodes of a flowgraph and the wires between their ports."""

import graphlib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import attrs

from ...blocks import Block, Port
from ...blocks.core.errors import KindError, LengthError, TagError, suggestion
from ...blocks.core.junction import Junction
from ...blocks.core.netlist import NETLIST_INPUT, Netlist
from ...blocks.core.ports import Kind
from ...blocks.core.tags import Tags, is_recording
from .probe import Probe

Node = Block | Junction


class End(NamedTuple):
    """One end of a wire."""

    node: str
    port: str


INPUT, OUTPUT = End("input", "out"), End("output", "in")


@contextmanager
def blaming(node: str) -> Iterator[None]:
    """Put the node's name into a block's errors, since a graph may hold the same block twice."""
    try:
        yield
    except (KindError, LengthError, TagError) as error:
        error.args = (f"Flowgraph node {node!r}: {error}",)
        raise


@attrs.define
class Wiring:
    """`sources` has, for each connected input port, the output port that feeds it."""

    nodes: dict[str, Node]
    sources: dict[End, End] = attrs.field(factory=dict)

    def inputs(self, name: str) -> Mapping[str, Port]:
        """The input ports of a node, or of the graph's "output"."""
        if name not in self.nodes:
            return {OUTPUT.port: Port("any")} if name == OUTPUT.node else {}
        node = self.nodes[name]
        return node.inputs if isinstance(node, Junction) else {"in": node.input}

    def outputs(self, name: str) -> Mapping[str, Port]:
        """The output ports of a node, or of the graph's "input"."""
        if name not in self.nodes:
            return {INPUT.port: Port("any")} if name == INPUT.node else {}
        node = self.nodes[name]
        return node.outputs if isinstance(node, Junction) else {"out": node.output}

    def feeding(self, name: str) -> dict[str, End]:
        """The source of each connected input port of a node."""
        ends = (End(name, port) for port in self.inputs(name))
        return {end.port: self.sources[end] for end in ends if end in self.sources}

    def feeders(self, name: str) -> list[str]:
        """The nodes that feed a node."""
        return [end.node for end in self.feeding(name).values()]

    def upstream(self) -> dict[str, set[str]]:
        """For each node, itself and all nodes from which a path leads to it."""
        found: dict[str, set[str]] = {INPUT.node: set()}
        for name in self.order():
            found[name] = {name}.union(*(found[feeder] for feeder in self.feeders(name)))
        return found

    def netlist(self) -> Netlist:
        """The netlist of a complete wiring."""
        order = self.order()
        indices = {INPUT.node: NETLIST_INPUT} | {name: index for index, name in enumerate(order)}
        children = []
        for name in order:
            node = self.nodes[name]
            inner = node._netlist() if isinstance(node, Block) else Netlist.of_node(None)
            children.append((inner, [indices[feeder] for feeder in self.feeders(name)]))
        return Netlist.nested(children, output=indices[self.sources[OUTPUT].node])

    def fed_by(self, name: str) -> list[End]:
        """The input ports that a node feeds."""
        return [target for target, source in self.sources.items() if source.node == name]

    def label(self, end: End, *, is_source: bool) -> str:
        """The shortest way to write a port."""
        ports = self.outputs(end.node) if is_source else self.inputs(end.node)
        return end.node if len(ports) == 1 else f"{end.node}.{end.port}"

    def resolve(self, text: str, *, is_source: bool) -> End:
        """The port meant by "node" or "node.port". In a path, one text names a way in and out."""
        name, _, port = text.partition(".")
        if name not in (names := [*self.nodes, INPUT.node, OUTPUT.node]):
            raise ValueError(f"Flowgraph has no node {name!r}; {suggestion(name, names)}")
        inputs, outputs = self.inputs(name), self.outputs(name)
        side, ports = ("output", outputs) if is_source else ("input", inputs)
        if port and port not in (known := [*inputs, *outputs]):
            raise ValueError(f"Flowgraph: {name!r} has no port {port!r}; {suggestion(port, known)}")
        if port in ports:
            return End(name, port)
        if len(ports) == 1:
            return End(name, next(iter(ports)))
        if not ports:
            raise ValueError(
                f"Flowgraph: no wire can {'start' if is_source else 'end'} at {name!r}"
            )
        choices = ", ".join(f"'{name}.{port}'" for port in ports)
        raise ValueError(f"Flowgraph: say which {side} of {name!r} is meant: {choices}")

    def add(self, source: End, target: End) -> None:
        """Add a wire. An output may feed many inputs, but an input has one source."""
        if target in self.sources:
            raise ValueError(
                f"Flowgraph: {self.label(target, is_source=False)!r} is already fed by "
                f"{self.label(self.sources[target], is_source=True)!r}; a junction joins branches"
            )
        self.sources[target] = source

    def order(self) -> list[str]:
        """The nodes, each after those that feed it, and in the same order for equal graphs."""
        before = {name: self.feeders(name) for name in sorted(self.nodes)}
        try:
            return [n for n in graphlib.TopologicalSorter(before).static_order() if n in self.nodes]
        except graphlib.CycleError as error:
            raise ValueError(
                f"Flowgraph has a cycle: {' -> '.join(error.args[1])}; what must come back in "
                "the next round travels as a carried tag"
            ) from None

    def loose_inputs(self) -> list[End]:
        """The input ports that nothing feeds."""
        ends = (
            End(name, port) for name in [*self.nodes, OUTPUT.node] for port in self.inputs(name)
        )
        return [end for end in ends if end not in self.sources]

    def check_complete(self) -> None:
        """Raise an error that lists all loose ports. A branch may end only in a probe."""
        used = set(self.sources.values())
        ends = [INPUT] + [
            End(name, port)
            for name, node in self.nodes.items()
            for port in self.outputs(name)
            if not any(map(is_recording, node.writes))
        ]
        unfed = [repr(self.label(end, is_source=False)) for end in self.loose_inputs()]
        unused = [repr(self.label(end, is_source=True)) for end in ends if end not in used]
        faults = [f"nothing feeds {', '.join(unfed)}"] if unfed else []
        faults += [f"nothing takes what comes from {', '.join(unused)}"] if unused else []
        if faults:
            raise ValueError(f"Flowgraph has loose ports: {'; '.join(faults)}")

    def input_port(self) -> Port:
        """What the nodes at the graph's input need."""
        ports = [self.inputs(end.node)[end.port] for end in self.fed_by(INPUT.node)]
        length = next((port.length for port in ports if port.length is not None), None)
        multiple = math.lcm(*(port.multiple_of for port in ports))
        return Port(self._kind_needed_from(INPUT.node), length, multiple_of=multiple)

    def trace(self, length: int | None = None, tags: Tags | None = None) -> dict[End, Port]:
        """Check kinds and lengths along all wires, and return what each output port gives."""
        start = self.input_port()
        given = {INPUT: Port(start.kind, start.length if length is None else length)}
        for name in self.order():
            node = self.nodes[name]
            arriving = {port: given[source] for port, source in self.feeding(name).items()}
            lengths = {
                port: arriving[port].length if port in arriving else None
                for port in self.inputs(name)
            }
            with blaming(name):
                kind = self._passed_kind(name, arriving)
                if isinstance(node, Junction):
                    leaving = node.trace_lengths(lengths)
                else:
                    leaving = {"out": node.trace_length(lengths["in"], tags)}
            for port, declared in self.outputs(name).items():
                own = kind if declared.kind == "any" else declared.kind
                given[End(name, port)] = Port(own, leaving.get(port))
            if not node.tag_rules.sizing.isdisjoint(node.writes):
                tags = None  # the sizes downstream are decided as the graph runs
        return given

    def _passed_kind(self, name: str, arriving: Mapping[str, Port]) -> Kind:
        """Check the kinds that arrive, and return the one that the node passes on, if it does."""
        passed = Port("any")
        for port, given in arriving.items():
            needed = self.inputs(name)[port]
            needed = passed if needed.kind == "any" else needed
            if not needed.accepts_kind(given):
                source = self.label(self.sources[End(name, port)], is_source=True)
                owner = self.nodes[name].name
                raise KindError(f"{owner} needs {needed.noun}, but {source!r} gives {given.noun}")
            if needed is passed and given.kind != "any" and self._keeps_kind(name):
                passed = given
        return passed.kind

    def _kind_needed_from(self, name: str) -> Kind:
        for end in self.fed_by(name):
            kind = self.inputs(end.node)[end.port].kind
            if kind == "any" and self._keeps_kind(end.node):
                kind = self._kind_needed_from(end.node)
            if kind != "any":
                return kind
        return "any"

    def _keeps_kind(self, name: str) -> bool:
        outputs = self.outputs(name).values()
        passes = isinstance(self.nodes.get(name), Junction | Probe)
        return passes and all(port.kind == "any" for port in outputs)
