"""Builds the one-shot table: for each MCS and SNR, the shortest transmission that meets a BLER.

A bisection with common random numbers finds the length, and a run on fresh frames confirms it.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ....blocks import Block, Code
from ....blocks.core.parameters import whole
from ....chains import Link
from ....chains.harq.resizing import filled_lengths, first_uses, sizable_code, sized_request
from ....chains.link.checks import conditions_to_store
from ....chains.link.request import Part
from ....predictors import OneShotTable
from ....predictors.lookup.one_shot import MCS, OneShotRow, mcs_name
from ...engine.campaign.stopping import error_rate
from ...engine.campaign.sweep import snr_list
from ...engine.workers.pool import Workers
from . import search
from .common_noise import SearchParts
from .search import RowRunner

_OWNER = "one_shot_table"
_MAX_LENGTH_IN_FIRSTS = 4


def one_shot_table(
    codes: Code | Link | Mapping[Any, Code | Link],
    esn0_db: Any,
    target_bler: float = 0.1,
    seed: int = 0,
    *,
    decoder: Any = None,
    precision: float = 0.2,
    step: int | None = None,
    max_length: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> OneShotTable:
    """For each MCS and SNR, the smallest single transmission with a BLER within `target_bler`.

    `codes` maps each MCS index or name to its code or Link; one alone is MCS 0.
    The payload and modulation stay, and only the number of coded bits changes. `decoder` makes a
    code's decoder, as the class MinSumDecoder does.

    There are enough frames to know a BLER at the target to within `precision`. Each row's figures
    come from fresh frames, on which its length met the target. If none up to `max_length` does
    (by default 4 times the code's `n`), the row's length is None. The other parameters are as for
    `two_shot_table`.

    >>> from harqflow.blocks import LDPCCode
    >>> codes = {mcs: LDPCCode.from_mcs(mcs, prbs=1, res_per_prb=144) for mcs in (4, 10)}
    >>> table = one_shot_table(codes, [2, 10], precision=0.5)
    >>> table.best_mcs(2), table.best_mcs(10), table.lookup(10, mcs=10) < codes[10].n
    (4, 10, True)
    """
    links = _links(codes, decoder)
    snrs = sorted(set(snr_list(f"{_OWNER}: esn0_db", esn0_db)))
    target = error_rate(f"{_OWNER}: target_bler", target_bler)
    precision = search.precision_check(f"{_OWNER}: precision", precision)
    seed = whole(0)(f"{_OWNER}: seed", seed)
    frames = math.ceil(search.events_for(precision) / target)
    lengths = {mcs: _lengths(link, step, max_length) for mcs, link in links.items()}
    rows: list[OneShotRow] = []
    with Workers(workers, client, progress) as pool:
        for mcs, snr in itertools.product(links, snrs):
            label = f"MCS {mcs}, Es/N0 {snr:g} dB"
            runner = RowRunner(
                links[mcs], snr, seed, pool, len(rows), len(links) * len(snrs), label
            )
            rows.append(_row(runner, mcs, lengths[mcs], target, frames))
    conditions = tuple(map(conditions_to_store, links.values()))
    return OneShotTable(tuple(links), conditions, target, precision, seed, tuple(rows))


def _links(codes: Any, decoder: Any) -> dict[MCS, Link]:
    """The link to measure for each MCS."""
    named = codes if isinstance(codes, Mapping) else {0: codes}
    if not named:
        raise ValueError(f"{_OWNER}: codes must not be empty")
    links = {}
    for mcs, code in named.items():
        is_factory = callable(decoder) and not isinstance(decoder, Block)
        own = decoder(code) if is_factory and isinstance(code, Code) else decoder
        links[mcs_name(f"{_OWNER}: an MCS", mcs)] = search.measured_link(code, own, _OWNER)
    return links


def _lengths(link: Link, step: int | None, max_length: int | None) -> list[int]:
    code = sizable_code(link)
    longest = _MAX_LENGTH_IN_FIRSTS * code.n if max_length is None else max_length
    grid = search.length_grid(link, step, longest, _OWNER)
    lengths = [length for length in grid if length >= code.checked_length]
    if not lengths:
        raise ValueError(
            f"{_OWNER}: max_length, {longest:,}, cannot hold the {code.checked_length:,} bits "
            "of payload and CRC"
        )
    if step is not None:
        return lengths
    filled = filled_lengths(link, lengths, functools.partial(first_uses, link))
    return sorted({*filled, *({code.n} & {*lengths})})  # `best_mcs` asks whether `n` is enough


def _row(
    runner: RowRunner, mcs: MCS, lengths: Sequence[int], target: float, frames: int
) -> OneShotRow:
    """Search, then confirm on fresh frames, with a longer length for as long as that fails."""

    def passes(length: int) -> bool:
        runner.report(1 / 3, f"trying {length} bits")
        request = sized_request(runner.link, Part(0, length))
        parts = SearchParts(request.link or runner.link, None, request.parts[0])
        allowed = search.with_margin(target * frames)
        return runner.passes(parts, runner.batches(frames), frames, allowed)

    index = search.smallest_passing(lengths, sizable_code(runner.link).n, passes)
    for attempt, length in enumerate(search.ever_longer(lengths, index)):
        request = sized_request(runner.link, Part(0, length))
        point = runner.point(runner.confirm([request], attempt, lambda c: c.frames / frames))
        if point.bler <= target:
            rates = point.throughput, point.spectral_efficiency
            return OneShotRow(
                mcs, runner.esn0_db, length, point.bler, point.bler_interval, *rates, point.frames
            )
    return OneShotRow(mcs, runner.esn0_db)
