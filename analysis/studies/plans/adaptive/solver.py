"""Chooses the messages of all MCSs and rounds, by dynamic programming with Lagrange multipliers.

With D, S, L and N the delivered bits, the symbols, the losses and the transmissions of a block, on
average at one SNR:

    maximise  the sum over the SNRs of log(D / S),   subject to  L <= budget and N <= limit at each.

With the logarithm linearised, and a multiplier for each constraint, every symbol, transmission and
loss has a price for each MCS. Backward induction over the rounds then gives the cheapest option for
each bin of the level, from a menu as long as the feedback allows. The distribution of the blocks
over the bins follows by a forward pass, and the two alternate while the multipliers are adjusted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .....blocks.core.ports import Array
from .model import LEVELS, Buffers, RetransmissionModel
from .options import Options

GIVE_UP = -1
_PASSES = 14
_MULTIPLIER_FLOORS = np.array([[0.3], [0.01]])  # of a loss and of a transmission
_MOST_MULTIPLIER = 1e6
_TRANSMISSION_PRICE = 0.004  # of the efficiency, so that no delay is spent on a smaller gain
_ANY_RV, _FORBIDDEN = -1, 1e20


class FirstRounds(NamedTuple):
    """At each SNR, the `shares` of all blocks that have each MCS, and that `fail` in each bin.

    They are (SNRs, links) and (SNRs, links, bins).
    """

    shares: Array
    fail: Array


class Solution(NamedTuple):
    """The `choices`, (rounds, links, bins), and the model's means for a block at each SNR."""

    choices: Array
    bits: Array
    symbols: Array
    losses: Array
    transmissions: Array
    multipliers: Array = np.zeros((2, 1))

    @property
    def objective(self) -> float:
        """The mean logarithm of the spectral efficiency, less the price of the transmissions."""
        efficiency = np.maximum(self.bits, 1e-9) / self.symbols
        return float((np.log(efficiency) - _TRANSMISSION_PRICE * self.transmissions).mean())

    @property
    def constrained(self) -> Array:
        """The losses and the retransmissions: (2, SNRs)."""
        return np.array([self.losses, self.transmissions - 1])

    def rank(self, limits: Array) -> tuple[float, float]:
        """Lower is better: first the excess over `limits`, and then the objective."""
        excess = np.log(np.maximum(self.constrained / limits, 1)).sum()
        return round(float(excess), 2), -self.objective


class Solver:
    """Solves for menus of `messages` options. Each call goes on from the solution before it.

    `rounds` has the options of each transmission, beginning with the first.
    """

    def __init__(
        self, model: RetransmissionModel, rounds: Sequence[Options], messages: int
    ) -> None:
        self._model, self._rounds, self._messages = model, rounds, messages
        self._links = np.arange(len(model.facts.k))[:, None]
        self._failures: list[Array] = []
        self._second_rvs = np.full(len(self._links), _ANY_RV)
        # The first choices only say what the buffers hold: a third of the size, with another RV.
        guesses = [
            (np.abs(each.bits / rounds[0].bits - 1 / 3) + (each.rv_index != sent % 4)).argmin(
                axis=1
            )
            for sent, each in enumerate(rounds[1:], start=1)
        ]
        self._choices = np.repeat(np.array(guesses)[..., None], len(LEVELS), axis=2)

    def solve(self, first: FirstRounds, limits: Array, updates: int = 1) -> Solution:
        """The best solution within `limits`, (2, SNRs), on the losses and the retransmissions.

        What a retransmission repeats depends on the earlier choices, so the model's probabilities
        are worked out anew so many times, as `updates` says.
        """
        typical = _typical_failures(first)
        for _ in range(updates):
            self._update_failures(typical)
            best = self._solve_for_multipliers(first, typical, limits)
            self._choices = best.choices
        return best

    def fix_second_rvs(self, first: FirstRounds, solution: Solution) -> None:
        """Hold each link's first retransmission to one RV, wherever that is cheaper than any.

        Backward induction cannot see which bits a choice leaves unsent for the later rounds, or
        that those do not know which RV came before. So each is tried, at the prices of `solution`.
        """
        typical, tried = _typical_failures(first), []
        candidates = [_ANY_RV, *range(1, self._rounds[1].rv_index.max() + 1)]
        for rv in candidates if len(self._rounds) > 2 else ():
            self._second_rvs[:], self._choices = rv, solution.choices
            for _ in self._rounds[1:]:  # each update reaches one round further
                self._update_failures(typical)
                latest = solution._replace(choices=self._choices)
                self._choices, to_go = self._best_choices(
                    first, typical, latest, solution.multipliers
                )
            tried.append(((typical * to_go).sum(axis=1), self._choices))
        if tried:
            best = np.argmin([cost for cost, _ in tried], axis=0)
            self._second_rvs = np.array(candidates)[best]
            self._choices = np.stack(
                [tried[index][1][:, m] for m, index in enumerate(best)], axis=1
            )

    def _solve_for_multipliers(self, first: FirstRounds, typical: Array, limits: Array) -> Solution:
        """Each multiplier plus its floor moves by a factor that shrinks whenever it overshoots.

        If that finds nothing within the limits, the multipliers then only rise, until it does.
        """
        multipliers, steps = np.zeros(limits.shape), np.full(limits.shape, math.log(3))
        latest, found, was_over = self._evaluate(first, self._choices), list[Solution](), None
        for index in range(2 * _PASSES):
            if index >= _PASSES and any((each.constrained <= limits).all() for each in found):
                break
            choices, _ = self._best_choices(first, typical, latest, multipliers)
            found.append(latest := self._evaluate(first, choices)._replace(multipliers=multipliers))
            is_over = latest.constrained > limits
            if was_over is not None:
                steps = np.where((is_over != was_over) & (multipliers > 0), steps / 2, steps)
            change = (
                np.where(is_over, steps, -steps) if index < _PASSES else is_over * math.log(1.7)
            )
            moved = (multipliers + _MULTIPLIER_FLOORS) * np.exp(change) - _MULTIPLIER_FLOORS
            multipliers, was_over = np.clip(moved, 0, _MOST_MULTIPLIER), is_over
        return min(found, key=lambda solution: solution.rank(limits))

    def _update_failures(self, typical: Array) -> None:
        """Follow the blocks through the present choices, with the mean buffer of each bin."""
        shape, blocks, self._failures = typical.shape, typical, []
        buffers = Buffers.empty(self._rounds[0], shape)
        buffers = buffers.after(self._rounds[0], self._links, np.zeros(shape, int))
        for sent, choices in enumerate(self._choices, start=1):
            self._failures.append(self._model.failures(self._rounds[sent], sent, buffers))
            coverage, distinct = buffers.after(self._rounds[sent], self._links, choices)
            flows = blocks[..., None] * self._chosen_failures(sent - 1, choices)
            blocks = flows.sum(axis=1)
            # A bin that no block reaches gets the mean of the others.
            flows = (flows + 1e-9 * flows.sum(axis=2, keepdims=True) + 1e-30).swapaxes(1, 2)
            flows /= flows.sum(axis=2, keepdims=True)
            buffers = Buffers(flows @ coverage, (flows @ distinct[..., None])[..., 0])

    def _chosen_failures(self, index: int, choices: Array) -> Array:
        """From each bin to each, in the retransmission of that `index`: (links, bins, bins)."""
        chosen = self._failures[index][self._links, np.arange(len(LEVELS)), choices]
        going_on: Array = chosen * (choices != GIVE_UP)[..., None]
        return going_on

    def _failed_blocks(self, first_failures: Array, choices: Array) -> list[Array]:
        """The blocks in each bin after each transmission, as (rows, links, bins)."""
        failed = [first_failures]
        for index, own in enumerate(choices):
            failed.append(np.einsum("rmb,mbc->rmc", failed[-1], self._chosen_failures(index, own)))
        return failed

    def _evaluate(self, first: FirstRounds, choices: Array) -> Solution:
        *failed, lost = self._failed_blocks(first.fail, choices)
        symbols, transmissions = first.shares @ self._rounds[0].symbols[:, 0], 1.0
        for blocks, own, options in zip(failed, choices, self._rounds[1:], strict=True):
            sent = blocks * (own != GIVE_UP)
            symbols = symbols + (sent * options.symbols[self._links, own]).sum(axis=(1, 2))
            transmissions, lost = transmissions + sent.sum(axis=(1, 2)), lost + blocks - sent
        bits = (first.shares - lost.sum(axis=2)) @ self._model.facts.k
        return Solution(choices, bits, symbols, lost.sum(axis=(1, 2)), np.asarray(transmissions))

    def _best_choices(
        self, first: FirstRounds, typical: Array, latest: Solution, multipliers: Array
    ) -> tuple[Array, Array]:
        """Backward induction, linearised at `latest`, with the cost of failing in each bin."""
        snr_weights = first.shares + 1e-9  # for each link, the SNRs that it is used at
        prices = np.array([1 / np.maximum(latest.bits, 1e-3), 1 / latest.symbols, *multipliers])
        bit, symbol, loss, transmission = (prices @ (snr_weights / snr_weights.sum(axis=0)))[
            ..., None
        ]
        to_go = lost = np.repeat(bit * self._model.facts.k[:, None] + loss, len(LEVELS), axis=1)
        failed, choices = self._failed_blocks(typical[None], latest.choices), latest.choices.copy()
        for index in reversed(range(len(choices))):
            failures = self._failures[index]
            later = failures.reshape(len(lost), -1, len(LEVELS)) @ to_go[..., None].astype(
                np.float32
            )
            now = symbol * self._rounds[index + 1].symbols + transmission + _TRANSMISSION_PRICE
            if index == 0:
                held = self._second_rvs[:, None]
                now = now + _FORBIDDEN * ((held != _ANY_RV) & (self._rounds[1].rv_index != held))
            costs = later.reshape(failures.shape[:3]) + now[:, None]
            # A lone NACK cannot give up, or it would do so for every block.
            giving_up = lost if self._messages > 1 else np.full(lost.shape, _FORBIDDEN)
            costs = np.concatenate([costs, giving_up[..., None]], axis=2).astype(np.float32)
            weights = failed[index][0] / (failed[index][0].sum(axis=1, keepdims=True) + 1e-30)
            chosen = _from_best_menu(costs, weights + 1e-5, self._messages)
            to_go = np.take_along_axis(costs, chosen[..., None], axis=2)[..., 0]
            choices[index] = np.where(chosen == costs.shape[2] - 1, GIVE_UP, chosen)
        return choices, to_go


def _typical_failures(first: FirstRounds) -> Array:
    """Where each link's blocks fail, as (links, bins). A rare link borrows from all the others."""
    failed = first.fail.mean(axis=0)
    typical: Array = failed + 0.003 * failed.sum(axis=0) + 1e-9 * (LEVELS < 1.2)
    return typical


def _from_best_menu(costs: Array, weights: Array, messages: int) -> Array:
    """Each bin's cheapest option, of the best `messages` for its link. `costs` has options last.

    This is `solver._best_menu`'s p-median problem, for all links at once.
    """
    weighted, links = costs * weights[..., None].astype(np.float32), np.arange(len(costs))
    menu: list[Array] = []
    for step in range(2 * messages if messages < costs.shape[1] else 0):
        menu = menu if step < messages else menu[1:]
        offered = np.reshape([weighted[links, :, option] for option in menu], (-1, *weights.shape))
        cheapest = offered.min(axis=0, initial=np.inf)
        menu.append(np.minimum(weighted, cheapest[..., None]).sum(axis=1).argmin(axis=1))
    if not menu:
        best: Array = costs.argmin(axis=2)
        return best
    places = np.argmin([costs[links, :, option] for option in menu], axis=0)
    return np.take_along_axis(np.transpose(menu), places, axis=1)
