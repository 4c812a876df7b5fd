"""A SlotController's chunks. Each is a set of independent runs, which first settle."""

import math
from contextlib import suppress

import numpy as np

from ...blocks import Block, Signal, as_column
from ...blocks.core.binding import is_trusted
from ...blocks.core.introspection import cache_by_identity
from ...blocks.core.link_warning import collecting, warn
from ...blocks.core.tags import only
from ...chains import Link, SlotController, SlotRecord
from ...chains.link.trial_runs import first_round_tags, random_payloads
from ...predictors.conditions import working_blocks
from ..results.counts import RUN_GROUPS, Counts
from ..results.user_metrics import UserMetrics, metric_sums
from .chunk_size import link_chunk_frames, runs_for

_TRIAL_FRAMES = (8, 64)
_TRIAL_SLOTS = 128
_WHOLE_RUN = 10**9
_FEW_PACKETS = (
    "Packets span so many blocks that the runs hold hardly any whole ones, so Mbit/s and latency "
    "cannot be trusted: raise max_frames to the blocks of some hundred packets"
)


def count_runs(
    controller: SlotController,
    esn0_db: float,
    rng: np.random.Generator,
    index: int,
    blocks: int,
    metrics: UserMetrics | None,
) -> Counts:
    """Run chunk number `index`, of exactly so many `blocks`."""
    sums: dict[str, list[float]] = {name: [] for name in metrics or {}}

    def measure(record: SlotRecord) -> None:
        if (counted := record.number >= 0).any():
            for name, total in metric_sums(metrics or {}, record, counted).items():
                sums[name].append(total)

    runs = runs_for(controller, blocks)
    found = controller.run(
        blocks=blocks,
        runs=runs,
        settle=True,
        keep_rounds=bool(metrics),
        on_finished=measure if metrics else None,
        esn0_db=esn0_db,
        rng=rng,
    )
    if index == 0 and len(found.packets.run) < min(RUN_GROUPS, blocks / 2):
        warn(_FEW_PACKETS)
    # Chunks of few runs take turns, so that all groups get some.
    groups = (index * runs + np.arange(runs)) % RUN_GROUPS
    totals = {name: math.fsum(each) for name, each in sums.items()}
    return Counts.of_runs(found, controller, groups, coherence_slots(controller), totals)


def _coherence_slots(controller: SlotController) -> int:
    """The slots around one in which the SNR keeps half its correlation with that one's.

    A trial run finds them, so that any channel counts. If it cannot, a fade may last a whole run.
    """
    with suppress(Exception), collecting(show=False):
        if (lag := _decorrelation_lag(controller.link, controller.slot_duration_ms)) is not None:
            return 2 * lag - 1
    return _WHOLE_RUN


def _may_have_memory(channel: Block) -> bool:
    own = (b for b in working_blocks(channel) if isinstance(b, Block) and not is_trusted(b))
    return any(block.carries or "time_ms" in block.reads for block in own)


def _decorrelation_lag(link: Link, slot_ms: float) -> int | None:
    frames = int(np.clip(link_chunk_frames(link), *_TRIAL_FRAMES))
    tags, channel = first_round_tags(), link.channel
    sent, _ = link.transmit(random_payloads(link.k, frames), tags)
    declared, first = only(sent.tags, link.tx.writes), None
    for lag in range(_TRIAL_SLOTS):
        tags["time_ms"] = lag * slot_ms
        met = channel.run_batch(Signal(sent.data, declared | only(tags, channel.reads))).tags
        tags |= only(met, channel.carries)
        snr = np.abs(as_column(met.get("gain", 1.0))) ** 2 / as_column(met.get("noise_var", 1.0))
        now = snr - snr.mean(axis=0, dtype=np.float64)
        if first is None:
            first = now
            if now.std() <= 1e-3 * snr.mean():  # no fading, or rare events that it missed
                return None if _may_have_memory(channel) else 1
        elif (first * now).mean() < 0.5 * first.std() * now.std():
            return lag
    return None


coherence_slots = cache_by_identity(_coherence_slots, maxsize=64)
