"""Warnings for a sender, a channel and a receiver that were not built for each other."""

import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...blocks import (
    AntennaCombiner,
    Chain,
    Demapper,
    Descrambler,
    IterativeDemapper,
    RateMatcher,
    RateRecover,
    ResourceGrid,
    walk,
)
from ...blocks.core.introspection import parameters_of
from ...blocks.core.walk import find
from ...blocks.modem.mapper import Mapper
from ...blocks.ofdm.slot import SlotBlock
from ...predictors.conditions import parameter_difference, working_blocks
from ...predictors.scope import code_parameters
from .link import Link


def two_ends(link: Link) -> Iterator[str]:
    """The texts of all these warnings."""
    for check in _codes, _constellations, _grids, _antennas, _scrambled_loop:
        yield from check(link)


def _codes(link: Link) -> Iterator[str]:
    sent, expected = find(link.tx, RateMatcher), find(link.rx, RateRecover)
    if len(sent) == len(expected) == 1:
        codes = (code_parameters("Link", code) for code in (sent[0].code, expected[0].code))
        if difference := parameter_difference(*codes):
            yield (
                f"The sender's code has {difference.stored}, but the receiver's has "
                f"{difference.found}: build both from one code"
            )


def _constellations(link: Link) -> Iterator[str]:
    mappers, demappers = find(link.tx, Mapper), find(link.rx, Demapper)
    if len(mappers) == len(demappers) == 1:
        sent, expected = mappers[0].constellation, demappers[0].modulation.constellation
        if len(sent) == len(expected) and not np.allclose(sent, expected, atol=1e-3):
            yield (
                f"The sender maps with {mappers[0].name}, but the Demapper expects other points or "
                "labels: build both from one mapper"
            )


def _grids(link: Link) -> Iterator[str]:
    users = {
        part: node.name
        for node in working_blocks(link.chain)
        for part in parameters_of(node).values()
        if isinstance(part, ResourceGrid)
    }
    if len(users) > 1:
        found = " and ".join(f"{name} has {grid!r}" for grid, name in users.items())
        yield f"The link's blocks disagree on the slot: {found}. Give them all one grid"


def _antennas(link: Link) -> Iterator[str]:
    """Only the receiver's first blocks count, since a later one may have chosen among antennas."""
    front = itertools.takewhile(
        lambda block: isinstance(block, SlotBlock | AntennaCombiner), Chain(link.rx)
    )
    counts = {parameters_of(block)["antennas"]: block.name for block in front}
    with suppress(KeyError, ValueError):  # lengths that only a run can tell
        if counts and (sent := link.tx.trace_length(link.k, {})):
            arriving = (link.channel.trace_length(sent, {}) or 0) / sent
            for count, name in counts.items():
                if arriving and count != arriving:
                    yield (
                        f"The channel gives the symbols of {arriving:g} antennas, but {name} "
                        f"takes those of {count}: give both the same antennas"
                    )


def _scrambled_loop(link: Link) -> Iterator[str]:
    loops = [each for each in find(link.rx, IterativeDemapper) if each.to_decoder is None]
    inside = {id(block) for loop in loops for block in working_blocks(loop)}
    for node, upstream, _ in walk(link.rx):
        if isinstance(node, Descrambler) and inside & set(map(id, upstream)):
            yield (
                "IterativeDemapper decodes LLRs that are still scrambled, so its priors are "
                "noise: give it the Descrambler as to_decoder and to_demapper"
            )
