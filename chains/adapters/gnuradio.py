"""harqflow blocks as GNU Radio blocks."""

import functools
import traceback
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import DTypeLike

from ...blocks import Block
from ...blocks.core.errors import LengthError, TagError
from ...blocks.core.lengths import only_length
from ...blocks.core.parameters import instance, whole
from ...blocks.core.ports import DTYPES, Array
from ...blocks.core.tags import is_per_frame
from .peer import check_adaptable, import_peer, with_other_sign

_WORK_DONE = -1  # what `work` returns to end a stream
# GNU Radio's item type for each `kind` of NumPy dtype.
_STREAM_TYPES = {"b": np.uint8, "u": np.uint8, "i": np.int32, "f": np.float32, "c": np.complex64}
# GNU Radio holds no reference to a block written in Python, and crashes if one is collected.
_kept_alive: list[Any] = []


def to_gnuradio(
    block: Block,
    length: int | None = None,
    *,
    tag_inputs: Mapping[str, DTypeLike] | None = None,
    tag_outputs: Sequence[str] = (),
    **tags: Any,
) -> Any:
    """`block` as a `gr.sync_block` with one frame per vector item, and GNU Radio's LLR sign.

    Items are unpacked bytes, floats or complex numbers. `length` is that of the input frames, if
    the block takes more than one. The result has both, as `input_length` and `output_length`.

    `tags` hold for all frames. `tag_inputs` maps tags to item types, for further input streams
    with an item per frame. `tag_outputs` names tags, such as "crc_ok", for further output streams.
    If `block` raises an error, it is printed and kept as `error`, and the stream ends.
    """
    streams = dict(instance(Mapping)("to_gnuradio: tag_inputs", tag_inputs or {}))
    check_adaptable(block, [*tags, *streams], tag_outputs, "to_gnuradio")
    for name, value in tags.items():
        if name in streams or np.ndim(value) > 0:
            raise TagError(f"to_gnuradio: give {name!r} as one value, or else only in tag_inputs")
    if length is None and (length := only_length(block, tags)) is None:
        raise LengthError(f"to_gnuradio needs a length, since {block.name} does not fix one")
    shape = (whole(1)("to_gnuradio: length", length),)
    item_types = [np.dtype((DTYPES[block.input.kind], shape)), *map(np.dtype, streams.values())]
    adapter = _block_class()(
        _ItemProcessor(block, tags, tuple(streams), tuple(tag_outputs)), item_types
    )
    _kept_alive.append(adapter)
    return adapter


@attrs.frozen
class _ItemProcessor:
    """From GNU Radio's input items to its output items."""

    block: Block
    tags: dict[str, Any]
    tag_inputs: tuple[str, ...]
    tag_outputs: tuple[str, ...]

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        block = self.block
        tags = self.tags | dict(zip(self.tag_inputs, inputs[1:], strict=True))
        result = block.process(with_other_sign(inputs[0], block.input, block.name), **tags)
        outputs = [with_other_sign(result.data, block.output, block.name)]
        for name in self.tag_outputs:
            if (value := result.tags.get(name)) is None:
                raise TagError(f"to_gnuradio: {block.name} did not set the tag {name!r}")
            outputs.append(value if is_per_frame(value) else np.full(len(result.data), value))
        return outputs

    def output_types(self, input_types: Sequence[np.dtype[Any]]) -> list[np.dtype[Any]]:
        """The item type of each output stream, found by processing two frames of ones.

        That also raises errors and loads kernels before the graph starts. It draws nothing from
        the user's generator.
        """
        spare_rng = {"rng": np.random.default_rng(0)} if "rng" in self.tags else {}
        copy = attrs.evolve(self, tags=self.tags | spare_rng)
        outputs = copy([np.ones(2, item_type) for item_type in input_types])
        return [np.dtype((_STREAM_TYPES[out.dtype.kind], out.shape[1:])) for out in outputs]


@functools.cache
def _block_class() -> Any:
    """Defined on first use, since its base class needs GNU Radio."""
    gr = import_peer("gnuradio.gr", "to_gnuradio")

    class HarqflowBlock(gr.sync_block):  # type: ignore[misc, name-defined]
        def __init__(self, processor: _ItemProcessor, input_types: list[np.dtype[Any]]) -> None:
            output_types = processor.output_types(input_types)
            super().__init__(processor.block.name, input_types, output_types)
            self._processor = processor
            self.input_length = input_types[0].shape[0]
            self.output_length = output_types[0].shape[0]
            self.error: Exception | None = None

        def work(self, inputs: list[Array], outputs: list[Array]) -> int:
            frames = len(outputs[0])
            # The scheduler's batch sizes vary from run to run, so a block that draws random
            # numbers gets one frame at a time: a seed then always gives the same noise.
            step = 1 if "rng" in self._processor.tags else max(frames, 1)
            try:
                for start in range(0, frames, step):
                    rows = slice(start, start + step)
                    results = self._processor([items[rows] for items in inputs])
                    for items, result in zip(outputs, results, strict=True):
                        items[rows] = result
            except Exception as error:  # raised in this thread, it would leave run() waiting
                traceback.print_exc()
                self.error = error
                return _WORK_DONE
            return frames

    return HarqflowBlock
