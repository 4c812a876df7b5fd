"""Warnings for a policy or a round-trip time that runs on a link, but does not suit it."""

from collections.abc import Iterator

from ...blocks import Block, SlotMapper
from ...blocks.coding.code import USUAL_RV_ORDER, default_rv_order
from ...blocks.core.walk import find
from ...blocks.ofdm.grid import SYMBOLS_PER_SLOT
from ...predictors.conditions import working_blocks
from ...predictors.predictor import Predictor
from ..link import trial_runs
from ..link.checks import combining_warnings
from ..link.link import Link
from .policies.policy import Policy

_SHORTEST_SLOT_MS = 1 / 64


def order_warnings(link: Link, order: tuple[int, ...]) -> Iterator[str]:
    """Warnings for a policy's whole RV order."""
    yield from combining_warnings(link, order)
    own_order = default_rv_order(link.code)
    if order == USUAL_RV_ORDER and not set(order) <= set(own_order):
        yield (
            f"The policy sends the default RVs {order}, but the code's are {own_order}: give "
            "it rv_order=code.rv_order"
        )


def timing_warnings(link: Link, policy: Policy, rtt_ms: float | None) -> Iterator[str]:
    """Warnings for blocks and policies that do not fit the time between rounds."""
    if rtt_ms is None:
        return
    slots_ms = (
        b.grid.slot_ms * b.grid.symbols / SYMBOLS_PER_SLOT for b in find(link.tx, SlotMapper)
    )
    if rtt_ms < max(slots_ms, default=_SHORTEST_SLOT_MS):
        yield f"rtt_ms is {rtt_ms:g}, less than a transmission lasts: give it in milliseconds"
    for node in working_blocks(link.channel):
        if not isinstance(node, Block) or node.carries or "time_ms" in node.reads:
            continue
        if (
            "rng" in node.reads
            and (fades := trial_runs.fades_of(link.tx, link.k, node))
            and fades.vary
        ):
            yield (
                f"{node.name} draws its fading anew in every round, whatever rtt_ms is, which "
                "gives HARQ more diversity than a slow channel has: use TDLChannel, or "
                "RayleighFading with doppler_hz"
            )
    made = {p.name: p.scope.conditions for p in find(link.rx, Predictor)}
    for name, conditions in (made | {type(policy).__name__: policy.made_for}).items():
        if conditions and conditions.rtt_ms not in (None, rtt_ms):
            yield (
                f"{name} was made for {conditions.rtt_ms:g} ms between rounds, where the "
                f"controller has {rtt_ms:g}: make one for this rtt_ms"
            )
