"""Builds a variant's policy and controller from its sections."""

import functools
import warnings
from collections.abc import Collection
from typing import NamedTuple, cast

import attrs

from ....blocks import Code
from ....blocks.core.link_warning import collecting
from ....chains import (
    FeedbackErrors,
    HarqController,
    Link,
    LinkAdaptation,
    OuterLoop,
    Policy,
    SlotController,
    StopAndWait,
)
from ...engine.campaign.deferred import DeferredPolicy
from ...engine.campaign.runner import Variant
from ...engine.campaign.sweep import Sweep
from ...studies.plans.adaptive.plan import AdaptivePlan
from ...studies.plans.order import PlanOrder
from .assembler import Assembler
from .catalog import Entry, Kind
from .links import LinkBuilder, link_options, placeholder
from .settings import ScenarioError, Settings, type_key
from .slots import adaptation_keys, adaptation_of, mcs_indices, slot_controller
from .variants import SLOT_SECTIONS

_SENDS_ONCE = StopAndWait((0,))
_TIMING_KEYS = ("rtt", "rtt_ms", "slot_ms")
_CONTROLLER_KEYS = ("policy", *_TIMING_KEYS, "feedback_errors")
_KINDS: dict[str, Kind] = {
    "code": "code",
    "harq": "policy",
    "adaptation": "adaptation",
    "traffic": "traffic",
}


def keys_of(assembler: Assembler, section: str, settings: Settings) -> Collection[str]:
    """The parameters of the type that the settings of `section` name, if they name one."""
    settings = settings.typed(section)
    if section == "slots" or type_key(section) not in settings or placeholder(settings):
        return ()
    entry = assembler.entry(_KINDS.get(section, "block"), settings, type_key(section))
    if section == "channel":
        return [*entry.parameters, *link_options(assembler, settings)]
    return [*entry.parameters, *(adaptation_keys(entry) if section == "adaptation" else ())]


class _Built(NamedTuple):
    """A link, with its code and its policy."""

    code: Code | None
    link: Link
    policy: Policy | AdaptivePlan


@attrs.frozen
class VariantBuilder:
    """Builds what `sections` describe. Unless `with_policy`, it reads no policy's file."""

    _assembler: Assembler
    _sections: Settings
    _sweep: Sweep
    _with_policy: bool

    def variant(self, label: str) -> Variant:
        """The variant. Under link adaptation it has no single code."""
        self._harq.refuse_unknown([*self._policy_entry.parameters, *_CONTROLLER_KEYS])
        self._assembler.context = {}
        adaptation = adaptation_of(self._assembler, self._sections)
        built = self._for_each_mcs() if adaptation else [self._link_and_policy(self._sections)]
        controller: HarqController | SlotController
        if any(name in self._sections for name in SLOT_SECTIONS):
            controller = self._slot_controller(built, adaptation)
        else:
            controller = self._harq_controller(built[0])
        place = self._sections.section("link" if "link" in self._sections else "channel")
        with place.locating_errors():
            return Variant(label, controller, None if adaptation else built[0].code)

    @property
    def _harq(self) -> Settings:
        return self._sections.section("harq").typed("harq")

    @property
    def _policy_entry(self) -> Entry:
        return self._assembler.entry("policy", self._harq, "policy")

    def _link_and_policy(self, sections: Settings) -> _Built:
        assembler, entry = self._assembler, self._policy_entry
        assembler.context = {}
        code = assembler.build("code", sections.section("code")) if "code" in sections else None
        harq = entry.prepare(self._harq, code)
        builder = LinkBuilder(assembler, sections, entry.instance or entry.makes)
        link = builder.link(code)
        assembler.register(Link, lambda value, _: builder.other_link(value, link))
        is_to_be_designed = issubclass(entry.makes, DeferredPolicy) and "file" not in harq
        if not (self._with_policy or is_to_be_designed):
            return _Built(code, link, _SENDS_ONCE)
        seed = assembler.value(sections, "seed", int, 0)
        assembler.context |= {"esn0_db": self._sweep.esn0_db(link), "seed": seed}
        return _Built(code, link, assembler.call(entry.factory, harq, entry.name, _CONTROLLER_KEYS))

    def _for_each_mcs(self) -> list[_Built]:
        """What the file would describe with each value of `code.mcs` in turn."""
        if self._sweep.axis == "ebn0_db":
            raise ScenarioError(
                "Eb/N0 depends on the MCS, which [adaptation] changes: give [sweep] esn0_db",
                self._sections.section("sweep").key("ebn0_db").line,
            )
        built = []
        for mcs in mcs_indices(self._assembler, self._sections):
            sections = self._sections.without()
            sections["code"] = sections.section("code").with_default("mcs", mcs)
            try:
                built.append(self._link_and_policy(sections))
            except ScenarioError as error:
                if not built:  # most likely it has nothing to do with the MCS
                    raise
                raise ScenarioError(f"for MCS {mcs}, {error}", error.line) from error.__cause__
        return built

    def _harq_controller(self, built: _Built) -> HarqController:
        harq, value = self._harq, self._assembler.value
        if isinstance(built.policy, AdaptivePlan):
            raise ScenarioError(
                "this plan was designed for a SlotController, so it needs the [slots] and "
                "[adaptation] that it was designed with",
                harq.key("file").line,
            )
        if isinstance(built.policy, PlanOrder) and built.policy.max_mean_transmissions:
            key = harq.key("max_mean_transmissions")
            raise ScenarioError(f"{key.path} needs [slots] or [adaptation]", key.line)
        timing = {key: value(harq, key, float) for key in _TIMING_KEYS if key in harq}
        errors = value(harq, "feedback_errors", FeedbackErrors)
        with harq.locating_errors():
            return HarqController(built.link, built.policy, **timing, feedback_errors=errors)

    def _slot_controller(
        self, built: list[_Built], adaptation: LinkAdaptation | None
    ) -> SlotController:
        links, first = [each.link for each in built], built[0].policy
        make = functools.partial(
            slot_controller, self._assembler, self._sections, links, adaptation
        )
        if isinstance(first, AdaptivePlan | PlanOrder):
            _warn_of_unused_target(adaptation, self._sections.section("adaptation"))
        elif adaptation and issubclass(self._policy_entry.makes, PlanOrder) and self._with_policy:
            raise ScenarioError(
                "this plan is for one MCS: run `harqflow plan design` on this scenario",
                self._harq.key("file").line,
            )
        if not isinstance(first, AdaptivePlan):
            return make([cast(Policy, each.policy) for each in built])
        with collecting(show=False):  # only the controller with the plan's policies will run
            without_plan = make([_SENDS_ONCE])
        with self._harq.locating_errors():
            return first.controller(without_plan)


def _warn_of_unused_target(rule: LinkAdaptation | None, adaptation: Settings) -> None:
    if isinstance(rule, OuterLoop) and "target_bler" in adaptation:
        warnings.warn(
            "adaptation.target_bler is not used with a plan, which has its own target for first "
            "transmissions. The share of blocks that a plan may lose is harq.target_bler",
            stacklevel=2,
        )
