"""The base class of flowgraph nodes with several inputs or outputs."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import attrs

from ..profile import timed
from .block import _read_only
from .errors import LengthError, TagError
from .parameters import short_repr
from .ports import Array, Port, to_array
from .signal import Signal
from .tags import check_tag, is_per_frame

Lengths = Mapping[str, int | None]


class Junction(ABC):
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

    @property
    def name(self) -> str:
        """How errors and profiles refer to the junction."""
        return type(self).__name__

    @property
    def reads(self) -> Collection[str]:
        """The tags that the junction uses."""
        return ()

    @property
    def writes(self) -> Collection[str]:
        """The tags that the junction may set. Setting one to None removes it."""
        return ()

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
        with timed(self.name, frames):
            lengths = self.trace_lengths({name: s.data.shape[1] for name, s in signals.items()})
            results = self.work(**{name: self._argument(name, s) for name, s in signals.items()})
            if not isinstance(results, Mapping):
                results = {next(iter(self.outputs)): results}
            if results.keys() != self.outputs.keys():
                raise TypeError(f"{self.name}.work must return a dict of {', '.join(self.outputs)}")
            return {
                name: self._checked(name, result, frames, lengths.get(name))
                for name, result in results.items()
            }

    def __repr__(self) -> str:
        return short_repr(self) if attrs.has(type(self)) else f"{self.name}()"

    def _argument(self, port: str, signal: Signal) -> Signal:
        owner = f"{self.name}.{port}"
        tags = {
            name: _read_only(check_tag(name, signal.tags[name], owner))
            for name in self.reads
            if name in signal.tags
        }
        return Signal(_read_only(self.inputs[port].convert(signal.data, owner)), tags)

    def _checked(
        self, port: str, result: Array | Signal, frames: int, length: int | None
    ) -> Signal:
        owner = f"{self.name}.{port}"
        signal = result if isinstance(result, Signal) else Signal(result)
        data = to_array(signal.data, owner)
        if data.ndim != 2 or len(data) != frames or length not in (None, data.shape[1]):
            raise LengthError(
                f"{self.name}.work must return an array of shape "
                f"({frames}, {'length' if length is None else length}) for {port}, got {data.shape}"
            )
        for name, value in signal.tags.items():
            if name not in self.writes:
                raise TagError(f"{self.name} sets the tag {name!r} but does not list it in writes")
            if is_per_frame(value) and len(value) != frames:
                raise TagError(
                    f"{owner}: tag {name!r} has {len(value)} entries for {frames} frames"
                )
        return Signal(self.outputs[port].convert(data, owner), signal.tags)
