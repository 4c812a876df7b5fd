"""Set-ups that run, but are almost surely mistakes. Each check gives its warnings' texts."""

import math
from collections.abc import Collection, Iterator

import attrs

from ...blocks import AWGN, Block, RateRecover, SlotMapper, walk
from ...blocks.core.binding import is_trusted
from ...blocks.core.introspection import cache_by_identity
from ...blocks.core.node import Node
from ...blocks.core.tags import is_recording
from ...blocks.core.walk import find
from ...predictors.conditions import Conditions, block_difference, describe_channel, working_blocks
from ...predictors.predictor import Predictor
from . import trial_runs
from .containers import container_warnings, keeps_soft_values
from .ends import two_ends
from .link import Link
from .llr_check import llr_warnings
from .trial_runs import draws_gain

_ENERGY_TOLERANCE_DB = 0.5
OLD_SOUNDING = "The sounding finds another SNR than the transmission then meets"


def _own_warnings(link: Link) -> tuple[str, ...]:
    """Those that spoil whatever is measured on the link."""
    checks = (_noise_first, _energy, _fading_power, _interleaver, two_ends, container_warnings)
    texts = [text for check in checks for text in check(link)]
    # Each of those names a cause, of which wrong LLRs would only be the effect.
    return (*(texts or llr_warnings(link)), *_layers(link))


def _all_warnings(link: Link) -> tuple[str, ...]:
    of_its_use = (text for check in (_sounding, _models, _probes_read) for text in check(link))
    return (*_own_warnings(link), *of_its_use)


link_warnings = cache_by_identity(_all_warnings, maxsize=1024)
"""The warnings that a link earns under any policy."""


def conditions_to_store(link: Link, rtt_ms: float | None = None) -> Conditions:
    """The link's conditions with its warnings, for a table, data set or plan that is made on it."""
    rtt_ms = rtt_ms if link.timed_blocks else None
    return attrs.evolve(link.conditions, warnings=_own_warnings(link), rtt_ms=rtt_ms)


def _with_channel_of(first: Link, other: Link) -> tuple[Link, tuple[str, ...]]:
    if other.channel is first.channel:
        return other, ()
    try:
        moved = attrs.evolve(other, channel=first.channel, sounding=None)
    except (TypeError, ValueError) as error:
        return other, (
            f"Frames that move to another link cannot stay on their channel, so they meet "
            f"{other.channel!r} there: give that link a receiver for {first.channel!r} ({error})",
        )
    was_chosen = not (other.has_default_channel and other.channel == AWGN())
    if was_chosen and block_difference(*(describe_channel(x.channel) for x in (first, other))):
        return moved, (
            f"Frames that move to another link stay on their channel, {first.channel!r}, and do "
            f"not meet that link's {other.channel!r}: give both links the same channel",
        )
    return moved, ()


def on_channel_of(first: Link, other: Link) -> tuple[Link, tuple[str, ...]]:
    """`other` as the frames of `first` meet it, on their own channel, and all warnings for it."""
    moved, texts = _moves_from(first)(other)
    return moved, (*texts, *link_warnings(moved))


_moves_from = cache_by_identity(
    lambda first: cache_by_identity(lambda other: _with_channel_of(first, other), 1024), 16
)


def combining_warnings(link: Link, rvs: Collection[int]) -> tuple[str, ...]:
    """Warnings for sending all of `rvs` to one frame. Repeats of one RV may be plain ARQ."""
    return _receiver_warnings(link) if len(set(rvs)) > 1 else ()


def _fading_for_each_part(link: Link) -> Iterator[str]:
    for node in working_blocks(link.channel):
        # One that tells the parts apart, and could keep its gain, may well hop on purpose.
        if (
            draws_gain(node)
            and isinstance(node, Block)
            and not ("part" in node.reads and node.carries)
            and trial_runs.draws_for_each_part(link.tx, link.k, node)
        ):
            yield (
                f"{node.name} draws a new gain for each part of a request, though the parts are "
                "one transmission, which gives diversity that the channel does not have: let it "
                "carry its gain, and draw only when the tag 'part' is 0"
            )


several_parts_warnings = cache_by_identity(lambda link: tuple(_fading_for_each_part(link)), 1024)
"""The warnings that a link earns for a request of several parts."""


channel_remembers = cache_by_identity(
    lambda link: bool(link.channel.carries and trial_runs.remembers(link.tx, link.k, link.channel)),
    maxsize=1024,
)
"""Whether a link's channel depends on its state from the last round."""


def _combiner(link: Link) -> Iterator[str]:
    places = [place for place in walk(link.rx) if place.is_leaf]
    keepers = [place for place in places if keeps_soft_values(place.node)]
    checked = [node for place in places if "crc_ok" in place.node.writes for node in place.upstream]
    if any(isinstance(node, RateRecover) for node in checked):  # so the order is known
        keepers = [place for place in keepers if id(place.node) in map(id, checked)]
    if not keepers:
        yield (
            "The policy sends several RVs, but the receiver decodes each alone, since no earlier "
            "LLRs reach its decoder: put HarqCombiner() after RateRecover"
        )
    before = [id(node) for p in places if isinstance(p.node, RateRecover) for node in p.upstream]
    early = [
        node
        for node, upstream, _ in keepers
        if id(node) in before and not any(isinstance(each, RateRecover) for each in upstream)
    ]
    # Beside a combiner in the right place, an early block may well keep something else.
    wrong = [n for n in early if len(early) == len(keepers) or "soft_buffer" in n.writes]
    if wrong:
        yield (
            f"{wrong[-1].name} stands before RateRecover, so it adds up LLRs of different code "
            "bits when the RV changes: put it after RateRecover"
        )


_receiver_warnings = cache_by_identity(lambda link: tuple(_combiner(link)), maxsize=1024)


def _adds_noise(node: Node) -> bool:
    return isinstance(node, AWGN) or {"esn0_db", "rng"} <= set(node.reads)


def _noise_first(link: Link) -> Iterator[str]:
    places = [place for place in walk(link.chain) if place.is_leaf]
    for node, upstream, _ in places:
        only_fades = draws_gain(node) and not _adds_noise(node)
        if not (only_fades and isinstance(node, Block) and any(map(_adds_noise, upstream))):
            continue
        # One block may stand in several places, and a later place has more upstream of it.
        noises = (p.upstream for p in places if _adds_noise(p.node))
        is_followed = any(len(up) > len(upstream) and id(node) in map(id, up) for up in noises)
        if not is_followed and (fades := trial_runs.fades_of(link.tx, link.k, node)) and fades.vary:
            yield (
                f"{node.name} comes after the noise, so it scales signal and noise alike and the "
                f"SNR never fades: write {node!r} >> AWGN()"
            )
            return
    if trial_runs.fades_the_noise_too(link.tx, link.k, link.channel):
        yield (
            "The channel's fading comes after the noise, so it scales signal and noise alike and "
            "the SNR never fades: add the noise last"
        )


def _energy(link: Link) -> Iterator[str]:
    energy = trial_runs.symbol_energy(link.tx, link.k, link.channel)
    if energy and abs(error_db := 10 * math.log10(energy)) > _ENERGY_TOLERANCE_DB:
        yield (
            f"The symbols sent have a mean energy of {energy:.2g}, but the SNR assumes 1, so "
            f"every result is off by {error_db:+.1f} dB: scale them to a mean energy of 1 for each "
            "use of the channel"
        )


def _fading_power(link: Link) -> Iterator[str]:
    """Only for Rayleigh fading: shadowing or an array may have another mean power by design."""
    own = [n for n in working_blocks(link.channel) if draws_gain(n) and not is_trusted(n)]
    if own and (power := trial_runs.rayleigh_power(link.tx, link.k, link.channel)):
        yield (
            f"The fading of {own[0].name} has a mean power of {power:.2g}, but the SNR assumes 1, "
            f"so every result is off by {10 * math.log10(power):+.0f} dB: give the real and the "
            "imaginary part of its gain a variance of 1/2 each"
        )


def _interleaver(link: Link) -> Iterator[str]:
    if link.code is None or (wanted := link.code.interleaved_for) is None:
        return
    for node in working_blocks(link.tx >> link.channel):
        if isinstance(node, Block) and (node.input.kind, node.output.kind) == ("bits", "symbols"):
            found = trial_runs.bits_per_symbol(node) or wanted
            if found != wanted and max(found, wanted) > 2:
                yield (
                    f"The code is interleaved for {wanted} bits per symbol, but {node.name} sends "
                    f"{found}, so the message bits miss the symbol's most reliable places: give "
                    f"the code bits_per_symbol={found}"
                )


def _layers(link: Link) -> Iterator[str]:
    layers = link.conditions.code.get("layers", 1)
    if isinstance(layers, int) and layers > 1 and find(link.tx, SlotMapper):
        yield (
            f"The code is for {layers} layers, but a slot has only one. So its symbols take "
            f"{layers} times the PRBs and no layer disturbs another, which is several dB too good: "
            "use layers=1"
        )


def _sounding(link: Link) -> Iterator[str]:
    sounding = link.sounding
    if sounding and trial_runs.sounds_the_snr(link.tx, link.k, link.channel, sounding) is False:
        yield (
            f"{OLD_SOUNDING}, so the policy goes by the wrong one. It needs the link's own "
            f"channel, {link.channel!r}, enough pilots if it estimates, and a fade that lasts: a "
            "low Doppler, or correlation=1 and no coherence"
        )


def _models(link: Link) -> Iterator[str]:
    remedy = "Its predictions may cost frames: train one with make_dataset on this link"
    for predictor in find(link.rx, Predictor):
        if (trained := predictor.scope.conditions) is not None:
            yield from trained.mismatch_warnings(link.conditions, predictor.name, remedy).values()


def _probes_read(link: Link) -> Iterator[str]:
    for tag in sorted(filter(is_recording, link.rx.reads)):
        yield (
            f"rx reads {tag!r}, which a Probe recorded before the receiver: no real receiver "
            "knows that. To look at it yourself, use the controller's keep="
        )
