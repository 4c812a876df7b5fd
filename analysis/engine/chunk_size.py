"""How many frames a chunk has and, under a SlotController, how many runs they are sent in."""

import math

from ...blocks import Block
from ...blocks.core.introspection import cache_by_identity
from ...blocks.core.walk import find
from ...chains import HarqController, Link, SlotController
from ..results.counts import RUN_GROUPS

Controller = HarqController | SlotController

# Changing any of these changes every seeded result.
_VALUES_PER_CHUNK = 2**20
_MAX_CHUNK_FRAMES = 2048
_MOST_GROWTH = 8
_MAX_CHUNK_BYTES = 2**28
_BYTES_PER_VALUE = 16  # as sent and as received, in complex64
_LEAST_RUN_BLOCKS = 128
_BLOCKS_PER_SETTLING_BLOCK = 4
_RUNS = (32, 256)
_FRAMES_PER_RUN = 2
_LINKS_IN_USE = 8  # link adaptation splits a slot's frames among about so many
_MAX_RUNS_BYTES = 2**29
_HELD_PER_BLOCK_IN_FLIGHT = 4  # a batch is held until the last of its blocks has ended
_SOFT_BYTES_PER_BIT = 12  # float32 LLRs for a mother code of rate 1/3

# These two bear only on the workers.
_SYMBOLS_OF_LONG_RUN, _LEAST_SYMBOLS = 8e7, 1000


def chunk_frames(sender: Link | Controller) -> int:
    """Frames in a full chunk, for a controller or for a HarqController's link."""
    if isinstance(sender, SlotController):
        return full_runs(sender) * run_blocks(sender)
    return link_chunk_frames(sender if isinstance(sender, Link) else sender.link)


def link_chunk_frames(link: Link) -> int:
    """Frames in a full chunk: enough to hide Python's overhead, in a few megabytes.

    A decoder may work on several frames at once, one in each lane of a vector. A chunk that would
    fill less than half of those lanes grows to fill them, by at most `_MOST_GROWTH` times. One
    whose waveforms and channel state would take over `_MAX_CHUNK_BYTES` shrinks to fit.
    """
    lengths = (block.output.length or 0 for block in link.chain)
    widest = max(link.k, *link.sizes(), *lengths)
    frames = max(1, min(_VALUES_PER_CHUNK // widest, _MAX_CHUNK_FRAMES))
    side_by_side = link.code.frames_side_by_side if link.code else 1
    if 2 * frames < side_by_side:
        frames = min(side_by_side, _MOST_GROWTH * frames)
    return max(1, min(frames, _MAX_CHUNK_BYTES // _frame_bytes(link)))


def _frame_bytes(link: Link) -> int:
    """The memory of a frame that its bits and symbols do not show, as with oversampling."""
    blocks: list[Block] = find(link.chain, Block)
    working = sum(block.working_bytes for block in blocks)
    return working + _BYTES_PER_VALUE * max(link.frame_length(), 1)


def run_blocks(controller: SlotController) -> int:
    """The blocks that a full run counts: enough that its settling adds at most a quarter."""
    return max(_LEAST_RUN_BLOCKS, _BLOCKS_PER_SETTLING_BLOCK * controller.blocks_to_settle)


def is_long_run(controller: Controller, blocks: int) -> bool:
    """Whether so many of a SlotController's `blocks` take many seconds, mostly in Python."""
    if not isinstance(controller, SlotController):
        return False
    return blocks * max(controller.link.sizes().symbols, _LEAST_SYMBOLS) >= _SYMBOLS_OF_LONG_RUN


def runs_for(controller: SlotController, blocks: int) -> int:
    """The runs of a chunk of `blocks`. A short one still has a run for each group, if it can.

    Fewer runs take more overhead for each slot, and shorter ones more settling. The sum is least
    if both shrink with the square root of the blocks.
    """
    full = full_runs(controller)
    runs = math.isqrt(blocks * full // run_blocks(controller))
    # Runs begin at even steps through a cycle of stalls, which a multiple of 16 covers evenly.
    return min(max(runs - runs % RUN_GROUPS, RUN_GROUPS), blocks, full)


def _full_runs(controller: SlotController) -> int:
    """Enough runs to hide the overhead of a slot, as far as their frames fit in memory."""
    links, held = controller.links, _HELD_PER_BLOCK_IN_FLIGHT * controller.blocks_in_flight
    wanted = min(map(link_chunk_frames, links)) * min(len(links), _LINKS_IN_USE) // _FRAMES_PER_RUN
    most = _RUNS[1] * (2 if len(links) >= _LINKS_IN_USE else 1)
    # The mean over the links: few batches are held as long as `held` allows for.
    run_bytes = sum(held * _held_bytes(link) + _frame_bytes(link) for link in links) // len(links)
    runs = min(max(wanted, _RUNS[0]), most, _MAX_RUNS_BYTES // run_bytes)
    return runs - runs % RUN_GROUPS or max(runs, 1)


def _held_bytes(link: Link) -> int:
    """The memory of a frame between its rounds: its soft buffer and the receiver's tags."""
    return _SOFT_BYTES_PER_BIT * link.k + _BYTES_PER_VALUE * link.frame_length()


full_runs = cache_by_identity(_full_runs, maxsize=64)
