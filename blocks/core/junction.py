"""The base class of flowgraph nodes with several inputs or outputs."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from .node import Node, read_only
from .observer import active_observer
from .ports import Array, Port
from .signal import Signal

Lengths = Mapping[str, int | None]


class Junction(Node, ABC):
    """A node of a Flowgraph with named ports. A subclass gives `inputs`, `outputs` and `work`.

    `work` gets a Signal of shape (frames, length) for each input, by name. It returns an array,
    or a Signal with the tags that it sets; with several outputs, a dict of those. It lists the
    tags that it uses in `reads` and `writes`. Ports of kind "any" all carry the same kind.

    >>> class Difference(Junction):
    ...     inputs = {"posterior": Port("llrs"), "prior": Port("llrs")}
    ...     outputs = {"extrinsic": Port("llrs")}
    ...     def work(self, posterior, prior):
    ...         return posterior.data - prior.data
    """

    @property
    @abstractmethod
    def inputs(self) -> Mapping[str, Port]:
        """What the junction takes, by port name."""

    @property
    @abstractmethod
    def outputs(self) -> Mapping[str, Port]:
        """What the junction gives, by port name."""

    @abstractmethod
    def work(self, *args: Any, **signals: Any) -> Array | Signal | Mapping[str, Array | Signal]:
        """Process one batch from each input."""

    def output_lengths(self, lengths: Mapping[str, int]) -> Lengths:
        """The lengths given for inputs of `lengths`. Override it to get earlier size errors."""
        return {name: port.length for name, port in self.outputs.items()}

    def trace_lengths(self, lengths: Lengths) -> Lengths:
        """Check the input lengths and return the outputs', where they are known."""
        known = {name: length for name, length in lengths.items() if length is not None}
        for name, length in known.items():
            self.inputs[name].check_length(length, f"{self.name}.{name}")
        if len(known) < len(lengths):
            return {name: port.length for name, port in self.outputs.items()}
        return self.output_lengths(known)

    def run_batch(self, signals: Mapping[str, Signal]) -> dict[str, Signal]:
        """Run on 2-D batches. Each output has only the tags that `work` set on it."""
        frames = len(next(iter(signals.values())).data)
        start = time.perf_counter()
        lengths = self.trace_lengths({name: s.data.shape[1] for name, s in signals.items()})
        results = self.work(**{name: self._argument(name, s) for name, s in signals.items()})
        if not isinstance(results, Mapping):
            results = {next(iter(self.outputs)): results}
        if results.keys() != self.outputs.keys():
            raise TypeError(f"{self.name}.work must return a dict of {', '.join(self.outputs)}")
        checked = {
            name: Signal(
                *self._checked_result(result, self.outputs[name], frames, lengths.get(name))
            )
            for name, result in results.items()
        }
        if observer := active_observer():
            taken, given = (next(iter(each.values())).data for each in (signals, checked))
            observer.observe(self, taken, given, time.perf_counter() - start)
        return checked

    def _argument(self, port: str, signal: Signal) -> Signal:
        owner = f"{self.name}.{port}"
        data = self.inputs[port].convert(signal.data, owner)
        return Signal(read_only(data), self._checked_tags(signal.tags, self.reads, owner))
