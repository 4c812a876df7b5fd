"""The warning for LLRs that do not say what was sent, whichever block is at fault.

A trial run compares each decoder's input with the sender's bits. True LLRs L are calibrated: a
bit is 0 with probability 1 / (1 + exp(-L)). Logistic regression finds the factor a for which a·L
fits best. It is 1 for a sound link, near 0 for unrelated LLRs, and negative for inverted ones.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...blocks import (
    Block,
    Chain,
    Descrambler,
    IterativeDemapper,
    Scrambler,
    Signal,
    SNRError,
    SNREstimator,
    walk,
)
from ...blocks.core.binding import Batch, is_trusted
from ...blocks.core.link_warning import collecting
from ...blocks.core.node import Node
from ...blocks.core.observer import Observer
from ...blocks.core.ports import Array
from ...blocks.core.tags import Tags
from ...blocks.core.walk import find, rebuilt
from ...predictors.conditions import decodes, working_blocks
from ...predictors.predictor import Predictor
from .bound import BoundLink
from .link import Link
from .trial_runs import FRAMES, draws_gain, first_round_tags, random_payloads

_CODED_BITS = 2**15  # in a trial run, as far as the range of frames allows
_MOST_LLRS = 2**17  # that are fitted
_TOLERANCE = 1.6  # of the factor; 2 is what a matched filter of two samples gives
_TOLERANCE_WITH_ESTIMATOR = 3.0
_FEWEST_PILOTS = 8  # with fewer, a sound estimate of the noise is often off by more
_STANDARD_ERRORS = 4.0
_FEWEST_ERRORS = 0.03  # the share of wrong signs below which the SNR is lowered
_UNRELATED_ERRORS = 0.3
_CLEAN_ESN0_DB = 60.0
_RAISED_DB = 9.0  # to about the SNR that a high code rate needs


class Calibration(NamedTuple):
    """The `factor` that fits best, its standard `error`, and the share of `wrong` signs."""

    factor: float
    error: float
    wrong: float

    @classmethod
    def of(cls, llrs: Array, bits: Array) -> "Calibration":
        """For `llrs` that claim to be those of `bits`. Unsent and clipped ones are left out.

        >>> rng = np.random.default_rng(0)
        >>> bits = rng.integers(0, 2, 100_000)
        >>> round(Calibration.of(rng.normal(2 - 4 * bits, 2) / 4, bits).factor, 1)
        4.0
        """
        margins = np.where(bits, -llrs, llrs).ravel().astype(np.float64)
        margins = margins[margins != 0]
        margins = margins[:: 1 + len(margins) // _MOST_LLRS]
        wrong = float(np.mean(margins < 0)) if len(margins) else 0.0
        # Each sign may be clipped at its own level, as two's complement does.
        lowest, highest = margins.min(initial=0), margins.max(initial=0)
        unclipped = margins[np.abs(margins) < 0.8 * min(-lowest or highest, highest or -lowest)]
        return cls(*_logistic_slope(unclipped), wrong)

    def is_off(self, tolerance: float) -> bool:
        """Whether the factor is surely outside 1 / `tolerance` to `tolerance`."""
        reach = _STANDARD_ERRORS * self.error
        return self.factor + reach < 1 / tolerance or self.factor - reach > tolerance


def _logistic_slope(margins: Array) -> tuple[float, float]:
    """The a that maximises Σ ln logistic(a·margin), by Newton's method, and its standard error."""
    slope, information = 0.0, 0.0
    if not (np.any(margins < 0) and np.any(margins > 0)):  # then no finite slope is the best
        return 1.0, math.inf
    for _ in range(20):
        miss = (1 - np.tanh(slope * margins / 2)) / 2
        information = float((margins**2 * miss * (1 - miss)).sum())
        slope += float((margins * miss).sum()) / information
    return slope, information**-0.5


def llr_warnings(link: Link) -> tuple[str, ...]:
    """The text of a warning for the first decoder whose LLRs are surely wrong."""
    if not _needs_check(link):
        return ()
    with suppress(Exception), collecting(show=False) as of_blocks:  # the real run reports both
        link = attrs.evolve(link, rx=rebuilt(link.rx, _without_snr_error))
        trials = (_Trial(link, d, tags) for tags in _rounds(link) for d in _first_decoders(link))
        faults = map(_fault, trials)
        if (text := next(filter(None, faults), None)) and not of_blocks:
            return (text,)
    return ()


def _needs_check(link: Link) -> bool:
    """Whether the link has blocks, or wiring, that the quicker checks cannot compare.

    A lone block that only distorts the symbols in a channel, such as a clipper, needs none. That
    the receiver does not know of it is the subject of the study.
    """
    unknown = [place for place in walk(link.chain) if not _is_standard(place.node)]
    if len(unknown) != 1:
        return bool(unknown)
    node, upstream, _ = unknown[0]
    in_channel = any(place.node is node for place in walk(link.channel))
    is_faded = any(map(draws_gain, upstream))
    return not in_channel or is_faded or bool(node.writes) or "rng" in node.reads


def _is_standard(node: Node) -> bool:
    is_built_in = is_trusted(node) and type(node).__module__.startswith("harqflow.")
    is_known = is_built_in or isinstance(node, Chain | Predictor | SNRError | SNREstimator)
    return is_known and not isinstance(node, Scrambler | Descrambler)


def _without_snr_error(held: Any) -> Any:
    return SNRError() if isinstance(held, SNRError) else held


def _first_decoders(link: Link) -> list[Block]:
    """Those with no other before them, but for an IterativeDemapper's own.

    A decoder's soft output is seldom calibrated.
    """
    in_loops = {id(p.node) for loop in find(link.rx, IterativeDemapper) for p in walk(loop)}
    return [
        node
        for node, upstream, is_leaf in walk(link.rx)
        if is_leaf and isinstance(node, Block) and decodes(node)
        if not any(isinstance(b, Block) and decodes(b) and id(b) not in in_loops for b in upstream)
    ]


def _rounds(link: Link) -> Iterator[Tags]:
    """The tags to try: the first round's, and a later one's if a user's block tells them apart."""
    yield {}
    own = (node for node in working_blocks(link.chain) if not _is_standard(node))
    if read := {"round", "rv"} & {tag for node in own for tag in node.reads}:
        yield dict.fromkeys(sorted(read), 1)


class _Trial(NamedTuple):
    """One transmission on `link` up to its `decoder`, with `tags` in place of the first round's."""

    link: Link
    decoder: Block
    tags: Tags

    def run(self, bits: Array, esn0_db: float, decode: bool) -> Batch:
        bound, batch = BoundLink(self.link), Batch(bits, {})
        tags = {**first_round_tags(esn0_db), **self.tags}
        bound.send(batch, tags, {})
        bound.propagate(batch, tags, {})
        bound.receive(batch, tags, {}, np.bool_(decode), None)
        return batch

    def observe(self, esn0_db: float) -> "_Arrays":
        frames = int(np.clip(_CODED_BITS // self.link.sizes().coded_bits, *FRAMES))
        payloads = random_payloads(self.link.k, frames)
        with _Arrays(self.decoder, payloads) as seen:
            self.run(payloads, esn0_db, decode=False)
        return seen

    def delivers_without_noise(self) -> bool:
        bits = random_payloads(self.link.k, FRAMES[0])
        received = self.run(bits, _CLEAN_ESN0_DB, decode=True)
        delivered = np.all(received.data == bits, axis=1) & received.tags["crc_ok"]
        return bool(delivered.mean() > 1 / 2)


def _fault(trial: _Trial) -> str | None:
    # About a sixth of the signs are wrong there, unless the link has a gain of its own.
    usual_db, tolerance = 3.0 * (trial.link.conditions.bits_per_symbol - 2), _tolerance(trial.link)
    for esn0_db in (usual_db, usual_db - 8, usual_db - 16):
        seen = trial.observe(esn0_db)
        if (found := seen.calibration()) is None or found.wrong > _FEWEST_ERRORS:
            break
    if found is None:
        return None
    # On mild fading, noise hides a stale gain. But any distortion would show at a higher SNR too.
    if not found.is_off(tolerance) and tolerance == _TOLERANCE and seen.is_only_equalised:
        seen = trial.observe(esn0_db + _RAISED_DB)
        found = seen.calibration() or found
    where = "".join(f" with {tag} = {value}" for tag, value in trial.tags.items())
    start = f"In a trial run{where}, the LLRs that reach {trial.decoder.name} are"
    if found.wrong > 1 - _UNRELATED_ERRORS:
        cause = "inverted: an LLR is ln P(0)/P(1), so a positive one means 0"
    elif found.wrong > _UNRELATED_ERRORS and found.is_off(_TOLERANCE_WITH_ESTIMATOR):
        cause = (
            "unrelated to the bits sent. The receiver must undo each interleaver and scrambler, "
            "and a block that fades, reorders or equalises symbols must update 'gain' and "
            "'noise_var'"
        )
    elif found.is_off(tolerance) and found.factor > 0:
        return _scale_warning(start, found.factor, trial.decoder, seen.llrs)
    else:
        return None
    # A decoder may have a sign or an order of its own.
    return None if trial.delivers_without_noise() else f"{start} {cause}"


def _scale_warning(start: str, factor: float, decoder: Block, llrs: Any) -> str | None:
    """None for a user's decoder that takes integers, or to which the scale is nothing."""
    if not is_trusted(decoder):
        if np.array_equal(llrs, np.rint(llrs)):  # a fixed-point decoder knows its own step
            return None
        tags = first_round_tags()
        outputs = [decoder.run_batch(Signal(llrs * np.float32(x), tags)).data for x in (1, 1 / 8)]
        if np.array_equal(outputs[0], outputs[1]):
            return None
    times = max(factor, 1 / factor)
    return (
        f"{start} {times:.{int(times < 3)}f} times too {'weak' if factor > 1 else 'strong'}. A "
        "block that equalises, filters, scales or reorders symbols must set 'gain' and 'noise_var' "
        "to match, and fixed-point LLRs must be multiplied by their step"
    )


def _tolerance(link: Link) -> float:
    """An estimator, which sets the noise without knowing it, makes LLRs somewhat too sure."""
    if any(each.pilots < _FEWEST_PILOTS for each in find(link.rx, SNREstimator)):
        return math.inf
    blocks = working_blocks(link.rx)
    estimates = any("noise_var" in b.writes and "noise_var" not in b.reads for b in blocks)
    return _TOLERANCE_WITH_ESTIMATOR if estimates else _TOLERANCE


def _fades_or_equalises(node: Node) -> bool:
    return "gain" in node.reads or draws_gain(node)


def _is_reordered(taken: Any, given: Array) -> bool:
    is_alike = isinstance(taken, np.ndarray) and taken.shape == given.shape
    return is_alike and np.array_equal(np.sort(taken[0]), np.sort(given[0]))


class _Arrays(Observer):
    """The first input of `decoder`, as `llrs`, and all arrays of bits that came before it."""

    def __init__(self, decoder: Block, payloads: Array) -> None:
        self._decoder, self._bits = decoder, [payloads]
        self._is_linear: list[bool] = []  # for each block of the user's that gave symbols
        self.llrs: Array | None = None

    @property
    def is_only_equalised(self) -> bool:
        """Whether users' blocks touched the symbols, and only to fade, equalise or reorder them."""
        return bool(self._is_linear) and all(self._is_linear)

    def observe(self, node: Any, taken: Any, given: Any, seconds: float) -> None:
        if given.dtype.kind == "c" and not _is_standard(node) and not node.child_blocks():
            self._is_linear.append(_fades_or_equalises(node) or _is_reordered(taken, given))
        if self.llrs is None and node is self._decoder:
            self.llrs = taken
        elif self.llrs is None and given.dtype == np.uint8:
            self._bits.append(given)

    def calibration(self) -> Calibration | None:
        """Against the sender's bits of that shape which the signs follow most closely, if any."""
        llrs = self.llrs
        if llrs is None or not (alike := [b for b in self._bits if b.shape == llrs.shape]):
            return None
        signs = np.sign(llrs)
        bits = max(alike, key=lambda bits: abs(np.where(bits, -signs, signs).sum()))
        return Calibration.of(llrs, bits)
