"""The sections [slots], [adaptation] and [traffic], any of which asks for a SlotController."""

import copy
from collections.abc import Sequence
from typing import Any

from ....blocks.core.parameters import whole
from ....blocks.ldpc.mcs import mcs_count
from ....chains import FeedbackErrors, Link, LinkAdaptation, Policy, SlotController
from ....chains.harq.slots.adaptation import REPORT_CHECKS
from .assembler import Assembler
from .builtin import ldpc
from .catalog import Entry, signature_parameters
from .settings import ScenarioError, Settings
from .variants import SLOT_SECTIONS

_MAX_MCS = "max_mcs"
_MOST_MCS = 63
_REPORT_KEYS = ("cqi_delay_slots", "cqi_period_slots", "cqi_table")
_FROM_OTHER_SECTIONS = ("links", "policy", "adaptation", "traffic", "feedback_errors")
_SLOT_KEYS = {
    key: parameter.annotation
    for key, parameter in signature_parameters(SlotController).items()
    if key not in _FROM_OTHER_SECTIONS
}


def adaptation_keys(entry: Entry) -> list[str]:
    """The keys of [adaptation] that the rule's constructor does not take. Any rule has a CQI."""
    keys = [_MAX_MCS, *_REPORT_KEYS] if entry.makes else []
    return [key for key in keys if key not in entry.parameters]


def adaptation_of(assembler: Assembler, sections: Settings) -> LinkAdaptation | None:
    """The rule of [adaptation], if there is one."""
    if "adaptation" not in sections:
        return None
    settings = sections.section("adaptation").typed("adaptation")
    others = adaptation_keys(assembler.entry("adaptation", settings))
    rule: LinkAdaptation | None = assembler.build("adaptation", settings, others)
    for key in (key for key in _REPORT_KEYS if key in others and key in settings):
        rule = copy.copy(rule)  # a plugin may give one instance to all variants
        with settings.locating_errors():
            value = REPORT_CHECKS[key](f"adaptation.{key}", assembler.value(settings, key, int))
        object.__setattr__(rule, key, value)  # it may be frozen
    return rule


def mcs_indices(assembler: Assembler, sections: Settings) -> range:
    """The MCSs for [adaptation] to choose from.

    They begin at 0 and have no gaps, so that a link's place in results and plans is its MCS.
    """
    code, adaptation = sections.section("code"), sections.section("adaptation")
    _refuse_fixed_mcs(assembler, sections)
    count, is_ldpc = _MOST_MCS + 1, assembler.entry("code", code).factory is ldpc
    if is_ldpc and not assembler.value(code, "transform_precoding", bool):
        with code.locating_errors():
            count = mcs_count(assembler.value(code, "table", int, 1))
    elif _MAX_MCS not in adaptation:
        cause = "with transform_precoding" if is_ldpc else "for a code of your own"
        raise ScenarioError(f"[adaptation] needs the key {_MAX_MCS!r} {cause}", adaptation.line)
    highest = assembler.value(adaptation, _MAX_MCS, int, count - 1)
    with adaptation.locating_errors():
        return range(whole(0, count - 1)(f"adaptation.{_MAX_MCS}", highest) + 1)


def slot_controller(
    assembler: Assembler,
    sections: Settings,
    links: Sequence[Link],
    adaptation: LinkAdaptation | None,
    policies: Sequence[Policy],
) -> SlotController:
    """The controller for `links`, with one policy for all or one for each."""
    slots, harq = _timing(sections), sections.section("harq")
    options: dict[str, Any] = {key: assembler.value(slots, key, _SLOT_KEYS[key]) for key in slots}
    options["feedback_errors"] = assembler.value(harq, "feedback_errors", FeedbackErrors)
    if "traffic" in sections:
        options["traffic"] = assembler.build(
            "traffic", sections.section("traffic").typed("traffic")
        )
    is_shared = all(policy == policies[0] for policy in policies[1:])
    # An error goes to the line of a key that it names, or else to the first of the sections.
    places = sections.section(next(name for name in SLOT_SECTIONS if name in sections)).without()
    places.update({**harq, **sections.section("adaptation"), **slots})
    with places.locating_errors():
        policy = policies[0] if is_shared else tuple(policies)
        return SlotController(tuple(links), policy, adaptation=adaptation, **options)


def _timing(sections: Settings) -> Settings:
    """The keys of [slots], with any `slot_ms` of [harq]."""
    slots, harq = sections.section("slots").without(), sections.section("harq")
    for key in (each.key(name) for each in (harq, slots) for name in each):
        if key in ("rtt", "rtt_ms"):
            raise ScenarioError(
                f"{key.path} does not go with [slots], [adaptation] or [traffic], under which "
                "time is counted in slots: write slots.rtt_slots in its place",
                key.line,
            )
    if "feedback_errors" in slots:
        raise ScenarioError("feedback_errors belongs in [harq]", slots.key("feedback_errors").line)
    slots.refuse_unknown(_SLOT_KEYS)
    if "slot_ms" in harq:
        if "slot_ms" in slots:
            line = slots.key("slot_ms").line
            raise ScenarioError("give harq.slot_ms or slots.slot_ms, not both", line)
        slots[harq.key("slot_ms")] = harq["slot_ms"]
    return slots


def _refuse_fixed_mcs(assembler: Assembler, sections: Settings) -> None:
    """Raise an error unless [code] describes an allocation, and leaves the MCS open."""
    code, lists = sections.section("code"), sections.section("link")
    if "code" not in sections or "mcs" not in assembler.entry("code", code).parameters:
        raise ScenarioError(
            '[adaptation] needs a [code] that has MCSs: type = "ldpc", with prbs and res_per_prb',
            code.key("type").line or sections.key("adaptation").line,
        )
    if "mcs" in code:
        raise ScenarioError(
            "code.mcs fixes the MCS, but [adaptation] is to choose it: leave it out, limit it "
            f'with adaptation.{_MAX_MCS}, or write adaptation = "none"',
            code.key("mcs").line,
        )
    fixed = [lists.key("k")] if "k" in lists else []
    if assembler.entry("code", code).factory is ldpc:
        fixed += [code.key(name) for name in ("k", "n", "rate", "bits_per_symbol") if name in code]
    if fixed:
        raise ScenarioError(
            f"{fixed[0].path} follows from the MCS that [adaptation] chooses: leave it out, and "
            "give [code] prbs and res_per_prb",
            fixed[0].line,
        )
