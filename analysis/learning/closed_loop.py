"""Early feedback beside stop-and-wait and a genie, all three on the same frames and noise."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ...blocks import AWGN, Block, LDPCCode, Port, Profile, Signal
from ...blocks.core.block import SameLengthBlock
from ...blocks.core.ports import Array
from ...chains import Feedback, HarqController, Link, Policy, Request, StopAndWait, standard_link
from ...chains.early_feedback import EarlyFeedback
from ...chains.policy import Answer
from ...predictors import FeaturePredictor
from ..chunks import chunk_frames, chunk_rng, random_bits
from ..counts import Counts
from ..progress import progress_bar
from ..results import Point
from ..simulation import count, snr_list
from ..text import format_table
from ..workers import Workers

STUDY_CODE = LDPCCode(k=3816, rate=308 / 1024)
STUDY_EBN0_DB = tuple(range(-9, 10))
STOP_AND_WAIT, EARLY_FEEDBACK, GENIE = "stop-and-wait", "early feedback", "genie"
_STREAM = 7


@attrs.frozen(eq=False, repr=False)
class _ReplayedNoise(SameLengthBlock):
    """Adds noise[frame, rv], so that an RV arrives the same whenever it is sent."""

    noise: Array = attrs.field(repr=False)
    noise_var: float
    input = output = Port("symbols")

    @property
    def writes(self) -> Collection[str]:
        return ("noise_var",)

    def work(self, symbols: Array, frame: Array, rv: int) -> Signal:
        return Signal(symbols + self.noise[frame, rv], {"noise_var": self.noise_var})


@attrs.frozen(eq=False)
class _Genie(Policy):
    """Early feedback that knows each frame's `rvs_needed`, or 0 if it is undecodable."""

    rv_order: tuple[int, ...]
    rvs_needed: Array

    def request(self, feedback: Feedback) -> Answer:
        if feedback.round != 1:
            return None if feedback.round else Request(self.rv_order[:1])
        rest = {n: Request(self.rv_order[1:n]) for n in range(2, len(self.rv_order) + 1)}
        return [rest.get(needed) for needed in self.rvs_needed[feedback.frames]]

    def decode(self, feedback: Feedback) -> bool | Array:
        return feedback.round > 1 or self.rvs_needed[feedback.frames] == 1


@attrs.frozen
class Outcome:
    """One policy's totals. `decodable` frames are those that stop-and-wait delivers."""

    counts: Counts = Counts()
    decodable: int = 0
    within_two: int = 0
    receiver_seconds: float = 0.0

    def __add__(self, other: "Outcome") -> "Outcome":
        pairs = zip(attrs.astuple(self, False), attrs.astuple(other, False), strict=True)
        return Outcome(*(ours + theirs for ours, theirs in pairs))


@attrs.frozen
class _Trial:
    """A job that runs one chunk under each policy."""

    link: Link
    predicting_link: Link
    policy: EarlyFeedback
    seed: int
    esn0_db: float
    index: int
    frames: int

    def __call__(self) -> dict[str, Outcome]:
        rng = chunk_rng(self.seed, self.esn0_db, self.index, _STREAM)
        bits = random_bits(rng, self.frames, self.link.k)
        silence = np.zeros((self.frames, 4, self.link.sizes().symbols), np.complex64)
        noise = AWGN(self.esn0_db)(silence, rng=rng)
        channel, order = _ReplayedNoise(noise, 10 ** (-self.esn0_db / 10)), self.policy.rv_order

        def run(link: Link, policy: Policy) -> tuple[Any, float]:
            harq = HarqController(attrs.evolve(link, channel=channel), policy)
            with Profile() as profile:
                record = harq.run(bits, frame=np.arange(self.frames))
            others = {block.name for block in link.tx >> channel}
            return record, sum(s for name, s in profile.seconds.items() if name not in others)

        runs = {STOP_AND_WAIT: run(self.link, StopAndWait(order))}
        decodable, parts = runs[STOP_AND_WAIT][0].delivered, runs[STOP_AND_WAIT][0].parts
        runs[EARLY_FEEDBACK] = run(self.predicting_link, self.policy)
        runs[GENIE] = run(self.link, _Genie(order, parts * decodable))
        return {
            name: Outcome(
                Counts.of(record),
                int(decodable.sum()),
                int((decodable & record.delivered & (record.transmissions <= 2)).sum()),
                seconds,
            )
            for name, (record, seconds) in runs.items()
        }


@attrs.frozen
class Comparison:
    """For each policy, an Outcome at each of `ebn0_db`, for frames of `k` payload bits."""

    k: int
    ebn0_db: tuple[float, ...]
    outcomes: Mapping[str, Sequence[Outcome]]

    def metrics(self, outcome: Outcome) -> dict[str, float]:
        """The figures that the tables and plots show."""
        point = Point(np.nan, np.nan, "max_frames", outcome.counts, self.k, rtt=1)
        return {
            "bler": point.bler,
            "transmissions": point.mean_transmissions,
            "throughput": point.throughput,
            "decoder_runs": point.decoder_runs / point.frames,
            "receiver_us": 1e6 * outcome.receiver_seconds / point.frames,
            "within_two": outcome.within_two / outcome.decodable if outcome.decodable else np.nan,
        }

    def curve(self, policy: str, metric: str) -> Array:
        """One of `metrics` at each SNR."""
        return np.array([self.metrics(outcome)[metric] for outcome in self.outcomes[policy]])

    def overall(self, policy: str) -> dict[str, float]:
        """The `metrics` of all SNRs' frames together."""
        return self.metrics(sum(self.outcomes[policy], Outcome()))

    def summary(self) -> tuple[list[str], list[list[str]]]:
        """A table over the whole grid, with a column for each policy."""
        totals = [self.overall(policy) for policy in self.outcomes]
        rows = [
            [label, *(form.format(total[metric]) for total in totals)]
            for metric, (label, form) in METRICS.items()
        ]
        return ["over all SNRs", *self.outcomes], rows

    def losses(self) -> str:
        """A sentence on where early feedback has less throughput than stop-and-wait."""
        early, plain = (self.curve(name, "throughput") for name in (EARLY_FEEDBACK, STOP_AND_WAIT))
        lost = [
            f"{snr:g} dB ({100 * (ours / theirs - 1):+.1f} %)"
            for snr, ours, theirs in zip(self.ebn0_db, early, plain, strict=True)
            if ours < theirs
        ]
        return f"Early feedback loses throughput at Eb/N0: {', '.join(lost) or 'none'}."

    def __str__(self) -> str:
        return f"{format_table(*self.summary())}\n{self.losses()}"


METRICS = {
    "within_two": ("Decodable frames within two transmissions", "{:.2%}"),
    "bler": ("BLER", "{:.4f}"),
    "transmissions": ("Transmissions per frame", "{:.3f}"),
    "throughput": ("Throughput", "{:.4f}"),
    "decoder_runs": ("Decoder runs per frame", "{:.3f}"),
    "receiver_us": ("Receiver time per frame (µs)", "{:.0f}"),
}


def compare_policies(
    frames: int,
    predictor: Block | None = None,
    *,
    code: LDPCCode = STUDY_CODE,
    ebn0_db: Any = STUDY_EBN0_DB,
    policy: EarlyFeedback | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Send `frames` frames at each Eb/N0 over AWGN under all three policies.

    The defaults are the study's code and grid, the shipped predictor and the default risk.

    >>> result = compare_policies(4, code=LDPCCode(k=400, rate=1 / 2), ebn0_db=[-12, 8])
    >>> [result.overall(policy)["decoder_runs"] for policy in result.outcomes]
    [2.5, 0.5, 0.5]
    """
    policy, frames = policy or EarlyFeedback(), count("compare_policies: frames", frames)
    if policy.step_down or any(
        len(set(o)) < len(o) for o in (policy.rv_order, *policy.other_orders)
    ):
        raise ValueError("compare_policies sends each RV at most once, and on one link")
    predictor = predictor or FeaturePredictor.pretrained(code, policy.rv_order, policy.other_orders)
    links = standard_link(code), standard_link(code, predictor=predictor)
    grid, size = snr_list("compare_policies: ebn0_db", ebn0_db), chunk_frames(links[0])
    sizes = [min(size, frames - start) for start in range(0, frames, size)]
    jobs = [
        _Trial(*links, policy, seed, links[0].esn0_db(snr), index, chunk)
        for snr in grid
        for index, chunk in enumerate(sizes)
    ]
    outcomes = {name: [Outcome()] * len(grid) for name in (STOP_AND_WAIT, EARLY_FEEDBACK, GENIE)}
    attrs.evolve(jobs[0], frames=1)()  # loads the kernels, which would count as receiver time
    with Workers(workers, client) as pool, progress_bar(progress) as report:
        for done, found in enumerate(pool.in_order(jobs)):
            for name, outcome in found.items():
                outcomes[name][done // len(sizes)] += outcome
            report((done + 1) / len(jobs), f"Eb/N0 {grid[done // len(sizes)]:g} dB")
    return Comparison(code.k, grid, outcomes)
