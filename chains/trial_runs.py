"""What a link's blocks do, found by running them on a few frames, so that any block counts.

A trial that fails gives None: the real run has all the caller's tags, and reports what is wrong.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..blocks import Block, Signal, as_column
from ..blocks.core.ports import Array
from ..blocks.core.tags import Tags, only
from ..predictors.conditions import Fading

_FRAMES = 16
_SYMBOLS_FOR_ENERGY = 4096  # enough for the energy of any QAM to within 0.2 dB
_ESN0_DB = 60.0  # so that an estimated gain is the true one
_SAME_POWER = 0.1
_STEPS = ("part", "round")


class Fades(NamedTuple):
    """Whether the power gain varies at all, and for how long it holds."""

    vary: bool = False
    hold_in_frame: bool = True
    hold_to_next_part: bool = True
    hold_to_next_round: bool = True

    @property
    def kind(self) -> Fading:
        """As Conditions has it."""
        return "steady" if all(self) else "changing" if self.vary else "none"


def symbol_energy(tx: Block, k: int) -> float | None:
    """The mean energy of the symbols that `tx` gives for random payloads of `k` bits."""
    with suppress(Exception):
        sent = _send(tx, k, 1).data
        if sent.dtype.kind == "c":
            if sent.size < _SYMBOLS_FOR_ENERGY:
                sent = _send(tx, k, -(-_SYMBOLS_FOR_ENERGY // sent.size)).data
            return float(np.mean(np.abs(sent) ** 2))
    return None


def bits_per_symbol(mapper: Block) -> int | None:
    """How many bits a block from bits to symbols puts in each."""
    with suppress(Exception):
        length = mapper.input.length or 840 * mapper.input.multiple_of
        return round(length / int(_send(mapper, length, 1).data.shape[1]))
    return None


def fades_of(tx: Block, k: int, channel: Block) -> Fades | None:
    """How the gain of `channel` behaves for the transmissions of `tx`."""
    if "gain" not in channel.writes:
        return Fades()
    with suppress(Exception):
        sent, tags = _send(tx, k, _FRAMES), _tags()
        first = _run(channel, sent, tags)
        later = (_run(channel, sent, tags | _state(first, channel) | {n: 1}) for n in _STEPS)
        power = _power(first)
        return Fades(
            not _is_same(power, power.mean()),
            _is_same(power, power.mean(axis=1, keepdims=True)),
            *(_is_same(power, _power(signal)) for signal in later),
        )
    return None


def sounds_the_fade(tx: Block, k: int, channel: Block, sounding: Block) -> bool | None:
    """Whether the power gain that `sounding` reports is the one that the first round meets."""
    if "gain" not in {*channel.writes, *sounding.writes}:
        return True
    with suppress(Exception):
        tags = _tags()
        sounded = _run(sounding, Signal(np.zeros((_FRAMES, 0), np.complex64)), tags)
        met = _run(channel, _send(tx, k, _FRAMES), tags | _state(sounded, channel))
        # Combining antennas scales the power, so compare only how it varies between frames.
        powers = (_power(signal).mean(axis=1) for signal in (sounded, met))
        return _is_same(*(power / power.mean() for power in powers))
    return None


def _tags() -> dict[str, Any]:
    return {"rng": np.random.default_rng(0), "esn0_db": _ESN0_DB, "rv": 0, "round": 0, "part": 0}


def _send(tx: Block, k: int, frames: int) -> Signal:
    bits = np.random.default_rng(1).integers(0, 2, (frames, k), np.uint8)
    return Signal(_run(tx, Signal(bits), _tags()).data)


def _run(block: Block, signal: Signal, tags: Tags) -> Signal:
    return block.run_batch(Signal(signal.data, only(tags, block.reads)))


def _state(signal: Signal, channel: Block) -> dict[str, Any]:
    return only(signal.tags, channel.carries)


def _power(signal: Signal) -> Array:
    power: Array = np.abs(as_column(signal.tags.get("gain", 1.0))) ** 2
    return power


def _is_same(first: Array, second: Any) -> bool:
    return bool(np.abs(first - second).mean() <= _SAME_POWER * first.mean())
