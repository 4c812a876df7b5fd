"""Early feedback beside stop-and-wait and a genie, all three on the same frames and noise.

The genie knows how many RVs each frame needs under stop-and-wait, so it shows what a perfect
predictor would gain. A *contender* is a predictor with its early-feedback policy.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, cast

import attrs
import numpy as np

from ....blocks import AWGN, Block, Code, LDPCCode, Profile
from ....blocks.core.link_warning import collecting, warn
from ....blocks.core.parameters import whole
from ....blocks.core.ports import Array
from ....blocks.core.walk import find
from ....blocks.utils.display import Displayed, DisplayParts
from ....chains import (
    EarlyFeedback,
    Feedback,
    HarqController,
    Link,
    Policy,
    Request,
    StopAndWait,
    standard_link,
)
from ....chains.harq.policies.policy import Answer
from ....chains.harq.record import Record
from ....predictors import FeaturePredictor
from ...engine.campaign.stopping import count
from ...engine.campaign.sweep import snr_list
from ...engine.chunks import chunk_frames, cut_into_chunks
from ...engine.fixed_noise import FixedNoise
from ...engine.measurement import Measurement, measure
from ...engine.streams import Stream, chunk_rng, random_bits
from ...engine.workers.pool import Workers
from ...engine.workers.trial_chunk import Timing
from ...results.counts import Counts
from ...results.metrics import METRICS, Metric

STUDY_CODE = LDPCCode(k=3816, rate=308 / 1024)
RV_ORDER = (0, 2, 3, 1)
STUDY_EBN0_DB = tuple(range(-9, 10))
STOP_AND_WAIT, EARLY_FEEDBACK, GENIE = "stop-and-wait", "early feedback", "genie"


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
class Totals:
    """One policy's totals.

    `decodable` frames are those that stop-and-wait delivers, and `within_two` those of them that
    this policy delivers in at most two transmissions.
    """

    counts: Counts = Counts()
    decodable: int = 0
    within_two: int = 0
    receiver_seconds: float = attrs.field(default=0.0, eq=False)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, n) + getattr(other, n) for n in attrs.fields_dict(Totals)))


@attrs.frozen
class _ComparisonJob:
    """Runs one chunk under each policy. An RV of a frame meets the same noise under all."""

    link: Link
    rv_order: tuple[int, ...]
    contenders: Mapping[str, HarqController]
    seed: int
    esn0_db: float
    index: int
    frames: int

    def __call__(self) -> dict[str, Totals]:
        rng = chunk_rng(self.seed, self.esn0_db, self.index, Stream.COMPARISON)
        bits = random_bits(rng, self.frames, self.link.k)
        orders = (order for harq in self.contenders.values() for order in harq.policy.rv_orders())
        rvs = 1 + max(*RV_ORDER, *map(max, orders))
        longest = max(self.link.frame_length(rv) for rv in self.rv_order)
        silence = np.zeros((self.frames, rvs, longest), np.complex64)
        noise = AWGN(self.esn0_db)(silence, rng=rng).view(np.float32)
        fixed_noise = FixedNoise(list(noise.swapaxes(0, 1)), self.esn0_db, key="rv")

        def run(link: Link, policy: Policy) -> tuple[Record, float]:
            with Profile() as profile:
                record = fixed_noise.run(link, policy, bits)
            receiver = {block.name for block in find(link.rx, Block)}
            return record, sum(s for name, s in profile.seconds.items() if name in receiver)

        runs = {STOP_AND_WAIT: run(self.link, StopAndWait(self.rv_order))}
        decodable, parts = runs[STOP_AND_WAIT][0].delivered, runs[STOP_AND_WAIT][0].parts
        runs |= {name: run(harq.link, harq.policy) for name, harq in self.contenders.items()}
        runs[GENIE] = run(self.link, _Genie(self.rv_order, parts * decodable))
        return {
            name: Totals(
                Counts.of(record),
                int(decodable.sum()),
                int((decodable & record.delivered & (record.transmissions <= 2)).sum()),
                Timing(seconds),
            )
            for name, (record, seconds) in runs.items()
        }


@attrs.frozen
class Comparison(Displayed):
    """For each policy, its Totals at each of `ebn0_db`, for frames of `k` payload bits.

    `warnings` has the text of each LinkWarning that the comparison got.
    """

    k: int
    ebn0_db: tuple[float, ...]
    outcomes: Mapping[str, Sequence[Totals]]
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    @property
    def contenders(self) -> list[str]:
        """The policies between stop-and-wait and the genie."""
        return list(self.outcomes)[1:-1]

    def metrics(self, outcome: Totals) -> dict[str, float]:
        """The figures that the tables and plots show, by their names in LOOP_METRICS."""
        counts = outcome.counts
        return {
            "bler": counts.block_errors / counts.frames,
            "transmissions": sum(entry.frames for entry in counts.rounds) / counts.frames,
            "throughput": counts.delivered * self.k / max(counts.coded_bits, 1),
            "decoder_runs": counts.decoder_runs / counts.frames,
            "receiver_us": 1e6 * outcome.receiver_seconds / counts.frames,
            "within_two": outcome.within_two / outcome.decodable if outcome.decodable else np.nan,
        }

    def curve(self, policy: str, metric: str) -> Array:
        """One of `metrics` at each SNR."""
        return np.array([self.metrics(outcome)[metric] for outcome in self.outcomes[policy]])

    def overall(self, policy: str) -> dict[str, float]:
        """The `metrics` of all SNRs' frames together."""
        return self.metrics(sum(self.outcomes[policy], Totals()))

    def summary(self) -> tuple[list[str], list[list[str]]]:
        """A table over the whole grid, with a column for each policy."""
        totals = [self.overall(policy) for policy in self.outcomes]
        rows = [
            [label, *(form.format(total[metric]) for total in totals)]
            for metric, (label, form, *_) in LOOP_METRICS.items()
        ]
        return ["over all SNRs", *self.outcomes], rows

    def losses(self, policy: str = EARLY_FEEDBACK) -> str:
        """A sentence on where `policy` has less throughput than stop-and-wait."""
        early, plain = (self.curve(name, "throughput") for name in (policy, STOP_AND_WAIT))
        lost = [
            f"{snr:g} dB ({100 * (ours / theirs - 1):+.1f} %)"
            for snr, ours, theirs in zip(self.ebn0_db, early, plain, strict=True)
            if ours < theirs
        ]
        return f"Less throughput than stop-and-wait ({policy}): {', '.join(lost) or 'nowhere'}."

    def display_parts(self) -> DisplayParts:
        """The summary, and where each contender loses throughput."""
        return [self.summary(), *map(self.losses, self.contenders)]


LOOP_METRICS = {
    "within_two": Metric("Decodable frames within two transmissions", "{:.2%}"),
    "bler": METRICS["bler"],
    "transmissions": METRICS["mean_transmissions"],
    "throughput": METRICS["throughput"],
    "decoder_runs": METRICS["decoder_runs_per_frame"],
    "receiver_us": Metric("Receiver time per frame (µs)", "{:.0f}"),
}


def compare_policies(
    frames: int,
    contenders: Mapping[str, tuple[Block, EarlyFeedback]] | None = None,
    *,
    code: Code = STUDY_CODE,
    ebn0_db: Any = STUDY_EBN0_DB,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Send `frames` frames at each Eb/N0 over AWGN by stop-and-wait, each contender and a genie.

    `contenders` maps names to a predictor and its policy. The defaults are the study's code and
    grid, the shipped predictor and the default risk. Stop-and-wait and the genie use the
    contenders' RV order.

    >>> result = compare_policies(4, code=LDPCCode(k=400, rate=1 / 2), ebn0_db=[-12, 8])
    >>> [result.overall(policy)["decoder_runs"] for policy in result.outcomes]
    [2.5, 0.5, 0.5]
    """
    seed = whole(0)("compare_policies: seed", seed)
    frames, link = count("compare_policies: frames", frames), standard_link(code)
    contenders = contenders or {
        EARLY_FEEDBACK: (FeaturePredictor.pretrained(cast(LDPCCode, code)), EarlyFeedback())
    }
    with collecting(list(code.slips())) as warnings:
        controllers = {name: _controller(name, code, *each) for name, each in contenders.items()}
        rv_order = _common_order([policy for _, policy in contenders.values()])
    grid = snr_list("compare_policies: ebn0_db", ebn0_db)
    names, chunks = (
        (STOP_AND_WAIT, *contenders, GENIE),
        list(cut_into_chunks(chunk_frames(link), frames)),
    )
    job = functools.partial(_ComparisonJob, link, rv_order, controllers, seed)
    chunks_done = itertools.count(1)

    def at_snr(snr: float) -> Measurement[dict[str, Totals]]:
        share = 1 / (len(grid) * len(chunks))
        return Measurement(
            [job(link.esn0_db(snr), *chunk) for chunk in chunks],
            dict.fromkeys(names, Totals()),
            add=lambda totals, found: {name: totals[name] + found[name] for name in names},
            report=lambda _: pool.report(next(chunks_done) * share, f"Eb/N0 {snr:g} dB"),
        )

    job(link.esn0_db(grid[0]), 0, 1)()  # loads the kernels, which would count as receiver time
    with Workers(workers, client, progress) as pool:
        measure(pool, points := [at_snr(snr) for snr in grid])
    outcomes = {name: [point.total[name] for point in points] for name in names}
    return Comparison(code.k, grid, outcomes, warnings=tuple(warnings))


def _common_order(policies: Sequence[EarlyFeedback]) -> tuple[int, ...]:
    first, *others = dict.fromkeys(policy.rv_order for policy in policies)
    if others:
        warn(
            f"Stop-and-wait and the genie use the RV order {first}, so they are no fair measure "
            f"for a contender with {others[0]}: compare each order in a call of its own"
        )
    return first


def _controller(name: str, code: Code, predictor: Block, policy: EarlyFeedback) -> HarqController:
    if name in (STOP_AND_WAIT, GENIE):
        raise ValueError(f"compare_policies runs its own {name!r}: give the contender another name")
    orders = (policy.rv_order, *policy.other_orders)
    if policy.step_down or any(len(set(order)) < len(order) for order in orders):
        raise ValueError("compare_policies sends each RV at most once, and on one link")
    return HarqController(standard_link(code, predictor=predictor), policy)
