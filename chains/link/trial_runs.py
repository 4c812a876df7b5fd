"""What a link's blocks do, found by running them on a few frames, so that any block counts.

A trial that fails gives None: the real run has all the caller's tags, and reports what is wrong.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...blocks import AWGN, BPSK, PSK, QAM, QPSK, Block, Chain, Constellation, Signal, as_column
from ...blocks.core.node import Node
from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags, only
from ...predictors.conditions import Fading

_SYMBOLS = 2**17  # in a trial, as far as the range of frames allows
FRAMES = (16, 1024)
_SYMBOLS_FOR_ENERGY = 4096  # enough for the energy of any QAM to within 0.2 dB
_ESN0_DB = 27.3  # high enough to estimate a gain, and unlike any SNR that a block is fixed to
_MEAN_GAP_DB, _LARGE_GAP_DB, _RARE = 0.7, 3.0, 0.005
_USUAL_RTT_MS = 8.0
_STEPS = ({"part": 1}, {"round": 1, "time_ms": _USUAL_RTT_MS})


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


def draws_gain(node: Node) -> bool:
    """Whether `node` sets a random gain, by its tags. Only a trial tells how that gain behaves."""
    return "gain" in node.writes and "rng" in node.reads


def symbol_energy(tx: Block, k: int, channel: Block) -> float | None:
    """The mean energy of a channel use for random payloads of `k` bits, apart from any gain."""
    if _ends_in_mapper(tx):
        return 1.0

    def symbols(frames: int) -> Signal:
        sent = _send(tx, k, frames)
        return sent if sent.data.dtype.kind == "c" else _run(channel, sent, first_round_tags())

    with suppress(Exception):
        sent = symbols(-(-_SYMBOLS_FOR_ENERGY // symbols(1).data.size))
        if sent.data.dtype.kind == "c":
            energy = np.mean(np.abs(sent.data) ** 2) - np.mean(sent.tags.get("noise_var", 0))
            return float(energy / _power(sent).mean() * sent.tags.get("values_per_use", 1))
    return None


def bits_per_symbol(mapper: Block) -> int | None:
    """How many bits a block from bits to symbols puts in each."""
    with suppress(Exception):
        length = mapper.input.length or 840 * mapper.input.multiple_of
        return round(length / int(_send(mapper, length, 1).data.shape[1]))
    return None


def fades_of(tx: Block, k: int, channel: Block) -> Fades | None:
    """How the gain behaves that `tx` and `channel` together give the symbols."""
    with suppress(Exception):
        if "gain" not in channel.writes and (
            _ends_in_mapper(tx) or "gain" not in _send(tx, k, 1).tags
        ):
            return Fades()
        path, bits, tags = tx >> channel, _payloads(k, _frames(tx, k)), first_round_tags()
        first = _run(path, bits, tags)
        later = (_run(path, bits, tags | _state(first, path) | step) for step in _STEPS)
        power = _power(first)
        return Fades(
            not _is_same(power, power.mean()),
            _is_same(power, power.mean(axis=1, keepdims=True)),
            *(_is_same(power, _power(signal)) for signal in later),
        )
    return None


def rayleigh_power(tx: Block, k: int, channel: Block) -> float | None:
    """The mean power of the gain of `channel`, if it is Rayleigh's and that is surely not 1."""
    with suppress(Exception):
        power = _power(_run(channel, _send(tx, k, _frames(tx, k)), first_round_tags()))
        mean, draws = float(power.mean()), len(power)
        # An exponential distribution's standard deviation equals its mean.
        is_rayleigh = abs(power.std() / mean - 1) < 0.2
        if is_rayleigh and abs(np.log(mean)) > 0.1 + 4 / np.sqrt(draws):
            return mean
    return None


def draws_for_each_part(tx: Block, k: int, fading: Block) -> bool | None:
    """Whether `fading` gives each frame one gain, and another for a second part of its request."""
    with suppress(Exception):
        tags, sent = first_round_tags(), _send(tx, k, FRAMES[0])
        first = _run(fading, sent, tags)
        second = _run(fading, sent, tags | _state(first, fading) | {"part": 1})
        before, after = (as_column(signal.tags["gain"]) for signal in (first, second))
        return np.allclose(before, before[:, :1]) and not np.allclose(before, after)
    return None


def remembers(tx: Block, k: int, channel: Block) -> bool | None:
    """Whether what `channel` does in a second round depends on the state from the first."""
    with suppress(Exception):
        sent, outputs = _send(tx, k, FRAMES[0]), []
        for seed in (1, 2):  # two channels, whose second rounds draw the same numbers
            first = _run(channel, sent, first_round_tags() | {"rng": np.random.default_rng(seed)})
            tags = first_round_tags() | _state(first, channel) | _STEPS[1]
            outputs.append(_run(channel, sent, tags).data)
        return not np.array_equal(outputs[0], outputs[1])
    return None


def follows_time(tx: Block, k: int, channel: Block) -> bool | None:
    """Whether what `channel` does in a second round depends on when that is."""
    with suppress(Exception):
        sent = _send(tx, k, FRAMES[0])
        state = _state(_run(channel, sent, first_round_tags()), channel) | _STEPS[1]
        soon, late = (
            _run(channel, sent, first_round_tags() | state | {"time_ms": t}) for t in (1.0, 99.0)
        )
        return not np.array_equal(soon.data, late.data)
    return None


def try_sender(tx: Block, k: int) -> None:
    """Run `tx` on one frame, for an Observer to watch."""
    with suppress(Exception):
        _send(tx, k, 1)


def fades_the_noise_too(tx: Block, k: int, channel: Block) -> bool | None:
    """Whether the gain of `channel` varies, and yet its SNR does not."""
    acting = [block for block in Chain(channel) if {"gain", "noise_var"} & set(block.writes)]
    if "gain" not in channel.writes or acting[-1] == AWGN():
        return False
    with suppress(Exception):
        met = _run(channel, _send(tx, k, FRAMES[0]), first_round_tags(0.0))
        power, snr = _power(met), _snr(met)
        return _is_same(snr, snr.mean()) and not _is_same(power, power.mean())
    return None


def sounds_the_snr(tx: Block, k: int, channel: Block, sounding: Block) -> bool | None:
    """Whether the SNR that `sounding` reports is the one that the first round meets."""
    with suppress(Exception):
        tags, sent = first_round_tags(), _send(tx, k, _frames(tx, k))
        silence = Signal(np.zeros((len(sent.data), 0), np.complex64))
        sounded = _run(sounding, silence, tags | {"time_ms": -_USUAL_RTT_MS})
        met = _run(channel, sent, tags | _state(sounded, channel))
        told, true = (_snr(signal).mean(axis=1) for signal in (sounded, met))
        antennas = met.data.shape[1] / sent.data.shape[1]  # whose SNRs add up if they are combined
        return _is_same(told, true) or _is_same(told, antennas * true)
    return None


def _ends_in_mapper(tx: Block) -> bool:
    """Whether one of our own mappers has the last word, so that there is nothing to try."""
    return type(Chain(tx)[-1]) in (QAM, QPSK, BPSK, PSK, Constellation)


def first_round_tags(esn0_db: float = _ESN0_DB) -> dict[str, Any]:
    """The tags of a trial run, with random numbers of its own."""
    first = {"rv": 0, "round": 0, "part": 0, "time_ms": 0.0}
    return {"rng": np.random.default_rng(0), "esn0_db": esn0_db, **first}


def random_payloads(k: int, frames: int) -> Array:
    """The payloads of a trial run."""
    return np.random.default_rng(1).integers(0, 2, (frames, k), np.uint8)


def _payloads(k: int, frames: int) -> Signal:
    return Signal(random_payloads(k, frames))


def _send(tx: Block, k: int, frames: int) -> Signal:
    sent = _run(tx, _payloads(k, frames), first_round_tags())
    return Signal(sent.data, only(sent.tags, tx.writes))


def _frames(tx: Block, k: int) -> int:
    return int(np.clip(_SYMBOLS // _send(tx, k, 1).data.size, *FRAMES))


def _run(block: Block, signal: Signal, tags: Tags) -> Signal:
    return block.run_batch(Signal(signal.data, signal.tags | only(tags, block.reads)))


def _state(signal: Signal, channel: Block) -> dict[str, Any]:
    return only(signal.tags, channel.carries)


def _power(signal: Signal) -> Array:
    power: Array = np.abs(as_column(signal.tags.get("gain", 1.0))) ** 2
    return power


def _snr(signal: Signal) -> Array:
    snr: Array = _power(signal) / as_column(signal.tags["noise_var"])
    return snr


def _is_same(first: Array, second: Any) -> bool:
    """Whether two powers are close on the whole, and hardly ever far apart."""
    gaps_db = 10 * np.abs(np.log10((first + 1e-30) / (second + 1e-30)))
    return bool(gaps_db.mean() <= _MEAN_GAP_DB and (gaps_db > _LARGE_GAP_DB).mean() <= _RARE)
