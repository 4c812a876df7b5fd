"""The policy that acts on a prediction made before the first decode."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ....blocks import Block
from ....blocks.core.errors import TagError
from ....blocks.core.parameters import instance, number, parameter, sequence, whole
from ....blocks.core.ports import Array
from ....blocks.core.walk import find
from ....blocks.harq.prediction import PREDICTION_TAGS, class_probabilities
from ....predictors.predictor import Predictor, best_order
from ....predictors.scope import RvOrder, check_candidates, rv_order_list
from ...link.link import Link
from ...link.request import Request
from .policy import Answer, Feedback, Policy, check_rv_order, predicts


def _links(label: str, value: Any) -> Any:
    links = [value] if isinstance(value, Link) else value
    return sequence(instance(Link), may_be_empty=True)(label, links)


@attrs.frozen
class EarlyFeedback(Policy):
    """Asks for all the RVs that a predictor finds missing, in one second transmission.

    `risk` is the probability accepted for each wrong call. The first decode is skipped, or the
    frame given up, if the chance of success is below it. The RVs asked for leave at most that
    chance that more would have helped. If they fail, the rest follow one at a time, as in
    stop-and-wait, while `max_transmissions` allows. Only a passed CRC ends a frame well.

    Instead of being given up, a frame starts afresh on the next link of `step_down`, a lower MCS
    for the same payload. One without a predictor runs stop-and-wait. With `other_orders`, which
    the predictor must know, each frame goes on in the order that should need the fewest RVs.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import HarqController, standard_link
    >>> from harqflow.predictors import FeaturePredictor
    >>> code = LDPCCode(k=3816, rate=308 / 1024)
    >>> link = standard_link(code, predictor=FeaturePredictor.pretrained(code))
    >>> esn0_db, rng = link.esn0_db(np.array([5, -3.3, -9])), np.random.default_rng(0)
    >>> harq = HarqController(link, EarlyFeedback((0, 2, 3, 1)))
    >>> record = harq.run(np.ones((3, code.k)), esn0_db=esn0_db, rng=rng)
    >>> record.parts.tolist(), record.transmissions.tolist(), record.decoder_runs.tolist()
    ([1, 3, 1], [1, 2, 1], [1, 1, 0])
    """

    rv_order: RvOrder = parameter(sequence(whole(0)), default=(0, 2, 3, 1))
    risk: float = parameter(number(0, 0.5), default=0.01)
    max_transmissions: int | None = parameter(whole(1), default=None, kw_only=True)
    step_down: Sequence[Link] = parameter(_links, default=(), kw_only=True)
    other_orders: Sequence[RvOrder] = parameter(rv_order_list, default=(), kw_only=True)
    needs_predictor = needs_gate = True

    def __attrs_post_init__(self) -> None:
        check_candidates(self.rv_orders(), "EarlyFeedback")

    def request(self, feedback: Feedback) -> Answer:
        if not feedback.history:
            return Request(self.rv_order[:1])
        if feedback.round == self.max_transmissions:
            return None
        steps, sent = _progress(feedback.history)
        if sent == len(self.rv_order):
            return self._next_link(steps)
        if not predicts(feedback.link):
            return Request([self.rv_order[sent]])
        orders, wanted = self._orders_and_counts(feedback, sent)
        choices = list(zip(orders.tolist(), wanted.tolist(), strict=True))
        requests = {
            (order, rvs): Request(self.rv_orders()[order][sent:rvs])
            if rvs
            else self._next_link(steps)
            for order, rvs in set(choices)
        }
        return [requests[choice] for choice in choices]

    def decode(self, feedback: Feedback) -> bool | Array:
        if _progress(feedback.history)[1] > 1 or not predicts(feedback.link):
            return True
        worthwhile: Array = self._probabilities(feedback)[:, 0, 0] >= self.risk
        return worthwhile

    def check(self, link: Link) -> None:
        links = [link, *self.step_down]
        for higher, lower in zip(links, self.step_down, strict=False):
            if lower.k != link.k or lower.sizes().symbols <= higher.sizes().symbols:
                raise ValueError(
                    f"EarlyFeedback: each link of step_down must send the same {link.k} bits in "
                    f"more than the {higher.sizes().symbols} symbols of the one before, got "
                    f"{lower.k} bits in {lower.sizes().symbols}"
                )
        for each in links:
            check_rv_order(each, self.rv_order, "EarlyFeedback")
            for rv in {rv for order in self.other_orders for rv in order}:
                each.check_part(rv, None)
            if self.other_orders and predicts(each):
                self._order_indices(each)

    def link_warnings(self, link: Link) -> Iterator[str]:
        fades = link.fades
        has_parts = len(self.rv_order) > 2 and predicts(link)
        if not (has_parts and fades):
            return
        # Parts share their time, so a channel that runs on in time never treats them as rounds.
        runs_on = not fades.hold_to_next_round and any(
            b.needs_time for b in find(link.channel, Block)
        )
        if fades.hold_to_next_part == fades.hold_to_next_round and not runs_on:
            return
        trained = (predictor.scope.conditions for predictor in find(link.rx, Predictor))
        if not any(c and "channel" in c.differences(link.conditions) for c in trained):
            yield (
                "EarlyFeedback sends several RVs in one transmission, but a predictor's classes "
                "count RVs that each have a round of their own, and on this channel the two fade "
                "differently. So it asks for the wrong amount: use StopAndWait, or a fade that "
                "lasts, with correlation=1 and no coherence"
            )

    def rv_orders(self) -> tuple[RvOrder, ...]:
        return (self.rv_order, *self.other_orders)

    def other_links(self) -> Sequence[Link]:
        return self.step_down

    def _next_link(self, steps: int) -> Request | None:
        if steps == len(self.step_down):
            return None
        return Request(self.rv_order[:1], link=self.step_down[steps], keep_state=False)

    def _orders_and_counts(self, feedback: Feedback, sent: int) -> tuple[Array, Array]:
        """Each frame's order, and how many of its RVs it should have next, or 0 to give up."""
        frames = len(feedback.frames)
        if sent > 1 and not self.other_orders:
            return np.zeros(frames, np.int64), np.full(frames, sent + 1)
        probabilities = self._probabilities(feedback)
        orders = best_order(probabilities)
        if sent > 1:
            return orders, np.full(frames, sent + 1)
        success = probabilities[np.arange(frames), orders, :-1].cumsum(axis=1)
        enough = (success[:, -1:] - success <= self.risk).argmax(axis=1) + 1
        return orders, np.where(success[:, -1] < self.risk, 0, np.maximum(enough, 2))

    def _probabilities(self, feedback: Feedback) -> Array:
        """(frames, orders, classes)."""
        tags, classes = feedback.tags, len(self.rv_order) + 1
        if self.other_orders:
            known: Array = tags["order_probabilities"]
            return known[:, self._order_indices(feedback.link)]
        if not any(name in tags for name in PREDICTION_TAGS):
            raise TagError("EarlyFeedback needs its predictor before the DecodeGate, not after it")
        owner = f"EarlyFeedback with rv_order {self.rv_order}"
        return class_probabilities(tags, len(feedback.frames), classes, owner)[:, None]

    def _order_indices(self, link: Link) -> list[int]:
        """Where the link's predictor has each of this policy's orders."""
        known = next((predictor.scope.rv_orders for predictor in find(link.rx, Predictor)), ())
        for order in self.rv_orders():
            if order not in known:
                raise ValueError(
                    f"EarlyFeedback may choose the RV order {order}, but the predictor was "
                    f"trained for {list(known)}: give it the same other_orders"
                )
        return [known.index(order) for order in self.rv_orders()]


def _progress(history: Sequence[Request]) -> tuple[int, int]:
    """The steps down so far, and the RVs sent since the last one."""
    restarts = [index for index, request in enumerate(history) if not request.keep_state]
    since = history[restarts[-1] if restarts else 0 :]
    return len(restarts), sum(len(request.parts) for request in since)
