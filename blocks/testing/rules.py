"""The contract of a block. Each rule runs a test case, and raises ContractError if it fails."""

import importlib.util
import pickle
from collections.abc import Iterator
from typing import Any

import attrs
import cloudpickle
import numpy as np

from ..core.block import Block, Chain
from ..core.ports import DTYPES, Array
from ..core.signal import Signal
from ..core.tags import is_per_frame
from .case import BlockCase, same

# NumPy type codes that `work` may return. Block.run_batch converts them without loss of meaning.
_FAMILIES = {"bits": "bui", "llrs": "if", "symbols": "ifc", "any": "buifc"}
_OTHER_TYPES: dict[str, tuple[type, ...]] = {
    "u": (np.bool_, np.int64, np.float64),
    "f": (np.float64,),
    "c": (np.complex128,),
}


class ContractError(AssertionError):
    """A block does not keep its contract."""


def leaves_input_alone(block: Block, case: BlockCase, tolerance: float) -> None:
    """Neither the data nor a tag's array is changed."""
    given = case.arguments()
    try:
        block.process(given)
    except ValueError as error:
        if "read-only" in str(error):
            raise ContractError(f"changes its input ({error}): work on a copy") from error
        raise
    if not same(given.data, case.data):
        raise ContractError("changes its input: work on a copy")
    for name, value in case.tags.items():
        if is_per_frame(value) and not same(given.tags[name], value):
            raise ContractError(f"changes its input, the tag {name!r}: work on a copy")


def keeps_its_ports(block: Block, case: BlockCase, tolerance: float) -> None:
    """The output has the declared length and type, and carried tags are among those written."""
    result = case.run(block).signal
    length = block.trace_length(case.data.shape[1], case.tags)
    if result.data.shape[:-1] != (len(case.data),) or length not in (None, result.data.shape[-1]):
        raise ContractError(
            f"gives the shape {result.data.shape}, not ({len(case.data)}, {length})"
        )
    if result.data.dtype != DTYPES.get(block.output.kind, result.data.dtype):
        raise ContractError(f"gives {block.output.noun} of the wrong type, {result.data.dtype}")
    for name in block.carries:
        if name not in block.writes:
            raise ContractError(f"carries the tag {name!r}, but does not list it in writes")
    signal = case.arguments()
    for step in block if isinstance(block, Chain) else [block]:
        _check_work(step, signal)
        signal = step.run_batch(signal)


def _check_work(block: Block, signal: Signal) -> None:
    """Look at what `work` returns, before Block.run_batch converts or checks it."""
    data = block.input.convert(signal.data, block.name).copy()
    result = block.work(data, **block._arguments(signal.tags))
    values = np.asarray(result.data if isinstance(result, Signal) else result)
    if values.dtype.kind not in _FAMILIES[block.output.kind]:
        raise ContractError(
            f"has the wrong type: {block.name} declares {block.output.noun}, "
            f"but its work returns {values.dtype}"
        )
    try:
        block.output.convert(values, f"the output of {block.name}")
    except ValueError as error:
        raise ContractError(f"gives invalid values: {error}") from error


def repeats_itself(block: Block, case: BlockCase, tolerance: float) -> None:
    """The same input and seed give the same result, and later calls leave that result alone."""
    first = case.run(block)
    if name := first.difference(case.run(block)):
        raise ContractError(
            f"has hidden randomness or state: {name} differs between two runs with the same "
            "input and seed. Draw only from the tag 'rng', and keep state in carried tags"
        )
    attrs.evolve(case.rows(slice(None, None, -1)), seed=case.seed + 1).run(block)
    if not same(first.signal.data, first.values["the output"]):
        raise ContractError("overwrites an earlier output: allocate a new array in each call")


def keeps_frames_apart(block: Block, case: BlockCase, tolerance: float) -> None:
    """A frame's result does not depend on the others in its batch."""
    whole, frames = case.run(block), len(case.data)
    draws = whole.generator_state != np.random.default_rng(case.seed).bit_generator.state
    for frame in range(frames):
        row = slice(frame, frame + 1)
        if draws:  # noise depends on a frame's place, so keep that and replace its neighbours
            other = case.rows(np.full(frames, frame)).run(block)
            if other.generator_state != whole.generator_state:
                continue  # the number of draws depends on the data
            other = other.rows(row)
        else:
            other = case.rows(row).run(block)
        if name := whole.rows(row).difference(other, tolerance):
            raise ContractError(
                f"leaks between frames: for frame {frame} of {frames}, {name} depends on the "
                "rest of the batch. Look for a missing axis=-1"
            )


def survives_pickling(block: Block, case: BlockCase, tolerance: float) -> None:
    """A copy sent to another process acts the same. Like Dask, this accepts lambdas."""
    try:
        twin = pickle.loads(cloudpickle.dumps(block))
    except Exception as error:
        raise ContractError(f"cannot be pickled: {error}") from error
    if name := case.run(block).difference(case.run(twin)):
        raise ContractError(f"acts differently once pickled: {name} differs")


def takes_any_batch(block: Block, case: BlockCase, tolerance: float) -> None:
    """No frames, no batch axis and three batch axes give what the plain form does."""
    one = case.rows(slice(0, 1)).run(block)
    length = one.signal.data.shape[1]
    try:
        shape = case.rows(slice(0, 0)).run(block).signal.data.shape
    except Exception as error:
        hint = ". reshape cannot infer -1 without frames" if "reshape" in str(error) else ""
        raise ContractError(f"fails on an empty batch: {error}{hint}") from error
    if shape != (0, length):
        raise ContractError(f"gives the shape {shape} for an empty batch, not (0, {length})")
    six = np.arange(6) % len(case.data)
    for form, rows, plain in [
        ("one frame without a batch axis", np.array(0), one),
        ("three batch axes", six.reshape(2, 1, 3), case.rows(six).run(block)),
    ]:
        result = case.rows(rows).run(block)
        if result.signal.data.shape != (*rows.shape, length):
            raise ContractError(f"gives the shape {result.signal.data.shape} for {form}")
        if name := plain.difference(result, tolerance):
            raise ContractError(f"acts differently on {form}: {name} differs")


def takes_any_array(block: Block, case: BlockCase, tolerance: float) -> None:
    """Other types, lists, tensors and odd memory layouts give what the plain form does."""
    plain = case.run(block)
    for form, data in _forms(case.data, any_kind=block.input.kind == "any"):
        if name := plain.difference(case.run(block, data), tolerance):
            raise ContractError(f"acts differently on {form}: {name} differs")


def _forms(data: Array, any_kind: bool) -> Iterator[tuple[str, Any]]:
    for dtype in _OTHER_TYPES[data.dtype.kind]:
        if not (any_kind and data.dtype == np.uint8 and dtype is np.float64):  # would mean LLRs
            yield f"values of type {np.dtype(dtype)}", data.astype(dtype)
    yield "a list", data.tolist()
    yield "an array in column order", np.asfortranarray(data)
    yield "a strided array", data.repeat(2, axis=1)[:, ::2]
    yield "a read-only array", np.broadcast_to(data, data.shape)
    if importlib.util.find_spec("torch"):
        import torch  # an extra, and slow to import

        yield "a torch tensor", torch.from_numpy(data.copy())


# In this order, a fault is named by the rule that describes it best.
RULES = (
    leaves_input_alone,
    keeps_its_ports,
    repeats_itself,
    keeps_frames_apart,
    survives_pickling,
    takes_any_batch,
    takes_any_array,
)
