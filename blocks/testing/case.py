"""One test case for a block, and the comparison of what comes out."""

import copy
from typing import Any, Self

import attrs
import numpy as np

from ..core.block import Block
from ..core.ports import Array
from ..core.signal import Signal
from ..core.tags import is_per_frame


@attrs.frozen(eq=False)
class BlockCase:
    """A 2-D batch, its tags, and the seed of the tag `rng`."""

    data: Array
    tags: dict[str, Any]
    seed: int

    def rows(self, rows: Any) -> Self:
        """The case of some frames; with a single index, of one frame without a batch axis."""
        tags = {name: v[rows] if is_per_frame(v) else v for name, v in self.tags.items()}
        return attrs.evolve(self, data=self.data[rows], tags=tags)

    def arguments(self) -> Signal:
        """Copies of the data and the tags, with a fresh generator."""
        tags = {name: v.copy() if is_per_frame(v) else v for name, v in self.tags.items()}
        return Signal(self.data.copy(), tags | {"rng": np.random.default_rng(self.seed)})

    def run(self, block: Block, data: Any = None) -> "BlockResult":
        """Give `block` this case, or its tags with another form of its `data`."""
        given = self.arguments()
        rng = given.tags["rng"]
        result = block.process(Signal(given.data if data is None else data, given.tags))
        values = {"the output": result.data} | {
            f"the tag {name!r}": result.tags[name] for name in block.writes if name in result.tags
        }
        batch = result.data.shape[:-1]
        flat = {name: _flattened(value, batch) for name, value in values.items()}
        return BlockResult(result, flat, rng.bit_generator.state)


@attrs.frozen(eq=False)
class BlockResult:
    """What a block gave for a case.

    `values` are copies of the output and the written tags, with one batch axis, named as in
    error messages. `generator_state` is that of `rng` afterwards.
    """

    signal: Signal
    values: dict[str, Any]
    generator_state: Any

    def rows(self, rows: Any) -> Self:
        """The result for some frames."""
        values = {name: v[rows] if is_per_frame(v) else v for name, v in self.values.items()}
        return attrs.evolve(self, values=values)

    def difference(self, other: Self, tolerance: float = 0.0) -> str | None:
        """The name of the first value that differs, if one does."""
        for name in self.values | other.values:
            if not same(self.values.get(name), other.values.get(name), tolerance):
                return name
        return None


def same(first: Any, second: Any, tolerance: float = 0.0) -> bool:
    """Whether two values agree. Floats may differ by `tolerance` of their frame's largest."""
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray)):
        return bool(np.array_equal(first, second))
    if first.shape != second.shape:
        return False
    if first.dtype.kind not in "fc":
        return bool(np.array_equal(first, second))
    sizes = np.where(np.isfinite(first), np.abs(first), 0)
    scale = sizes.max(axis=tuple(range(1, first.ndim)), keepdims=True, initial=0)
    with np.errstate(invalid="ignore", over="ignore"):
        close = np.abs(first - second) <= tolerance * scale
    return bool((close | (first == second) | (np.isnan(first) & np.isnan(second))).all())


def _flattened(value: Any, batch: tuple[int, ...]) -> Any:
    """A row per frame, since a block may give the same tag shared or per frame."""
    frames = int(np.prod(batch))
    if isinstance(value, int | float | complex | np.number | np.bool_):
        return np.full((frames, 1), value)
    if not is_per_frame(value):
        return copy.deepcopy(value)
    return value.reshape(frames, int(np.prod(value.shape[len(batch) :]))).copy()
