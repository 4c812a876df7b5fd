"""The base class of all blocks."""

import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import attrs
import numpy as np

from ..profile import Profile, timed
from .errors import LengthError, TagError, suggestion
from .parameters import short_repr
from .ports import DTYPES, Array, Port, to_array
from .signal import Signal
from .tags import Tags, check_tag, flatten_tag, is_per_frame

if TYPE_CHECKING:
    from .chain import Chain


@attrs.frozen
class TagParameters:
    """The tags that a function asks for through its parameters after the data."""

    names: tuple[str, ...]
    required: tuple[str, ...]
    takes_all: bool

    @staticmethod
    def of(function: Callable[..., Any], skip: int) -> "TagParameters":
        """Read the signature of `function`, leaving out its first `skip` parameters."""
        parameters = list(inspect.signature(function).parameters.values())[skip:]
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return TagParameters(
            names=tuple(p.name for p in named),
            required=tuple(p.name for p in named if p.default is p.empty),
            takes_all=any(p.kind is p.VAR_KEYWORD for p in parameters),
        )


_parameters_of_method = functools.lru_cache(maxsize=1024)(TagParameters.of)


_Work = TypeVar("_Work", bound=Callable[..., Any])


def valid_output(work: _Work) -> _Work:
    """Marks a `work` whose values the next block need not check: no NaN, and no bit above 1.

    Each check is a pass over the data, and a hand-over of the GIL between threads.
    """
    work.valid_output = True  # type: ignore[attr-defined]
    return work


class _ValidSignal(Signal):
    """The output of a `work` that has that mark."""


class Block(ABC):
    """One step of a link. A subclass gives its two ports and `work`.

    `work` gets a read-only array of shape (frames, length). Its further parameters are the tags
    it reads. It returns an array, or a Signal if it sets tags, which it lists in `writes`.

    >>> @attrs.frozen
    ... class Clip(Block):
    ...     limit: float = 8.0
    ...     input = output = Port("llrs")
    ...     def work(self, llrs):
    ...         return llrs.clip(-self.limit, self.limit)
    >>> Clip(2)([-5, 1, 3]).tolist()
    [-2.0, 1.0, 2.0]
    """

    _lends_input: ClassVar[bool] = False
    """Whether input that is passed on comes back as a read-only view, to spare the copy."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in inspect.get_annotations(cls):
            if inspect.isfunction(getattr(Block, name, None)):
                raise TypeError(f"{cls.__name__}: a parameter {name!r} would hide Block.{name}")

    @property
    @abstractmethod
    def input(self) -> Port:
        """What the block takes."""

    @property
    @abstractmethod
    def output(self) -> Port:
        """What the block gives."""

    @abstractmethod
    def work(self, data: Array, /, *args: Any, **tags: Any) -> Array | Signal:
        """Process a batch of shape (frames, length)."""

    @property
    def name(self) -> str:
        """How errors and profiles refer to the block."""
        return type(self).__name__

    @property
    def reads(self) -> Collection[str]:
        """The tags that the block uses."""
        return self._tag_parameters.names

    @property
    def writes(self) -> Collection[str]:
        """The tags that the block may set. Setting one to None removes it."""
        return ()

    @property
    def carries(self) -> Collection[str]:
        """Those of `writes` that a HARQ controller feeds back in the next round."""
        return ()

    def output_length(self, length: int) -> int | None:
        """The length given for frames of `length`. Override it to get earlier size errors."""
        return self.output.length

    def ports(self, tags: Tags) -> tuple[Port, Port]:
        """The input and output under `tags`. Override it if a length depends on a tag."""
        return self.input, self.output

    def check_chain(self, blocks: Sequence["Block"]) -> None:  # noqa: B027 (optional)
        """Raise an error if the block cannot work among `blocks`. Called on connecting."""

    def __repr__(self) -> str:
        return short_repr(self) if attrs.has(type(self)) else f"{self.name}()"

    def __rshift__(self, other: "Block") -> "Chain":
        from .chain import Chain  # a Chain is a Block, so it cannot be imported first

        return Chain(self, other)

    def __call__(self, data: Any, /, **tags: Any) -> Array:
        """Process `data` of shape (..., length) and return the output alone."""
        return self.process(data, **tags).data

    def process(self, data: Any, /, **tags: Any) -> Signal:
        """Process an array of shape (..., length), or a Signal, and return output and tags."""
        for name in tags:
            if name not in self.reads:
                raise TagError(f"{self.name} reads no tag {name!r}; {suggestion(name, self.reads)}")
        if isinstance(data, Signal):
            data, tags = data.data, data.tags | tags
        array = to_array(data, self.name)
        if array.ndim == 0:
            raise LengthError(f"{self.name} needs an array of {self.input.noun}, got {data!r}")
        batch = array.shape[:-1]
        flat_tags = {
            name: flatten_tag(name, value, batch, self.name)
            for name, value in tags.items()
            if value is not None
        }
        self._check_shape(array.shape, flat_tags)
        result = self.run_batch(Signal(array.reshape(math.prod(batch), array.shape[-1]), flat_tags))
        return Signal(
            _unflatten(result.data, batch, as_view=self._lends_input),
            {name: _unflatten(value, batch) for name, value in result.tags.items()},
        )

    def profile(self, data: Any, /, **tags: Any) -> Profile:
        """Time each block on `data`, after one run to load the kernels."""
        self.process(data, **tags)
        with Profile() as profile:
            self.process(data, **tags)
        return profile

    def run_batch(self, signal: Signal) -> Signal:
        """Run on a 2-D batch, passing all tags on. Containers of blocks call this."""
        frames, length = signal.data.shape
        with timed(self.name, frames):
            expected = self.trace_length(length, signal.tags)
            data = _read_only(self._checked_input(signal))
            result = self.work(data, **self._arguments(signal.tags))
            if not isinstance(result, Signal):
                result = Signal(result)
            self._check_written_tags(result.tags, frames)
            tags = signal.tags | result.tags
            return (_ValidSignal if hasattr(self.work, "valid_output") else Signal)(
                self._checked_output(result.data, frames, expected),
                {name: value for name, value in tags.items() if value is not None},
            )

    def trace_length(self, length: int | None, tags: Tags | None = None) -> int | None:
        """Check an input length and return the output's, where either is known.

        Without `tags`, lengths that depend on a tag count as unknown.
        """
        taken, given = (self.input, self.output) if tags is None else self.ports(tags)
        if length is None:
            length = taken.length
        if length is None:
            return given.length
        taken.check_length(length, self.name)
        return self.output_length(length) if given.length is None else given.length

    @property
    def _tag_parameters(self) -> TagParameters:
        return _parameters_of_method(type(self).work, 2)

    def _check_source(self, source: "Block") -> None:  # noqa: B027 (optional)
        """Raise an error if the block cannot directly follow `source` in a chain."""

    def _arguments(self, tags: Tags) -> dict[str, Any]:
        parameters = self._tag_parameters
        for name in parameters.required:
            if name not in tags:
                raise TagError(f"{self.name} needs the tag {name!r}")
        return {
            name: _read_only(check_tag(name, tags[name], self.name))
            for name in (tags if parameters.takes_all else self.reads)
            if name in tags
        }

    def _check_shape(self, shape: tuple[int, ...], tags: Tags) -> None:
        """Refuse a wrong length before any work, and recognise frames stored in columns."""
        try:
            self.trace_length(shape[-1], tags)
        except LengthError as error:
            hint = ""
            with suppress(LengthError):
                self.trace_length(shape[0], tags)
                hint = (
                    f". The array has shape {shape}, so its frames seem to be in columns: "
                    "pass its transpose (.T)"
                )
            raise LengthError(f"{error}{hint}", error.excess) from None

    def _checked_input(self, signal: Signal) -> Array:
        data = signal.data
        fits = data.dtype.type is DTYPES.get(self.input.kind) and data.flags.c_contiguous
        return (
            data
            if fits and isinstance(signal, _ValidSignal)
            else self.input.convert(data, self.name)
        )

    def _checked_output(self, data: Any, frames: int, length: int | None) -> Array:
        shape = getattr(data, "shape", None)
        if shape is None or len(shape) != 2 or shape[0] != frames or length not in (None, shape[1]):
            raise LengthError(
                f"{self.name}.work must return an array of shape "
                f"({frames}, {'length' if length is None else length}) or a Signal with one, "
                f"got {type(data).__name__ if shape is None else tuple(shape)}"
            )
        if isinstance(data, np.ndarray) and data.dtype.type is DTYPES.get(self.output.kind):
            return data
        return self.output.convert(to_array(data, self.name), f"The output of {self.name}")

    def _check_written_tags(self, tags: Tags, frames: int) -> None:
        for name, value in tags.items():
            if name not in self.writes:
                raise TagError(f"{self.name} sets the tag {name!r} but does not list it in writes")
            if is_per_frame(value) and len(value) != frames:
                raise TagError(
                    f"{self.name} sets the tag {name!r} with {len(value)} entries "
                    f"for {frames} frames"
                )


class SameLengthBlock(Block):
    """A block whose output is as long as its input."""

    def output_length(self, length: int) -> int:
        return length


def _read_only(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    view = value.view()
    view.flags.writeable = False
    return view


def _unflatten(value: Any, batch: tuple[int, ...], as_view: bool = False) -> Any:
    if not is_per_frame(value):
        return value
    if not (value.flags.writeable or as_view):  # input passed on: the caller gets their own copy
        value = value.copy()
    return value.reshape(batch + value.shape[1:])[()]
