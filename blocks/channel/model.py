"""What a multipath model gives: paths in time, with no notion of a resource grid or of samples.

Applying the paths to a signal is a block's job, so one model serves any such block.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..core.ports import Array

ModelState = TypeVar("ModelState", bound=tuple[Array, ...])
"""All that is random in a channel: arrays with a row for each frame, so that tags can hold them."""


class Paths(NamedTuple):
    """The impulse response h(t, τ) = Σ √powers[p] · fading[p](t) · δ(τ - delays_ns[p]).

    `delays_ns` and `powers` are (paths,), the same for all frames, and the powers sum to 1.
    `fading` is (frames, receive antennas, transmit antennas, paths, times), of mean power 1.
    The powers stand apart so that a block can put them into a filter that it computes once.
    """

    delays_ns: Array
    powers: Array
    fading: Array


class ChannelModel(ABC, Generic[ModelState]):
    """A random multipath channel. Once its state is drawn, its paths depend on the time alone."""

    @abstractmethod
    def draw(
        self, frames: int, rng: np.random.Generator, carried: tuple[Any, ...] | None = None
    ) -> ModelState:
        """An independent channel for each frame, unless the arrays of an earlier one are `carried`.

        Those come from tags, so they are checked, and None stands for a tag that is not set.
        """

    @abstractmethod
    def paths(self, state: ModelState, times_ms: Array) -> Paths:
        """The paths at `times_ms`, of shape (frames or 1, times), in any order."""
