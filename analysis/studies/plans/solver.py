"""Chooses one stage's messages, by Lagrangian relaxation with a multiplier for each SNR band.

The receiver knows the bin i of a failed frame's mutual information, but not its SNR band b. Each
bin gets an option o(i): an RV with a size, or giving up. The options in use are the *menu*, whose
size the bits of feedback limit. With s[b, i] the share of band b's frames that fail in bin i,

    minimise    sum_b log bits[b],  bits[b] = bits so far[b] + sum_i s[b, i] bits_to_go[i, o(i)]
    subject to  sum_i s[b, i] loss[i, o(i)] <= budget[b]  for every band b.

The logarithm makes each band's relative throughput count the same. With it linearised at the
current bits, and a multiplier m[b] for each constraint, the bins are independent. Each takes the
option of the menu with the least

    cost[i, o] = (sum_b s[b, i] / bits[b]) bits_to_go[i, o] + (sum_b m[b] s[b, i]) loss[i, o]

(Everett, "Generalized Lagrange multiplier method for solving problems of optimum allocation of
resources", Operations Research, 1963). The solver alternates between choosing the menu for those
costs and updating the multipliers. It is a heuristic, and may miss the optimum.

The bits that are minimised stand for channel uses: where pilots add to those, a size counts as its
`costs`. So the plan has the most spectral efficiency.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from ....blocks.core.ports import Array

GIVE_UP = -1
# The numbers of passes and the step sizes in this file were found by trial, not derived.
_MENU_PASSES, _PASSES_PER_LINEARISATION = 32, 8
_LOCAL_SEARCH_PASSES, _SCHEDULE_PASSES = 2, 20
_MULTIPLIER_STEPS = 12
_MIN_MULTIPLIER, _MAX_MULTIPLIER = 1, 1e5  # a lost frame costs the bits of so many frames
_LOOKAHEAD_STRIDE = 4  # later transmissions take only every so many sizes, for speed
_LOOKAHEAD_SIZES = 60  # but about this many of a slot's, which may be only a few PRBs
_SMOOTHING_BINS = 2.0
_LEAST_BUDGET = 1.1  # times the least possible loss, whose last tenth would take very many bits


class StageSolution(NamedTuple):
    """Each bin's option or GIVE_UP, and each band's share of lost frames and mean bits a frame."""

    choices: Array
    losses: Array
    bits: Array


@attrs.frozen(eq=False)
class StageProblem:
    """The data of one stage's problem. An option's index is `rv_index * len(sizes) + size_index`.

    Parameters
    ----------
    sizes
        The ascending sizes that a message can ask for, in bits.
    failure
        (bins, RVs, sizes): the probability that a failed frame fails again after that option.
    shares
        (bands, bins): s[b, i], the share of all the band's frames that have failed in that bin.
    bits
        (bands,): the mean bits that a frame has been sent so far.
    later
        How many transmissions may follow the one that is being chosen.
    costs
        The bits that each of `sizes` counts as, if not as itself.
    """

    sizes: Array
    failure: Array
    shares: Array
    bits: Array
    later: int
    costs: Array | None = None

    def cost(self, sizes: Array) -> Array:
        """The bits that transmissions of `sizes` count as. A size of 0 is not sent."""
        if self.costs is None:
            return sizes
        return np.where(sizes > 0, np.interp(sizes, self.sizes, self.costs), 0)

    @functools.cached_property
    def smoothed_shares(self) -> Array:
        """For the costs. The sampling noise in `shares` would make messages zigzag over bins."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        smoothed: Array = gaussian_filter1d(self.shares, _SMOOTHING_BINS, axis=1)
        return smoothed

    def solve(self, budgets: Array, messages: int) -> StageSolution:
        """The choices from a menu of `messages` options that keep each band within its budget.

        A budget is raised where it is below, or only just above, the least loss that is possible.
        """
        if messages == 1 and self.later:
            return self._fixed_sizes(budgets)
        _, loss_at_any_cost = self._look_ahead(np.full(len(self.failure), np.inf))
        least_losses = self.shares @ loss_at_any_cost.min(axis=1)
        budgets = np.maximum(budgets, _LEAST_BUDGET * least_losses + 1e-12)
        multipliers = np.ones(len(budgets))
        bits = self.bits + self.shares.sum(axis=1) * self.cost(self.sizes).mean()
        found = []
        for step in range(_MENU_PASSES):
            if step % _PASSES_PER_LINEARISATION == 0:
                weights = (1 / bits) @ self.smoothed_shares + 1e-30
                ahead = self._look_ahead(multipliers @ self.smoothed_shares / weights)
                lagrangian = _Lagrangian(self, budgets, weights, *ahead)
            menu = _best_menu(lagrangian.costs(multipliers, slice(None)), messages)
            found.append((lagrangian, candidate := lagrangian.evaluate(menu, multipliers)))
            # Only a few steps, since multipliers that run on with a fixed menu go to extremes.
            multipliers, bits = lagrangian.updated(menu, multipliers, steps=4), candidate.bits
        # The first half of the passes only lets the multipliers converge.
        lagrangian, candidate = min(found[len(found) // 2 :], key=lambda pair: pair[1].rank)
        best = lagrangian.local_search(candidate)
        gives_up = best.choices == lagrangian.bits_to_go.shape[1] - 1
        return StageSolution(np.where(gives_up, GIVE_UP, best.choices), best.losses, best.bits)

    def _fixed_sizes(self, budgets: Array) -> StageSolution:
        """The best schedule of sizes for all bins alike, from the best RV.

        With one message, later sizes cannot suit each bin, as `_look_ahead` takes them to.
        """
        schedules = []
        for rv, failure in enumerate(self.failure.swapaxes(0, 1)):
            failed = np.column_stack([self.shares.sum(axis=1), self.shares @ failure])
            totals = np.append(0, self.sizes)
            ends, bits = _best_schedule(failed, totals, self.bits, budgets, self.later, self.cost)
            choices = np.full(len(failure), rv * len(self.sizes) + ends[0] - 1)
            schedules.append(StageSolution(choices, failed[:, ends[-1]], bits))
        return min(schedules, key=lambda schedule: np.log(schedule.bits).sum())

    def _look_ahead(self, bits_per_loss: Array) -> tuple[Array, Array]:
        """`bits_to_go` and `loss`: the mean bits from now on, and the probability of a loss.

        Both are (bins, options + 1), with giving up last. They come from dynamic programming over
        the later transmissions, which are taken to continue this one's failure curve F(n). After n
        further bits in all, the sender stops, or goes on to some n' > n if the frame has failed:

            V(n) = min(c F(n), min over n' of F(n) cost(n' - n) + V_next(n')),

        where c is the bin's `bits_per_loss`, and V = later bits + c loss.
        """
        fitting = math.ceil(len(self.sizes) / _LOOKAHEAD_SIZES)
        stride = slice(None, None, _LOOKAHEAD_STRIDE if self.costs is None else fitting)
        penalty = np.minimum(bits_per_loss, _MAX_MULTIPLIER * self.bits.max())[:, None, None]
        bits, loss = np.zeros_like(self.failure), self.failure
        steps = self.cost(self.sizes[stride] - self.sizes[:, None])  # of n' - n, as (n, n')
        for _ in range(self.later):  # `bits` and `loss` are (bins, RVs, n); `going_on` adds n'
            going_on = (bits + penalty * loss)[:, :, None, stride] + self.failure[..., None] * steps
            best = np.where(steps > 0, going_on, np.inf).argmin(axis=3)
            step = steps[np.arange(len(steps)), best]
            bits, loss = (np.take_along_axis(v[..., stride], best, axis=2) for v in (bits, loss))
            bits = bits + self.failure * step
            goes_on = (step > 0) & (bits + penalty * loss < penalty * self.failure)
            bits, loss = np.where(goes_on, bits, 0), np.where(goes_on, loss, self.failure)
        bins = len(loss)
        return (
            np.column_stack([(bits + self.cost(self.sizes)).reshape(bins, -1), np.zeros(bins)]),
            np.column_stack([loss.reshape(bins, -1), np.ones(bins)]),
        )


class _Candidate(NamedTuple):
    """A `menu` at its `multipliers`: each bin's choice, and each band's losses and mean bits."""

    menu: Array
    multipliers: Array
    choices: Array
    losses: Array
    bits: Array
    rank: tuple[float, float]  # lower is better: the excess over the budgets, then the objective


@attrs.frozen(eq=False)
class _Lagrangian:
    """The relaxed problem at one linearisation, in which bin i weighs a bit by `weights[i]`."""

    problem: StageProblem
    budgets: Array
    weights: Array
    bits_to_go: Array
    loss: Array

    def costs(self, multipliers: Array, menu: Array | slice) -> Array:
        """cost[i, o], as (bins, options of the menu)."""
        per_bit = self.weights[:, None]
        per_loss = (multipliers @ self.problem.smoothed_shares)[:, None]
        costs: Array = per_bit * self.bits_to_go[:, menu] + per_loss * self.loss[:, menu]
        return costs

    def updated(self, menu: Array, multipliers: Array, steps: int, only_up: bool = False) -> Array:
        """`multipliers` after `steps` of multiplicative dual ascent, m *= (loss / budget)^0.15.

        With `only_up`, those of the bands over budget rise instead, until there is no such band.
        """
        for _ in range(steps):
            ratio = self._choose(menu, multipliers)[1] / self.budgets
            if only_up and ratio.max() <= 1:
                break
            change = np.where(ratio > 1, 1.2, 1) if only_up else ratio.clip(0.5, 2) ** 0.15
            multipliers = np.clip(multipliers * change, _MIN_MULTIPLIER, _MAX_MULTIPLIER)
        return multipliers

    def evaluate(self, menu: Array, multipliers: Array) -> _Candidate:
        """The menu's best choices, with multipliers that end on the safe side of the budgets."""
        multipliers = self.updated(menu, multipliers, _MULTIPLIER_STEPS)
        multipliers = self.updated(menu, multipliers, 2 * _MULTIPLIER_STEPS, only_up=True)
        choices, losses = self._choose(menu, multipliers)
        bits_to_go = self.bits_to_go[np.arange(len(choices)), choices]
        bits = self.problem.bits + self.problem.shares @ bits_to_go
        excess = float(np.maximum(losses / self.budgets - 1, 0).sum())
        rank = excess, float(np.log(bits).sum())
        return _Candidate(menu, multipliers, choices, losses, bits, rank)

    def local_search(self, best: _Candidate) -> _Candidate:
        """`best`, after moving single messages to nearby sizes wherever that lowers its rank."""
        for _ in range(_LOCAL_SEARCH_PASSES):
            before = best
            for message, shift in itertools.product(range(len(best.menu)), (-4, -1, 1, 4)):
                menu = best.menu.copy()
                menu[message] = np.clip(menu[message] + shift, 0, self.bits_to_go.shape[1] - 1)
                best = min(best, self.evaluate(menu, best.multipliers), key=lambda each: each.rank)
            if best is before:
                break
        return best

    def _choose(self, menu: Array, multipliers: Array) -> tuple[Array, Array]:
        """Each bin's cheapest option, and the share of each band that is then lost."""
        choices = menu[self.costs(multipliers, menu).argmin(axis=1)]
        return choices, self.problem.shares @ self.loss[np.arange(len(choices)), choices]


def _best_menu(costs: Array, messages: int) -> Array:
    """At most `messages` options, with a low total cost if each bin takes its cheapest of them.

    This is the p-median problem. Options are added greedily, and then each in turn is exchanged
    for the best one given the others, three times over (vertex substitution; Teitz and Bart, 1968).
    """
    menu: list[int] = []
    for step in range(4 * messages):
        others = menu if step < messages else menu[1:]
        cheapest = costs[:, others].min(axis=1, initial=np.inf)
        menu = [*others, int(np.minimum(costs, cheapest[:, None]).sum(axis=0).argmin())]
    return np.unique(menu)


def _best_schedule(
    failed: Array,
    totals: Array,
    earlier_bits: Array,
    budgets: Array,
    later: int,
    cost: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """The index in `totals` at which each transmission ends, and each band's mean bits a frame.

    `totals` are the further bits sent in all, from 0 up. `failed`, (bands, totals), is the share
    of frames that still fail after so many. The last end is the first that meets the `budgets`.
    The others are found by coordinate descent on the sum of log bits.
    """

    def bits(ends: Array) -> Array:
        receiving, sizes = failed[:, np.append(0, ends[:-1])], np.diff(totals[ends], prepend=0)
        mean: Array = earlier_bits + receiving @ cost(sizes)
        return mean

    is_enough = (failed <= np.maximum(budgets, _LEAST_BUDGET * failed[:, -1])[:, None]).all(axis=0)
    last = max(int(is_enough.argmax()), 1)
    ends = np.linspace(0, last, later + 2)[1:].round().astype(int).clip(1)
    for _, transmission in itertools.product(range(_SCHEDULE_PASSES), range(later)):
        moved = np.tile(ends, (last, 1))
        moved[:, transmission] = np.arange(1, last + 1)
        ends = min(np.sort(moved), key=lambda each: np.log(bits(each)).sum())
    return ends, bits(ends)
