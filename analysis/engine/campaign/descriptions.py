"""A controller's links and policy as the text that results keep."""

from ....chains import HarqController, Link
from ..chunk_size import Controller


def only_link(controller: Controller) -> Link | None:
    """The link of all frames. With several there is no one k, n or Eb/N0, and this is None."""
    is_alone = isinstance(controller, HarqController) or len(controller.links) == 1
    return controller.link if is_alone else None


def chain_text(controller: Controller) -> str:
    """The link or, of several, their sizes and the first."""
    if isinstance(controller, HarqController) or only_link(controller):
        return str(controller.link)
    sizes = [link.k for link in controller.links]
    heading = f"{len(sizes)} links, with k from {min(sizes):,} to {max(sizes):,}. The first:"
    return f"{heading}\n{controller.link}"


def policy_text(controller: Controller) -> str:
    """The policy, and a SlotController's other settings."""
    if isinstance(controller, HarqController):
        return repr(controller.policy)
    texts = [repr(policy) for policy in controller.policies]
    lines = texts[:1] if len(set(texts)) == 1 else [f"{n}: {text}" for n, text in enumerate(texts)]
    timing = (
        f"{controller.processes} processes, a round trip of {controller.rtt_slots} slots of "
        f"{controller.slot_duration_ms:g} ms{'' if controller.feedback else ', no feedback'}"
    )
    if rule := controller.adaptation:
        timing += f", a CQI every {rule.cqi_period_slots} slots, {rule.cqi_delay_slots} slots old"
    settings = controller.adaptation, controller.traffic, controller.feedback_errors
    return "\n".join([*lines, timing, *(repr(each) for each in settings if each is not None)])
