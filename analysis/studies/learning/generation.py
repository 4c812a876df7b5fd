"""Data sets for the predictors, labelled by real HARQ runs."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any, Self

import attrs
import numpy as np

from ....blocks import Block, Port, Signal
from ....blocks.core.block import SameLengthBlock
from ....blocks.core.parameters import instance, sequence, whole
from ....blocks.core.ports import Array
from ....blocks.core.tags import receiver_esn0_db
from ....blocks.core.walk import rebuilt
from ....chains import HarqController, Link, StopAndWait
from ....chains.harq.record import Record
from ....chains.link.checks import conditions_to_store
from ....predictors import Dataset
from ....predictors.predictor import Predictor
from ....predictors.scope import RvOrder, check_candidates, rv_order_list
from ...engine.campaign.stopping import count
from ...engine.campaign.sweep import snr_list
from ...engine.chunks import chunk_frames, cut_into_chunks
from ...engine.measurement import Measurement
from ...engine.streams import Stream, chunk_rng, random_bits
from ...engine.workers.pool import Workers

_RAREST_ONE_IN = 200
_LEAST_FRAMES, _LEAST_FRAMES_PER_SNR = 2000, 50
_LARGEST_IN_MEMORY = 2**29


@attrs.frozen(repr=False)
class _NoteSNR(SameLengthBlock):
    """Notes the Es/N0 that a predictor in its place would see, or NaN if there is none."""

    input = output = Port("any")
    writes = ("seen_esn0_db",)

    def work(self, data: Array, noise_var: Any = None, gain: Any = 1.0) -> Signal:
        seen = np.nan if noise_var is None else receiver_esn0_db(noise_var, gain)
        return Signal(data, {"seen_esn0_db": np.broadcast_to(seen, len(data))})


@attrs.frozen(eq=False)
class LabelledChunk:
    """A chunk's frames. `labels` has the class of each, with a column for each RV order.

    `llr` has rows only for the frames marked in `kept`: those of classes that were not yet full.
    """

    labels: Array
    ebn0_db: Array
    noise_var: Array
    kept: Array
    llr: Array


@attrs.frozen
class LabellingJob:
    """A job that runs one chunk with each RV order, on the same first round."""

    link: Link
    rtt_ms: float | None
    orders: tuple[RvOrder, ...]
    ebn0_db: tuple[float, ...]
    seed: int
    index: int
    frames: int
    wanted_classes: tuple[int, ...]

    def __call__(self) -> LabelledChunk:
        ebn0_db, record = self._run(self.orders[0], ["soft_buffer", "seen_esn0_db"])
        records = [record, *(self._run(order, [])[1] for order in self.orders[1:])]
        undecodable = len(self.orders[0]) + 1
        labels = np.transpose([np.where(r.delivered, r.parts, undecodable) for r in records])
        kept, first = np.isin(labels[:, 0], self.wanted_classes), record.first_round
        noise_var = 10 ** (-first["seen_esn0_db"] / 10)
        return LabelledChunk(labels, ebn0_db, noise_var, kept, first["soft_buffer"][kept])

    def _run(self, order: RvOrder, keep: Sequence[str]) -> tuple[Array, Record]:
        rng = chunk_rng(self.seed, 0.0, self.index, Stream.DATASET)
        ebn0_db = rng.choice(self.ebn0_db, self.frames)
        bits = random_bits(rng, self.frames, self.link.k)
        harq = HarqController(self.link, StopAndWait(order), rtt_ms=self.rtt_ms)
        return ebn0_db, harq.run(bits, esn0_db=self.link.esn0_db(ebn0_db), rng=rng, keep=keep)


class _BalancedSample:
    """The first `per_class` frames of each class. Their LLRs go to `llr_file`, as they come.

    `drawn` counts all the frames of each class, also those that came when it was full.
    """

    def __init__(self, classes: int, per_class: int, llr_file: IO[bytes]) -> None:
        self.per_class, self._llr_file = per_class, llr_file
        self.drawn = np.zeros(classes, np.int64)
        self._chunks: list[dict[str, Array]] = []

    @property
    def counts(self) -> Array:
        return np.minimum(self.drawn, self.per_class)

    @property
    def wanted_classes(self) -> tuple[int, ...]:
        return tuple((np.flatnonzero(self.drawn < self.per_class) + 1).tolist())

    @property
    def progress(self) -> tuple[float, str]:
        return self.counts.mean() / self.per_class, f"per class: {self.counts.tolist()}"

    def add(self, chunk: LabelledChunk) -> Self:
        """Keep those of its frames whose class still has room."""
        is_class = chunk.labels[:, :1] == np.arange(1, len(self.drawn) + 1)
        accepted = (is_class & (self.drawn + is_class.cumsum(axis=0) <= self.per_class)).any(axis=1)
        self.drawn += is_class.sum(axis=0)
        self._llr_file.write(chunk.llr[accepted[chunk.kept]].tobytes())
        arrays = {"rvs_needed": chunk.labels[:, 0], "other_rvs_needed": chunk.labels[:, 1:]}
        arrays |= {"ebn0_db": chunk.ebn0_db, "noise_var": chunk.noise_var}
        self._chunks.append({name: values[accepted] for name, values in arrays.items()})
        return self

    def is_done(self, least_frames: int, max_frames: int | None) -> bool:
        """Whether every class is full or, by the frames so far, too rare to wait for."""
        short, frames = self.drawn[self.drawn < self.per_class], self.drawn.sum()
        if max_frames is not None:
            return bool(not len(short) or frames >= max_frames)
        return bool((frames >= least_frames + _RAREST_ONE_IN * short).all())

    def arrays(self) -> dict[str, Any]:
        arrays = {n: np.concatenate([chunk[n] for chunk in self._chunks]) for n in self._chunks[0]}
        if np.isnan(arrays["noise_var"]).any():
            del arrays["noise_var"]
        size = self._llr_file.tell()
        self._llr_file.seek(0)
        if size > _LARGEST_IN_MEMORY:
            llr: Array = np.memmap(self._llr_file, np.float32, "r")
        else:
            llr = np.fromfile(self._llr_file, np.float32)
        return arrays | {"llr": llr.reshape(self.counts.sum(), -1)}


def make_dataset(
    link: Link,
    ebn0_db: Any,
    per_class: int,
    rv_order: Sequence[int] = (0, 2, 3, 1),
    seed: int = 0,
    *,
    other_orders: Sequence[Sequence[int]] = (),
    max_frames: float | None = None,
    rtt_ms: float | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Dataset:
    """Run stop-and-wait HARQ on `link` until there are `per_class` frames of each class.

    A frame's Eb/N0 is drawn at random from `ebn0_db`. Its LLRs are the first round's soft buffer.
    Its class is the number of RVs that delivered it or, if none did, one more than `rv_order` has.
    The same first round is also labelled for each of `other_orders`. `rtt_ms` is the time between
    rounds, for a channel with Doppler. `seed`, `workers`, `client` and `progress` are as for
    `simulate`: the result depends on `seed`, and on none of the others.

    A class that is rarer than 1 frame in 200, or still short after `max_frames` if that is given,
    is left short, with a warning. A large set's LLRs stay in a temporary file.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import standard_link
    >>> link = standard_link(LDPCCode(k=200, rate=1 / 2))
    >>> make_dataset(link, ebn0_db=[-9, 0, 9], per_class=10, rv_order=(0, 2))
    Dataset(30 frames of 1400 LLRs, per class [10, 10, 10])
    """
    conditions = conditions_to_store(instance(Link)("make_dataset: link", link), rtt_ms)
    link = _labelling_link(link)
    orders = (
        sequence(whole(0))("make_dataset: rv_order", rv_order),
        *rv_order_list("make_dataset: other_orders", other_orders),
    )
    check_candidates(orders, "make_dataset")
    grid, seed = snr_list("make_dataset: ebn0_db", ebn0_db), whole(0)("make_dataset: seed", seed)
    per_class = count("make_dataset: per_class", per_class)
    limit = None if max_frames is None else count("make_dataset: max_frames", max_frames)
    least_frames, size = max(_LEAST_FRAMES, _LEAST_FRAMES_PER_SNR * len(grid)), chunk_frames(link)

    def jobs(found: _BalancedSample) -> Iterator[LabellingJob]:
        for index, frames in cut_into_chunks(size, limit):
            yield LabellingJob(
                link, rtt_ms, orders, grid, seed, index, frames, found.wanted_classes
            )

    with tempfile.TemporaryFile() as llr_file:
        found = _BalancedSample(len(orders[0]) + 1, per_class, llr_file)
        with Workers(workers, client, progress) as pool:
            Measurement(
                jobs(found),
                found,
                lambda _: found.is_done(least_frames, limit),
                add=_BalancedSample.add,
                report=lambda _: pool.report(*found.progress),
            ).run(pool)
        arrays = found.arrays()
    _warn_of_short_classes(found)
    arrays |= {"rv_order": orders[0], "other_orders": orders[1:], "code": link.code}
    return Dataset(**arrays, drawn=tuple(found.drawn.tolist()), seed=seed, conditions=conditions)


def _labelling_link(link: Link) -> Link:
    """`link`, checked, and without any predictor, which may be for another RV order."""
    if "esn0_db" not in link.chain.reads:
        raise ValueError("make_dataset: nothing in the link reads 'esn0_db'; put AWGN() in it")
    if "soft_buffer" not in link.rx.writes:
        raise ValueError("make_dataset takes its LLRs from a HarqCombiner, but rx has none")

    def for_labelling(part: Any) -> Any:
        if isinstance(part, Predictor):
            return _NoteSNR()
        is_combiner = isinstance(part, Block) and "soft_buffer" in part.writes
        return part >> _NoteSNR() if is_combiner and not part.child_blocks() else part

    return attrs.evolve(link, rx=rebuilt(link.rx, for_labelling))


def _warn_of_short_classes(found: _BalancedSample) -> None:
    notes = [
        f"class {label} occurred only {have} times" if have else f"class {label} never occurred"
        for label, have in enumerate(found.counts, start=1)
        if have < found.per_class
    ]
    if notes:
        warnings.warn(
            f"make_dataset stopped short of {found.per_class} frames a class: {', '.join(notes)} "
            f"in {found.drawn.sum():,} frames. Use a wider or finer range of SNRs",
            stacklevel=3,
        )
