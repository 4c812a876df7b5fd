"""Jobs that follow a plan's first stages, and then try out sizes for the next transmission."""

from typing import NamedTuple

import attrs
import numpy as np

from ....blocks.core.link_warning import collecting
from ....blocks.core.ports import Array
from ....chains import Feedback, HarqController, Policy
from ....chains.harq.policies.planned import PlannedFeedback, information_per_bit
from ....chains.harq.policies.policy import Answer, Part
from ....chains.harq.resizing import requests_for
from ...engine.streams import Stream, chunk_rng, random_bits

_FRAMES_PER_DRAW = 32  # frames that get the same size run together, which is much faster
_FEWEST_DRAWS = 500  # in a whole trial; with fewer, some RVs and states would go untried


class StageSamples(NamedTuple):
    """For each frame of a trial, how it stood after the plan's stages, and what was tried then.

    `state` is NaN unless it had failed. `lost` says that it was lost before, and `undetected` that
    a CRC had passed its wrong bits. `bits` were sent before the try. `option` is the index of what
    was tried, or -1. `decoded_information` has the states after the last stage and after the try,
    where the frame was delivered just then.
    """

    esn0_db: Array
    information: Array
    lost: Array
    undetected: Array
    bits: Array
    option: Array
    delivered: Array
    decoded_information: Array


@attrs.frozen(eq=False)
class SamplingDesign:
    """Which of `options` to try: `choices[draw, cell]`, for the cells of states between `edges`."""

    options: tuple[Part, ...]
    edges: Array
    choices: Array


@attrs.frozen(eq=False)
class SamplingJob:
    """Runs frames at `esn0_db` under the plan of `controller`, with one more transmission.

    It is chunk number `index` of a trial with `all_frames`.
    """

    controller: HarqController
    guide: SamplingDesign
    seed: int
    index: int
    esn0_db: Array
    all_frames: int

    def __call__(self) -> StageSamples:
        rng, frames = chunk_rng(self.seed, 0.0, self.index, Stream.PLAN_SAMPLING), len(self.esn0_db)
        planned, link = self.controller.policy, self.controller.link
        assert isinstance(planned, PlannedFeedback)
        sharing = int(np.clip(self.all_frames // _FEWEST_DRAWS, 1, _FRAMES_PER_DRAW))
        draws = rng.integers(len(self.guide.choices), size=-(-frames // sharing))
        trying = _Trying(planned, self.guide, np.resize(draws, frames))
        with collecting(show=False):  # the plan's own controller has given any warnings
            harq = attrs.evolve(self.controller, policy=trying)
        record = harq.run(random_bits(rng, frames, link.k), esn0_db=self.esn0_db, rng=rng)
        rounds, stages = record.transmissions - record.needless, len(planned.stages)
        was_tried = rounds > stages
        option = np.where(was_tried, trying.option, -1)
        sizes = np.array([part.n or link.sizes(part.rv).coded_bits for part in self.guide.options])
        just_then = record.delivered[:, None] & (rounds[:, None] == [stages, stages + 1])
        return StageSamples(
            self.esn0_db,
            np.where(was_tried, trying.states[:, 0], np.nan),
            ~was_tried & ~record.delivered,
            ~was_tried & record.undetected,
            record.coded_bits - was_tried * sizes[option],
            option,
            record.delivered,
            np.where(just_then, trying.states, np.nan),
        )


class _Trying(Policy):
    """Serves one batch, and notes what it sees."""

    def __init__(self, planned: PlannedFeedback, guide: SamplingDesign, draws: Array) -> None:
        self._planned, self._guide, self._draws = planned, guide, draws
        self.states, self.option = np.full((len(draws), 2), np.nan), np.full(len(draws), -1)

    def request(self, feedback: Feedback) -> Answer:
        if (beyond := feedback.round - len(self._planned.stages)) < 0:
            return self._planned.request(feedback)
        if beyond:
            return None
        cells = np.searchsorted(self._guide.edges, information_per_bit(feedback), side="right")
        self.option[feedback.frames] = chosen = self._guide.choices[
            self._draws[feedback.frames], cells
        ]
        misheard = np.broadcast_to(feedback.misheard, len(chosen))
        parts = [
            None if done else self._guide.options[at]
            for at, done in zip(chosen, misheard, strict=True)
        ]
        return requests_for(parts, feedback.link, feedback.history)

    def decode(self, feedback: Feedback) -> bool | Array:
        if (beyond := feedback.round - len(self._planned.stages)) >= 0:
            self.states[feedback.frames, beyond] = information_per_bit(feedback)
        return beyond > 0 or self._planned.decode(feedback)
