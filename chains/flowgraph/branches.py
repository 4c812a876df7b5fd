"""The ready junctions: splitting, concatenating and combining."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from ...blocks import Port, Signal, as_column
from ...blocks.core.errors import LengthError, TagError
from ...blocks.core.junction import Junction, Lengths
from ...blocks.core.parameters import parameter, whole
from ...blocks.core.ports import Array, Kind
from ...blocks.core.tags import as_tag, per_symbol
from ...blocks.modem.combining import max_ratio

MAX_BRANCHES = 1024
_CHANNEL_TAGS = ("gain", "noise_var")


@attrs.frozen(repr=False)
class Split(Junction):
    """Cuts frames at the port "in" into equal parts, for the ports "out0", "out1" and so on.

    A `gain` or `noise_var` with a value per symbol is cut with them. It undoes Concatenate. To
    give several nodes the whole frame, just connect one output to each.

    >>> Split(2).trace_lengths({"in": 100})
    {'out0': 50, 'out1': 50}
    """

    branches: int = parameter(whole(1, MAX_BRANCHES), default=2)
    reads = writes = _CHANNEL_TAGS

    @property
    def inputs(self) -> Mapping[str, Port]:
        return {"in": Port("any", multiple_of=self.branches)}

    @property
    def outputs(self) -> Mapping[str, Port]:
        return {f"out{index}": Port("any") for index in range(self.branches)}

    def output_lengths(self, lengths: Mapping[str, int]) -> Lengths:
        return dict.fromkeys(self.outputs, lengths["in"] // self.branches)

    def work(self, **signals: Signal) -> dict[str, Signal]:
        signal = signals["in"]
        parts = [Signal(data) for data in np.split(signal.data, self.branches, axis=1)]
        for name, value in signal.tags.items():
            if signal.data.dtype.kind == "c" and as_column(value).shape[1] > 1:
                if signal.data.shape[1]:  # a sounding has no symbols, and a value per branch
                    per_symbol(name, value, signal.data.shape, self.name)
                for part, piece in zip(parts, np.split(value, self.branches, axis=1), strict=True):
                    part.tags[name] = piece
        return dict(zip(self.outputs, parts, strict=True))


@attrs.frozen(repr=False)
class _Join(Junction):
    """From the ports "in0", "in1" and so on, by default of equal lengths, to the port "out"."""

    branches: int = parameter(whole(1, MAX_BRANCHES), default=2)
    kind: ClassVar[Kind] = "any"

    @property
    def inputs(self) -> Mapping[str, Port]:
        return {f"in{index}": Port(self.kind) for index in range(self.branches)}

    @property
    def outputs(self) -> Mapping[str, Port]:
        return {"out": Port(self.kind)}

    def output_lengths(self, lengths: Mapping[str, int]) -> Lengths:
        if len(set(lengths.values())) > 1:
            got = ", ".join(f"{length} at {name}" for name, length in lengths.items())
            raise LengthError(f"{self.name} needs frames of equal length, got {got}")
        return {"out": lengths["in0"]}

    def _required(self, tag: str, signals: Mapping[str, Signal]) -> list[Any]:
        for port, signal in signals.items():
            if tag not in signal.tags:
                raise TagError(f"{self.name} needs the tag {tag!r} at {port}")
        return [signal.tags[tag] for signal in signals.values()]


@attrs.frozen(repr=False)
class Concatenate(_Join):
    """Lays the frames at "in0", "in1" and so on side by side, at the port "out".

    For symbols, `gain` and `noise_var` get a value per symbol. So a channel can hand the signals
    of several antennas to a receiver, which takes them apart with Split.

    >>> Concatenate(2).trace_lengths({"in0": 100, "in1": 20})
    {'out': 120}
    """

    reads = writes = _CHANNEL_TAGS

    def output_lengths(self, lengths: Mapping[str, int]) -> Lengths:
        return {"out": sum(lengths.values())}

    def work(self, **signals: Signal) -> Signal:
        parts = list(signals.values())
        if len({part.data.dtype for part in parts}) > 1:
            raise TypeError("Concatenate needs the same kind of values at each input")
        tags: dict[str, Any] = {}
        for name in _CHANNEL_TAGS:
            values = [part.tags.get(name) for part in parts]
            if all(value is None for value in values) or parts[0].data.dtype.kind != "c":
                tags[name] = values[0] if all(value is values[0] for value in values) else None
            elif name == "gain":
                tags[name] = self._side_by_side(
                    name, [1 if v is None else v for v in values], parts
                )
            else:
                tags[name] = self._side_by_side(name, self._required(name, signals), parts)
        return Signal(np.concatenate([part.data for part in parts], axis=1), tags)

    def _side_by_side(self, name: str, values: Sequence[Any], parts: Sequence[Signal]) -> Array:
        columns = []
        for value, part in zip(values, parts, strict=True):
            shape = (len(part.data), max(part.data.shape[1], 1))  # a sounding has no symbols
            columns.append(np.broadcast_to(per_symbol(name, value, shape, self.name), shape))
        return np.concatenate(columns, axis=1)


@attrs.frozen(repr=False)
class MaxRatioCombiner(_Join):
    """Combines copies of the same symbols at "in0", "in1" and so on, so that their SNRs add up.

    Reads each input's `noise_var` and `gain`, and assumes independent noise. At the port "out",
    `noise_var` is the inputs' harmonic mean, and `gain` is real.

    >>> copy = Signal(np.ones((1, 4), np.complex64), {"noise_var": 0.5})
    >>> tags = MaxRatioCombiner().run_batch({"in0": copy, "in1": copy})["out"].tags
    >>> round(float(tags["gain"] ** 2 / tags["noise_var"]), 3)
    4.0
    """

    kind = "symbols"
    reads = writes = _CHANNEL_TAGS

    def work(self, **signals: Signal) -> Signal:
        shape = signals["in0"].data.shape
        copies, variances = signals.values(), self._required("noise_var", signals)
        total = max_ratio(
            [copy.data for copy in copies],
            [per_symbol("gain", copy.tags.get("gain", 1), shape, self.name) for copy in copies],
            [per_symbol("noise_var", v, shape, self.name).astype(np.float64) for v in variances],
        )
        sources = [value for copy in copies for value in copy.tags.values()]
        return Signal(total.data, {n: as_tag(v, shape[0], *sources) for n, v in total.tags.items()})


@attrs.frozen(repr=False)
class FirstPassed(_Join):
    """For each frame, gives the bits of the first input whose `crc_ok` is true, or else "in0"'s.

    Sets `crc_ok` if any input has passed, and gives the chosen input's `valid`. Each further
    input is one more chance for wrong bits to pass the CRC.

    >>> failed = Signal(np.zeros((1, 2), np.uint8), {"crc_ok": np.array([False])})
    >>> passed = Signal(np.ones((1, 2), np.uint8), {"crc_ok": np.array([True])})
    >>> FirstPassed().run_batch({"in0": failed, "in1": passed})["out"].data.tolist()
    [[1, 1]]
    """

    kind = "bits"
    reads = writes = ("crc_ok", "valid")

    def work(self, **signals: Signal) -> Signal:
        frames = np.arange(len(signals["in0"].data))

        def stacked(flags: Sequence[Any]) -> Array:
            return np.stack([np.broadcast_to(flag, len(frames)) for flag in flags]).astype(bool)

        passed = stacked(self._required("crc_ok", signals))
        valid = stacked([signal.tags.get("valid", True) for signal in signals.values()])
        chosen = passed.argmax(axis=0), frames
        bits = np.stack([signal.data for signal in signals.values()])[chosen]
        return Signal(bits, {"crc_ok": passed[chosen], "valid": valid[chosen]})
