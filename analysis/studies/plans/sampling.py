"""Simulates the data from which a plan's next stage is designed.

Frames run under the stages that are already designed. Each frame that has still failed after them
gets one more transmission, the *sampled* one, whose RV and size are drawn at random. A frame's
information is the mutual information of its soft buffer per payload bit.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ....blocks.core.link_warning import collecting
from ....blocks.core.ports import Array
from ....chains import Feedback, HarqController, Link, Policy
from ....chains.harq.policies.planned import PlannedFeedback, information_per_bit
from ....chains.harq.policies.policy import Answer
from ....chains.harq.resizing import requests_for
from ....chains.link.request import Part
from ...engine.streams import Stream, chunk_rng, random_bits

_FRAMES_PER_DRAW = 32  # frames that get the same size run together, which is much faster
_FEWEST_DRAWS = 500  # over all chunks; with fewer, some RVs and bins would go unsampled


class StageSamples(NamedTuple):
    """Arrays with a row for each frame.

    Attributes
    ----------
    information
        Before the sampled transmission, or NaN if the frame did not get one.
    lost, undetected
        Whether the designed stages had lost it, and whether by a CRC that passed wrong bits.
    bits
        The channel uses of the designed stages, `as_bits`.
    option
        The sampled transmission's index among the design's options, or -1 without one.
    delivered
        Whether it was delivered in the end.
    decoded_information
        (frames, 2): its information at the last designed stage, and after the sampled
        transmission. Each is NaN unless the frame was delivered just then.
    weight
        The number of frames that the row stands for: 1, unless the samples have been thinned.
    """

    esn0_db: Array
    information: Array
    lost: Array
    undetected: Array
    bits: Array
    option: Array
    delivered: Array
    decoded_information: Array
    weight: Array


def as_bits(link: Link, uses: Any) -> Any:
    """Channel `uses` as the coded bits that they would carry at the first transmission's rate."""
    first = link.sizes()
    return uses * first.coded_bits / first.symbols


@attrs.frozen(eq=False)
class SamplingDesign:
    """What to sample: a frame draws a row at random, and gets `options[choices[row, bin]]`.

    Its bin is that of its information, among those that `edges` divide. `costs` are those of the
    sizes that each RV has among the options, as in StageOptions.
    """

    options: tuple[Part, ...]
    edges: Array
    choices: Array
    costs: Array | None


@attrs.frozen(eq=False)
class SamplingJob:
    """Runs one frame at each of `esn0_db`, under the stages of `controller` and then `design`.

    It is chunk number `index`, and all chunks together have `all_frames`.
    """

    controller: HarqController
    design: SamplingDesign
    seed: int
    index: int
    esn0_db: Array
    all_frames: int

    def __call__(self) -> StageSamples:
        rng, frames = chunk_rng(self.seed, 0.0, self.index, Stream.PLAN_SAMPLING), len(self.esn0_db)
        planned, link = self.controller.policy, self.controller.link
        assert isinstance(planned, PlannedFeedback)
        per_draw = int(np.clip(self.all_frames // _FEWEST_DRAWS, 1, _FRAMES_PER_DRAW))
        rows = rng.integers(len(self.design.choices), size=-(-frames // per_draw))
        policy = _SamplingPolicy(planned, self.design, np.resize(rows, frames))
        with collecting(show=False):  # the plan's own controller has given any warnings
            harq = attrs.evolve(self.controller, policy=policy)
        record = harq.run(random_bits(rng, frames, link.k), esn0_db=self.esn0_db, rng=rng)
        transmissions, stages = record.transmissions - record.needless, len(planned.stages)
        was_sampled = transmissions > stages
        option = np.where(was_sampled, policy.option, -1)
        just_then = record.delivered[:, None] & (transmissions[:, None] == [stages, stages + 1])
        return StageSamples(
            esn0_db=self.esn0_db,
            information=np.where(was_sampled, policy.information[:, 0], np.nan),
            lost=~was_sampled & ~record.delivered,
            undetected=~was_sampled & record.undetected,
            bits=as_bits(link, record.symbols) - was_sampled * self._costs()[option],
            option=option,
            delivered=record.delivered,
            decoded_information=np.where(just_then, policy.information, np.nan),
            weight=np.ones(frames),
        )

    def _costs(self) -> Array:
        """Each option's channel uses, `as_bits`."""
        link, options = self.controller.link, self.design.options
        if self.design.costs is not None:
            return np.resize(self.design.costs, len(options))
        return np.array([part.n or as_bits(link, link.sizes(part.rv).symbols) for part in options])


class _SamplingPolicy(Policy):
    """Follows `planned`, then sends each frame the option of its row of `design`, then gives up.

    Unlike other policies it keeps notes, so it serves one batch only: each frame's `option`, and
    its `information` before and after that.
    """

    def __init__(self, planned: PlannedFeedback, design: SamplingDesign, rows: Array) -> None:
        self._planned, self._design, self._rows = planned, design, rows
        self.information, self.option = np.full((len(rows), 2), np.nan), np.full(len(rows), -1)

    def request(self, feedback: Feedback) -> Answer:
        if (beyond := feedback.round - len(self._planned.stages)) < 0:
            return self._planned.request(feedback)
        if beyond:
            return None
        bins = np.searchsorted(self._design.edges, information_per_bit(feedback), side="right")
        chosen = self._design.choices[self._rows[feedback.frames], bins]
        self.option[feedback.frames] = chosen
        messages: list[Part | None] = [self._design.options[index] for index in chosen]
        for row in np.flatnonzero(feedback.misheard):  # these have passed their CRC
            messages[row] = None
        return requests_for(messages, feedback.link, feedback.history)

    def decode(self, feedback: Feedback) -> bool | Array:
        if (beyond := feedback.round - len(self._planned.stages)) >= 0:
            self.information[feedback.frames, beyond] = information_per_bit(feedback)
        return beyond > 0 or self._planned.decode(feedback)
