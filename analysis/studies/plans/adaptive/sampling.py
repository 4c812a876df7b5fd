"""Runs a controller with retransmissions of random sizes, and notes the information after each."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from .....blocks.core.link_warning import collecting
from .....blocks.core.ports import Array
from .....chains import Feedback, Policy, SlotController, SlotRecord
from .....chains.harq.policies.policy import Answer
from .....chains.harq.resizing import sized_request
from .....chains.link.request import Part
from ....engine.streams import Stream, chunk_rng

_TAGS = ("information", "rv", "n")


class BlockSamples(NamedTuple):
    """A row for each block, and in the last three a column for each transmission.

    `is_settled` marks the blocks after the outer loop has settled. `option` is the index among that
    round's options, or -1 if there was no such transmission, after which the block had so much
    `information` in bits, and `is_accepted` or not.
    """

    mcs: Array
    is_settled: Array
    option: Array
    information: Array
    is_accepted: Array

    @classmethod
    def joined(cls, several: Sequence["BlockSamples"]) -> Self:
        """All their blocks."""
        return cls(*map(np.concatenate, zip(*several, strict=True)))


@attrs.frozen
class RandomSizes(Policy):
    """Asks for one of `parts[i]` after transmission i + 1, at random, and then gives up.

    Frames that ran together get the same, and so stay in one batch. Before the last round, small
    sizes are the likelier, or too few blocks would reach the later ones.
    """

    parts: tuple[tuple[Part, ...], ...]

    def request(self, feedback: Feedback) -> Answer:
        if not feedback.history:
            return sized_request(feedback.link)
        if feedback.round > len(self.parts):
            return None
        parts, is_last = self.parts[feedback.round - 1], feedback.round == len(self.parts)
        weights = np.array([part.n or 1 for part in parts]) ** (0.0 if is_last else -0.7)
        chosen = feedback.tags["rng"].choice(len(parts), p=weights / weights.sum())
        return sized_request(feedback.link, parts[chosen], feedback.history)


@attrs.frozen
class SamplingJob:
    """So many `runs` of `controller`, whose policies are RandomSizes, for so many `slots`.

    Those from slot `settled` on count as settled. Jobs with the same `seed`, SNR and `index` meet
    the same channels, so that chance bears alike on all targets.
    """

    controller: SlotController
    seed: int
    esn0_db: float
    index: int
    runs: int
    settled: int
    slots: int

    def __call__(self) -> BlockSamples:
        rng, found = chunk_rng(self.seed, self.esn0_db, self.index, Stream.PLAN_SAMPLING), []
        with collecting(show=False):  # the plan's own controller gives any warnings
            self.controller.run(
                slots=self.slots,
                runs=self.runs,
                keep_rounds=_TAGS,
                on_finished=lambda record: found.append(self._samples(record)),
                esn0_db=self.esn0_db,
                rng=rng,
            )
        return BlockSamples.joined(found)

    def _samples(self, record: SlotRecord) -> BlockSamples:
        policy = self.controller.policies[record.mcs[0]]
        assert isinstance(policy, RandomSizes)
        assert record.round_tags is not None
        shape = len(record.mcs), len(policy.parts) + 1
        option, information = np.full(shape, -1, np.int16), np.zeros(shape, np.float32)
        for sent, frames, tags in record.round_tags.received:
            part = Part(tags["rv"], tags.get("n"))
            option[frames, sent - 1] = policy.parts[sent - 2].index(part) if sent > 1 else 0
            information[frames, sent - 1] = tags["information"]
        is_last = record.transmissions[:, None] == np.arange(1, shape[1] + 1)
        is_accepted = is_last & record.accepted[:, None]
        is_settled = record.first_slot >= self.settled
        return BlockSamples(record.mcs, is_settled, option, information, is_accepted)
