"""Chooses one stage's messages: the fewest bits, plus a price on each lost frame.

Each narrow band of SNRs has a price of its own, which rises until the band meets its aim. The
receiver does not know the band, so a state's price is the mean over the frames in that state.
"""

from typing import NamedTuple

import attrs
import numpy as np

from ...blocks.core.ports import Array

GIVE_UP = -1
_MENU_PASSES, _PRICE_PASSES = 8, 40
_MAX_PRICE = 1e5  # in frames' worth of bits
_LOOKAHEAD_STRIDE = 4


class Solution(NamedTuple):
    """For each cell its option or GIVE_UP, and for each band the share of frames then lost."""

    choices: Array
    losses: Array


@attrs.frozen(eq=False)
class Problem:
    """What is known of one stage.

    `failure`, (cells, RVs, sizes), is the chance of failing again after one of `sizes`, and
    `allowed`, (cells, RVs), says where that was measured well. `shares`, (bands, cells), are the
    failed frames among all of a band, which have cost `bits` so far on average. Options count
    through RVs and sizes. After this stage's transmission, `later` ones are left.
    """

    sizes: Array
    failure: Array
    allowed: Array
    shares: Array
    bits: Array
    later: int

    def solve(self, aims: Array, messages: int) -> Solution:
        """The choices among a menu of `messages` that lose at most `aims` of each band."""
        least = self.shares @ self._outlook(np.full(len(self.failure), np.inf))[1].min(axis=1)
        aims = np.maximum(aims, 1.1 * least + 1e-12)  # what cannot be met is not worth any price
        prices, bits = np.ones(len(aims)), self.bits + self.shares.sum(axis=1) * self.sizes.mean()
        cells, menu = np.arange(len(self.failure)), np.array([], np.int64)
        for passes_left in reversed(range(_MENU_PASSES)):
            # With weights of 1 / bits, each band's relative throughput counts the same.
            weights = (1 / bits) @ self.shares + 1e-30
            spent, lost = self._outlook(prices @ self.shares / weights)
            if passes_left > 1 or not len(menu):
                costs = weights[:, None] * spent + (prices @ self.shares)[:, None] * lost
                menu = _best_menu(costs, messages)
            for step in range(_PRICE_PASSES):
                costs = (
                    weights[:, None] * spent[:, menu]
                    + (prices @ self.shares)[:, None] * lost[:, menu]
                )
                choices = menu[costs.argmin(axis=1)]
                losses = self.shares @ lost[cells, choices]
                only_up = passes_left == 0 and step > 0  # so that it ends on the safe side
                change = np.clip(losses / aims, 1 if only_up else 0.5, 2) ** (
                    0.5 if only_up else 0.15
                )
                prices = np.clip(prices * change, 1, _MAX_PRICE)
            bits = self.bits + self.shares @ spent[cells, choices]
        return Solution(np.where(choices == spent.shape[1] - 1, GIVE_UP, choices), losses)

    def _outlook(self, prices: Array) -> tuple[Array, Array]:
        """The bits to come and the chance of a loss, as (cells, options and giving up).

        Later transmissions are taken to go on along the same curve, in the best steps for `prices`.
        """
        stride = slice(None, None, _LOOKAHEAD_STRIDE)
        prices = np.minimum(prices, _MAX_PRICE * self.bits.max())[:, None, None]
        spent, lost = np.zeros_like(self.failure), self.failure
        steps = self.sizes[stride] - self.sizes[:, None]
        for _ in range(self.later):
            going_on = (spent + prices * lost)[:, :, None, stride] + self.failure[..., None] * steps
            best = np.where(steps > 0, going_on, np.inf).argmin(axis=3)
            step = steps[np.arange(len(steps)), best]
            then_spent, then_lost = (
                np.take_along_axis(v[..., stride], best, axis=2) for v in (spent, lost)
            )
            then_spent = then_spent + self.failure * step
            goes_on = (step > 0) & (then_spent + prices * then_lost < prices * self.failure)
            spent, lost = (
                np.where(goes_on, then_spent, 0),
                np.where(goes_on, then_lost, self.failure),
            )
        lost = np.where(self.allowed[..., None], lost, 1)
        flat = ((spent + self.sizes).reshape(len(lost), -1), lost.reshape(len(lost), -1))
        return np.pad(flat[0], ((0, 0), (0, 1))), np.pad(
            flat[1], ((0, 0), (0, 1)), constant_values=1
        )


def _best_menu(costs: Array, messages: int) -> Array:
    """At most `messages` columns with a low sum of each row's least: add, then swap in turn."""
    menu: list[int] = []
    for place in range(4 * messages):
        others = menu if place < messages else menu[1:]
        covered = costs[:, others].min(axis=1, initial=np.inf)
        menu = [*others, int(np.minimum(costs, covered[:, None]).sum(axis=0).argmin())]
    return np.unique(menu)
