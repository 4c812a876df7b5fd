"""The public way to design a feedback plan."""

from typing import Any

from ....blocks.core.parameters import instance
from ....chains import HarqController, Link, SlotController
from ...engine.campaign.sweep import Sweep
from ...engine.workers.pool import Workers
from .order import PlanOrder
from .plan import link_of


def design_feedback(
    link: Link | HarqController | SlotController,
    *,
    esn0_db: Any = None,
    ebn0_db: Any = None,
    target_bler: float = 0.01,
    max_transmissions: int = 2,
    feedback_bits: int = 4,
    seed: int = 0,
    frames: int | None = None,
    max_length: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    max_mean_transmissions: float | None = None,
) -> Any:
    """The plan with the most spectral efficiency that meets `target_bler` in `max_transmissions`.

    After each round the receiver sends one message: an ACK, a size with its RV, or "give up". If
    the target cannot be met, there is a LinkWarning, and `plan.shortfall` says by how much. Pilots
    count as a cost, and in a slot the sizes are whole PRBs.

    It is a FeedbackPlan or, for a SlotController, an AdaptivePlan. That has messages for each MCS,
    of at most a first transmission's size, and the target for an OuterLoop that suits them best.

    Parameters
    ----------
    link
        A link whose receiver has a HarqCombiner and a DecodeGate, as a `standard_link` has. A
        controller in its place also gives its timing and its feedback errors. A SlotController
        gives its links and its link adaptation too, and is taken to have a full buffer.
    esn0_db, ebn0_db
        One of the two, in dB. The target holds at every SNR from the lowest to the highest.
    target_bler
        The share of frames that may be lost: at least 1e-6, or 1e-9 if `frames` is given.
    max_transmissions
        The most transmissions of a frame, counting the first.
    feedback_bits
        The size of a message, from 1 to 8. One bit gives the best fixed sizes.
    seed
        The plan depends on it, and not on `workers` or `client`.
    frames
        Frames to sample sizes on. The default is 30,000 to 300,000 by the code's size, and more for
        a low target. With fewer, the plan keeps a wider margin and is less sure to meet its target.
        At most 1e9. For a SlotController, the default is 20,000 to 100,000 blocks.
    max_length
        The most bits that a message may ask for; by default 8 first transmissions. The limit
        depends on the link, and is mostly 64 of them or more.
    workers, client, progress
        As for `simulate`.
    max_mean_transmissions
        For a SlotController, a limit on the transmissions of a block on average, and so on delay.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.chains import standard_link
    >>> code = LDPCCode(k=100, rate=1 / 2)
    >>> plan = design_feedback(standard_link(code), esn0_db=[-3, 0], target_bler=0.1, frames=1500)
    >>> harq = HarqController(standard_link(code, predictor=plan.predictor), plan.policy)
    >>> len(plan.policy.stages[0].menu) <= 15
    True
    """
    given = instance(Link, HarqController, SlotController)("design_feedback: link", link)
    if isinstance(given, SlotController) and len(given.links) > 1 and ebn0_db is not None:
        raise ValueError("design_feedback: each MCS has another Eb/N0, so give esn0_db")
    try:
        order = PlanOrder(
            esn0_db=Sweep.of(esn0_db=esn0_db, ebn0_db=ebn0_db, max_frames=1).esn0_db(
                link_of(given)
            ),
            target_bler=target_bler,
            max_transmissions=max_transmissions,
            feedback_bits=feedback_bits,
            seed=seed,
            frames=frames,
            max_length=max_length,
            max_mean_transmissions=max_mean_transmissions,
        )
    except (TypeError, ValueError) as error:  # the caller has never heard of that class
        raise type(error)(str(error).replace("PlanOrder", "design_feedback")) from None
    with Workers(workers, client, progress) as pool:
        return order.plan(given, pool)
