"""Finding the frames and tags that a block takes, from the block alone."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from hypothesis import strategies as st

from ..core.block import Block
from ..core.errors import LengthError, TagError
from ..core.lengths import fitting_length
from ..core.ports import DTYPES, Array, Kind, Port
from . import strategies
from .case import BlockCase

_FRAMES: dict[Kind, Callable[..., st.SearchStrategy[Array]]] = {
    "llrs": strategies.llrs,
    "bits": strategies.bits,
    "symbols": strategies.symbols,
}
_SHORT_LENGTHS = 48

FIRST_ROUND = {"rv": 0, "round": 0, "part": 0}
_PER_FRAME: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "esn0_db": lambda rng, count: rng.uniform(-10, 30, count),
    "time_ms": lambda rng, count: rng.uniform(0, 20, count),
    "noise_var": lambda rng, count: 10 ** rng.uniform(-2, 1, count),
    "gain": lambda rng, count: rng.normal(size=count) + 1j * rng.normal(size=count),
    "decode": lambda rng, count: rng.random(count) < 0.8,
    "valid": lambda rng, count: rng.random(count) < 0.8,
    "crc_ok": lambda rng, count: rng.random(count) < 0.5,
    "iterations": lambda rng, count: rng.integers(1, 13, count),
    "rvs_needed": lambda rng, count: rng.integers(1, 6, count),
}


def cases(
    block: Block,
    inputs: st.SearchStrategy[Any] | None,
    tags: Mapping[str, Any],
    extreme: bool = False,
) -> st.SearchStrategy[BlockCase]:
    """Test cases for `block`. `inputs` and `tags` replace what would be inferred."""
    defaults = {name: value for name, value in FIRST_ROUND.items() if name in block.reads}
    per_frame = sorted(set(block.reads).intersection(_PER_FRAME).difference(tags))
    known: dict[Any, st.SearchStrategy[Array]] = {}

    def frames_under(shared: dict[str, Any]) -> st.SearchStrategy[Array]:
        key = repr(shared)  # a tag such as `n` may decide the length
        if key not in known:
            typical = {name: _PER_FRAME[name](np.random.default_rng(0), 1)[0] for name in per_frame}
            known[key] = _frames(block, typical | shared, extreme)
        return known[key]

    @st.composite
    def case(draw: st.DrawFn) -> BlockCase:
        shared = defaults | {
            name: draw(value) if isinstance(value, st.SearchStrategy) else value
            for name, value in tags.items()
        }
        data = np.atleast_2d(draw(frames_under(shared) if inputs is None else inputs))
        data = block.input.convert(data.reshape(-1, data.shape[-1]), "check_block: inputs")
        seed = draw(strategies.seeds)
        rng, drawn = np.random.default_rng([seed, 1]), {}
        for name in per_frame:
            values = _PER_FRAME[name](rng, max(len(data), 1))
            drawn[name] = values[0] if draw(st.booleans()) else values[: len(data)]
        return BlockCase(data, drawn | _for_each_frame(shared, len(data)), seed)

    return case()


def _for_each_frame(tags: Mapping[str, Any], frames: int) -> dict[str, Any]:
    """An array among the caller's tags is one frame's entry, since batches vary in size."""
    return {
        name: np.broadcast_to(v, (frames, *np.shape(v))) if isinstance(v, np.ndarray | list) else v
        for name, v in tags.items()
    }


def _frames(block: Block, tags: Mapping[str, Any], extreme: bool) -> st.SearchStrategy[Array]:
    """Batches of each kind and length that `block` takes."""
    options, working = {}, []
    for kind in _FRAMES if block.input.kind == "any" else [block.input.kind]:
        error_for = functools.cache(functools.partial(_error_for, block, tags, kind))
        lengths = _lengths(block.ports(tags)[0], error_for)
        more = {"extreme": extreme} if kind == "llrs" else {}
        if lengths:
            options[kind] = _FRAMES[kind](st.sampled_from(lengths), st.integers(2, 6), **more)
            working += [options[kind]] if error_for(lengths[0]) is None else []
    if not options:
        raise ValueError(
            f"check_block found no frame length that {block.name} takes: give a strategy for its "
            "frames, such as inputs=llrs(length=100)"
        )
    # A port of any kind is tested on the kinds that work. If none does, the rules will say why.
    return st.one_of(working or list(options.values())[:1])


def _error_for(block: Block, tags: Mapping[str, Any], kind: Kind, length: int) -> Exception | None:
    """The error that `block` raises for frames of `length`, if any."""
    try:
        block.trace_length(length, tags)
        values = np.random.default_rng(0).integers(0, 2, (2, length), np.int8)
        data: Array = (values if kind == "bits" else 2 * values - 1).astype(DTYPES[kind])
        BlockCase(data, _for_each_frame(tags, 2), 0).run(block)
    except TagError as error:
        if "needs the tag" in str(error):
            raise TagError(f"{error}: give check_block a value or a strategy in tags=") from None
        return error
    except Exception as error:
        return error
    return None


def _lengths(port: Port, error_for: Callable[[int], Exception | None]) -> list[int]:
    """Some lengths that the block does not decline: the short ones, or else any one."""

    def refusal(length: int) -> LengthError | None:
        error = error_for(length)
        is_declined = isinstance(error, LengthError) and ".work must return" not in str(error)
        return cast(LengthError, error) if is_declined else None

    if port.length is not None:
        return [port.length]
    step = port.multiple_of
    short = range(step, step * (_SHORT_LENGTHS + 1), step)
    if fitting := [length for length in short if refusal(length) is None]:
        return fitting
    length = fitting_length(refusal, step)
    return [] if length is None else [length]
