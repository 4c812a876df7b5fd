"""Builds a variant's policy and controller from its sections."""

from collections.abc import Collection

from ....chains import FeedbackErrors, HarqController, Link, Policy, StopAndWait
from ...engine.campaign.deferred import DeferredPolicy
from ...engine.campaign.runner import Variant
from ...engine.campaign.sweep import Sweep
from .assembler import Assembler
from .catalog import Kind
from .links import LinkBuilder, link_options, placeholder
from .settings import Settings, type_key

_CONTROLLER_KEYS = ("policy", "rtt", "rtt_ms", "feedback_errors")
_KINDS: dict[str, Kind] = {"code": "code", "harq": "policy"}


def keys_of(assembler: Assembler, section: str, settings: Settings) -> Collection[str]:
    """The parameters of the type that the settings of `section` name, if they name one."""
    settings = settings.typed(section)
    if type_key(section) not in settings or placeholder(settings):
        return ()
    keys = assembler.entry(_KINDS.get(section, "block"), settings, type_key(section)).parameters
    return [*keys, *link_options(assembler, settings)] if section == "channel" else keys


def build_variant(
    assembler: Assembler, label: str, sections: Settings, sweep: Sweep, with_policy: bool
) -> Variant:
    """The variant that `sections` describe. Unless `with_policy`, it reads no policy's file."""
    harq = sections.section("harq").typed("harq")
    entry = assembler.entry("policy", harq, "policy")
    harq.refuse_unknown([*entry.parameters, *_CONTROLLER_KEYS])
    assembler.context = {}
    code = assembler.build("code", sections.section("code")) if "code" in sections else None
    harq = entry.prepare(harq, code)
    builder = LinkBuilder(assembler, sections, entry.instance or entry.makes)
    link = builder.link(code)
    assembler.register(Link, lambda value, _: builder.other_link(value, link))
    policy: Policy = StopAndWait((0,))
    if with_policy or (issubclass(entry.makes, DeferredPolicy) and "file" not in harq):
        seed = assembler.value(sections, "seed", int, 0)
        assembler.context |= {"esn0_db": sweep.esn0_db(link), "seed": seed}
        policy = assembler.call(entry.factory, harq, entry.name, _CONTROLLER_KEYS)
    rtt = assembler.value(harq, "rtt", float, default=1.0)
    rtt_ms = assembler.value(harq, "rtt_ms", float)
    errors = assembler.value(harq, "feedback_errors", FeedbackErrors)
    with harq.locating_errors():
        controller = HarqController(link, policy, rtt, rtt_ms=rtt_ms, feedback_errors=errors)
    with sections.section("link" if "link" in sections else "channel").locating_errors():
        return Variant(label, controller, code)
