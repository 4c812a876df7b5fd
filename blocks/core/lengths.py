"""Finding the frame length that a chain takes, where only a block further on fixes it."""

from collections.abc import Callable
from contextlib import suppress

from .block import Block
from .errors import LengthError
from .tags import Tags

Refusal = Callable[[int], LengthError | None]
"""Gives the error for frames of a length, or None if they fit."""

_LONGEST = 2**26
# How many lengths to try for one that is a whole number of symbols, rows and so on.
_TRIES = 512


def fitting_length(refusal: Refusal, step: int = 1) -> int | None:
    """A multiple of `step` that fits, by doubling and bisection: outputs grow with inputs."""
    low, high = 1, None
    while low * step <= _LONGEST and (high is None or low <= high):
        middle = 2 * low if high is None else (low + high) // 2
        length, excess = _first_verdict(refusal, middle * step, step)
        if excess == 0:
            return length
        low, high = (length // step + 1, high) if excess < 0 else (low, middle - 1)
    return None


def only_length(block: Block, tags: Tags) -> int | None:
    """The length of the frames that `block` takes under `tags`, if it takes just one.

    >>> from harqflow.blocks import CRCAttach, LDPCCode, LDPCEncoder
    >>> only_length(CRCAttach("16") >> LDPCEncoder(LDPCCode(k=3816, rate=1 / 3)), {})
    3816
    """

    def refusal(length: int) -> LengthError | None:
        try:
            block.trace_length(length, tags)
        except LengthError as error:
            return error
        return None

    with suppress(KeyError):  # its ports depend on a tag that is not given
        length = block.ports(tags)[0].length or fitting_length(refusal, block.input.multiple_of)
        if length is not None and _first_verdict(refusal, length + 1, 1)[1] != 0:
            return length
    return None


def _first_verdict(refusal: Refusal, start: int, step: int) -> tuple[int, int]:
    """The first length from `start` that fits (0), is too long (> 0) or is too short (< 0)."""
    for length in range(start, start + _TRIES * step, step):
        error = refusal(length)
        if error is None:
            return length, 0
        if error.excess:
            return length, error.excess
    return start, -1
