"""Chooses one stage's messages: the fewest bits, plus a price on each lost frame.

Each narrow band of SNRs has a price of its own, which rises until the band meets its aim. The
receiver does not know the band, so a state's price is the mean over the frames in that state.
"""

import functools
import itertools
from typing import NamedTuple

import attrs
import numpy as np

from ....blocks.core.ports import Array

GIVE_UP = -1
_MENU_PASSES, _PASSES_PER_OUTLOOK, _POLISH_PASSES, _PRICE_STEPS = 32, 8, 2, 12
_MIN_PRICE, _MAX_PRICE = 1, 1e5  # in frames' worth of bits
_SCHEDULE_PASSES = 20
_LOOKAHEAD_STRIDE, _BLUR_CELLS = 4, 2.0


class StageSolution(NamedTuple):
    """For each cell its option or GIVE_UP, and for each band the share lost and the mean bits."""

    choices: Array
    losses: Array
    bits: Array


@attrs.frozen(eq=False)
class StageProblem:
    """What is known of one stage.

    `failure`, (cells, RVs, sizes), is the chance of failing again after one of `sizes`. `shares`,
    (bands, cells), are the failed frames among all of a band, which have cost `bits` so far on
    average. Options count through RVs and sizes. After this transmission, `later` ones are left.
    """

    sizes: Array
    failure: Array
    shares: Array
    bits: Array
    later: int

    @functools.cached_property
    def blurred_shares(self) -> Array:
        """For pricing cells. The noise in `shares` would make messages zigzag between them."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        blurred: Array = gaussian_filter1d(self.shares, _BLUR_CELLS, axis=1)
        return blurred

    def solve(self, aims: Array, messages: int) -> StageSolution:
        """The choices among a menu of `messages` that lose at most `aims` of each band."""
        if messages == 1 and self.later:
            return self._fixed_sizes(aims)
        least = self.shares @ self._outlook(np.full(len(self.failure), np.inf))[1].min(axis=1)
        aims = np.maximum(aims, 1.1 * least + 1e-12)  # what cannot be met is not worth any price
        prices, bits = np.ones(len(aims)), self.bits + self.shares.sum(axis=1) * self.sizes.mean()
        offers = []
        for step in range(_MENU_PASSES):
            if step % _PASSES_PER_OUTLOOK == 0:
                # With weights of 1 / bits, each band's relative throughput counts the same.
                weights = (1 / bits) @ self.blurred_shares + 1e-30
                outlook = self._outlook(prices @ self.blurred_shares / weights)
                market = _Market(self, aims, weights, *outlook)
            menu = _best_menu(market.costs(prices, slice(None)), messages)
            offers.append((market, offer := market.settle(menu, prices)))
            # Only a few steps, since prices that run on with a fixed menu go to extremes.
            prices, bits = market.adjusted(menu, prices, steps=4), offer.bits
        market, offer = min(offers[len(offers) // 2 :], key=lambda pair: pair[1].badness)
        best = market.polished(offer)
        gives_up = best.choices == market.spent.shape[1] - 1
        return StageSolution(np.where(gives_up, GIVE_UP, best.choices), best.losses, best.bits)

    def _fixed_sizes(self, aims: Array) -> StageSolution:
        """With one message, later sizes cannot suit each frame as `_outlook` takes them to."""
        schedules = []
        for rv, failure in enumerate(self.failure.swapaxes(0, 1)):
            failed = np.column_stack([self.shares.sum(axis=1), self.shares @ failure])
            ends, bits = _best_schedule(
                failed, np.append(0, self.sizes), self.bits, aims, self.later
            )
            choices = np.full(len(failure), rv * len(self.sizes) + ends[0] - 1)
            schedules.append(StageSolution(choices, failed[:, ends[-1]], bits))
        return min(schedules, key=lambda schedule: np.log(schedule.bits).sum())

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
        options = (spent + self.sizes).reshape(len(lost), -1), lost.reshape(len(lost), -1)
        giving_up = np.zeros(len(lost)), np.ones(len(lost))
        spent, lost = map(np.column_stack, zip(options, giving_up, strict=True))
        return spent, lost


class _Offer(NamedTuple):
    """What a `menu` comes to at `prices`: each cell's choice, and each band's losses and bits."""

    menu: Array
    prices: Array
    choices: Array
    losses: Array
    bits: Array
    badness: tuple[float, float]  # by how much the aims are missed, and then the bits


@attrs.frozen(eq=False)
class _Market:
    """Sets prices for `aims`, given each cell's weight and its outlook under each option."""

    problem: StageProblem
    aims: Array
    weights: Array
    spent: Array
    lost: Array

    def costs(self, prices: Array, menu: Array | slice) -> Array:
        """As (cells, options of the menu)."""
        by_cell = (prices @ self.problem.blurred_shares)[:, None]
        costs: Array = self.weights[:, None] * self.spent[:, menu] + by_cell * self.lost[:, menu]
        return costs

    def adjusted(self, menu: Array, prices: Array, steps: int, only_up: bool = False) -> Array:
        """`prices`, raised where a band loses too much and lowered where it could lose more."""
        for _ in range(steps):
            excess = self._choose(menu, prices)[1] / self.aims
            if only_up and excess.max() <= 1:
                break
            change = np.where(excess > 1, 1.2, 1) if only_up else excess.clip(0.5, 2) ** 0.15
            prices = np.clip(prices * change, _MIN_PRICE, _MAX_PRICE)
        return prices

    def settle(self, menu: Array, prices: Array) -> _Offer:
        """The menu's best choices, ending on the safe side of the aims."""
        prices = self.adjusted(menu, prices, _PRICE_STEPS)
        prices = self.adjusted(menu, prices, 2 * _PRICE_STEPS, only_up=True)
        choices, losses = self._choose(menu, prices)
        spent = self.spent[np.arange(len(choices)), choices]
        bits = self.problem.bits + self.problem.shares @ spent
        missed = float(np.maximum(losses / self.aims - 1, 0).sum())
        return _Offer(menu, prices, choices, losses, bits, (missed, float(np.log(bits).sum())))

    def polished(self, offer: _Offer) -> _Offer:
        """`offer`, after moving single messages to nearby sizes for as long as that helps."""
        for _ in range(_POLISH_PASSES):
            before = offer
            for place, shift in itertools.product(range(len(offer.menu)), (-4, -1, 1, 4)):
                menu = offer.menu.copy()
                menu[place] = np.clip(menu[place] + shift, 0, self.spent.shape[1] - 1)
                offer = min(offer, self.settle(menu, offer.prices), key=lambda each: each.badness)
            if offer is before:
                break
        return offer

    def _choose(self, menu: Array, prices: Array) -> tuple[Array, Array]:
        choices = menu[self.costs(prices, menu).argmin(axis=1)]
        return choices, self.problem.shares @ self.lost[np.arange(len(choices)), choices]


def _best_menu(costs: Array, messages: int) -> Array:
    """At most `messages` columns with a low sum of each row's least: add, then swap in turn."""
    menu: list[int] = []
    for place in range(4 * messages):
        others = menu if place < messages else menu[1:]
        covered = costs[:, others].min(axis=1, initial=np.inf)
        menu = [*others, int(np.minimum(costs, covered[:, None]).sum(axis=0).argmin())]
    return np.unique(menu)


def _best_schedule(
    failed: Array, totals: Array, earlier_bits: Array, aims: Array, later: int
) -> tuple[Array, Array]:
    """After which of the `totals` of bits to end each transmission, and each band's mean bits.

    `failed`, (bands, totals), is the share of frames that go on after that total. The last end is
    the first that meets `aims`, and each other is moved in turn to where it saves the most.
    """

    def bits(ends: Array) -> Array:
        mean: Array = earlier_bits + failed[:, np.append(0, ends[:-1])] @ np.diff(
            totals[ends], prepend=0
        )
        return mean

    is_enough = (failed <= np.maximum(aims, 1.1 * failed[:, -1])[:, None]).all(axis=0)
    last = max(int(is_enough.argmax()), 1)
    ends = np.linspace(0, last, later + 2)[1:].round().astype(int).clip(1)
    for _, place in itertools.product(range(_SCHEDULE_PASSES), range(later)):
        rivals = np.tile(ends, (last, 1))
        rivals[:, place] = np.arange(1, last + 1)
        ends = min(np.sort(rivals), key=lambda rival: np.log(bits(rival)).sum())
    return ends, bits(ends)
