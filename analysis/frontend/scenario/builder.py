"""Builds a variant's link and controller from its sections."""

from collections.abc import Collection
from typing import Any

import attrs

from ....blocks import (
    AWGN,
    Block,
    Chain,
    Code,
    Demapper,
    PilotInserter,
    SNRError,
    SNREstimator,
    TDLChannel,
)
from ....blocks.coding.code import USUAL_RV_ORDER
from ....blocks.core.introspection import parameters_of
from ....blocks.core.tags import only
from ....blocks.core.walk import find
from ....blocks.modem.mapper import Mapper
from ....blocks.modem.qam import standard_mapper
from ....chains import (
    EarlyFeedback,
    FeedbackErrors,
    HarqController,
    Link,
    Policy,
    StopAndWait,
    decoding_chain,
    encoding_chain,
)
from ....chains.link.ofdm import Estimation, SlotEnds
from ...engine.campaign.runner import Variant
from ...engine.campaign.sweep import Sweep
from .assembler import Assembler
from .builtin import code_context, plan
from .catalog import Entry, Kind
from .settings import Key, ScenarioError, Settings, as_settings, fold_name, type_key

_LISTS = ("tx", "channel", "rx", "sounding")
_PLACED_IN = {"modulation": "tx", "decoder": "rx", "predictor": "rx"}
"""The list in which a section's block stands, under the section's name."""
_CONTROLLER_KEYS = ("policy", "rtt", "rtt_ms", "feedback_errors")
_SHARED_WITH_PREDICTORS = {"rv_order": tuple[int, ...], "other_orders": tuple[tuple[int, ...], ...]}
_KINDS: dict[str, Kind] = {"code": "code", "harq": "policy"}
_DEFAULT_TYPES = {"channel": "awgn", "harq": "stop-and-wait", "predictor": "trained"}


def keys_of(assembler: Assembler, section: str, settings: Settings) -> Collection[str]:
    """The parameters of the type that the settings of `section` name, if they name one."""
    settings = _typed(section, settings)
    if type_key(section) not in settings or _placeholder(settings):
        return ()
    keys = assembler.entry(_KINDS.get(section, "block"), settings, type_key(section)).parameters
    return [*keys, "estimation"] if section == "channel" and _is_tdl(settings) else keys


def build_variant(
    assembler: Assembler, label: str, sections: Settings, sweep: Sweep, with_policy: bool
) -> Variant:
    """The variant that `sections` describe. Unless `with_policy`, it reads no policy's file."""
    harq = _typed("harq", sections.section("harq"))
    entry = assembler.entry("policy", harq, "policy")
    harq.refuse_unknown([*entry.parameters, *_CONTROLLER_KEYS])
    _refuse_design_of_a_stored_plan(entry, harq)
    builder = _LinkBuilder(assembler, sections, entry.policy)
    assembler.context = {}
    code = assembler.build("code", sections.section("code")) if "code" in sections else None
    link = builder.link(code)
    assembler.teach(Link, lambda value, _: builder.other_link(value, link))
    policy: Policy = StopAndWait((0,))
    if with_policy or _orders_a_plan(entry, harq):
        seed = assembler.value(sections, "seed", int, 0)
        assembler.context |= {"esn0_db": sweep.esn0_db(link), "seed": seed}
        harq = _with_own_rvs(harq, entry.policy, code)
        policy = assembler.call(entry.factory, harq, entry.name, _CONTROLLER_KEYS)
    rtt = assembler.value(harq, "rtt", float, default=1.0)
    rtt_ms = assembler.value(harq, "rtt_ms", float)
    errors = assembler.value(harq, "feedback_errors", FeedbackErrors)
    with harq.blamed():
        controller = HarqController(link, policy, rtt, rtt_ms=rtt_ms, feedback_errors=errors)
    with sections.section("link" if "link" in sections else "channel").blamed():
        return Variant(label, controller, code)


def _orders_a_plan(entry: Entry, harq: Settings) -> bool:
    return entry.factory is plan and "file" not in harq


def _refuse_design_of_a_stored_plan(entry: Entry, harq: Settings) -> None:
    unused = [key for key in harq if key in entry.parameters and key != "file"]
    if entry.factory is plan and "file" in harq and unused:
        raise ScenarioError(
            f"{unused[0]} is for designing a plan, but this one is read from a file: give only one "
            "of the two",
            harq.key(unused[0]).line,
        )


def _typed(section: str, settings: Settings) -> Settings:
    """`settings` with its section's default type, unless it has one."""
    if type_key(section) in settings or section not in _DEFAULT_TYPES:
        return settings
    typed = settings.without()
    typed[settings.key(type_key(section))] = _DEFAULT_TYPES[section]
    return typed


def _with_own_rvs(harq: Settings, policy: Any, code: Code | None) -> Settings:
    """`harq` with the code's RV order, if early feedback's default has RVs that the code lacks."""
    if policy is not EarlyFeedback or code is None or set(USUAL_RV_ORDER) <= set(code.rv_order):
        return harq
    filled = harq.without()
    filled.setdefault(harq.key("rv_order"), list(code.rv_order))
    return filled


def _is_tdl(channel: Settings) -> bool:
    return fold_name(str(channel.get("type"))) in ("tdl", "tdlchannel")


def _placeholder(block: Settings) -> str | None:
    """The section that an entry of a list stands for, as "decoder" does."""
    name = fold_name(str(block.get("type")))
    return name if name in _PLACED_IN else None


def _sounding(link: Link, ends: SlotEnds | None) -> Block:
    """The channel between the link's pilots and its estimators: without error if it has none."""
    if ends and link.code:
        return ends.sounding(link.channel, link.code, link.conditions.bits_per_symbol)
    estimators = [b for b in find(link.rx, Block) if isinstance(b, SNREstimator | SNRError)]
    return Chain(find(link.tx, PilotInserter), link.channel, estimators)


@attrs.frozen
class _LinkBuilder:
    _assembler: Assembler
    _sections: Settings
    _policy: Policy | type[Policy]

    def link(self, code: Code | None) -> Link:
        """The lists of [link], and the standard parts for `code` where there are none."""
        lists = self._sections.section("link")
        lists.refuse_unknown(("k", *_LISTS))
        self._refuse_unused_sections(lists)
        if code is None and not {"k", "tx", "rx"} <= set(lists):
            raise ScenarioError("it needs a [code] section, or a [link] with k, tx and rx")
        self._assembler.context = self._context(code)
        parts: dict[str, Any] = {"k": self._assembler.value(lists, "k", int, code and code.k)}
        parts |= self._listed_parts(lists)
        ends = self._slot_ends(parts["channel"], needed="rx" not in lists)
        if code is not None and "tx" not in parts:
            parts["tx"] = Chain(self._standard_part("tx", code), ends.mapper if ends else [])
        parts |= {name: self._chain(lists, name) for name in ("rx", "sounding") if name in lists}
        if code is not None and "rx" not in parts:
            parts["rx"] = Chain(ends.front if ends else [], self._standard_part("rx", code))
        with lists.blamed():
            link = Link(**parts)
            if link.sounding is None and self._policy.needs_sounding:
                return attrs.evolve(link, sounding=_sounding(link, ends))
            return link

    def _listed_parts(self, lists: Settings) -> dict[str, Block]:
        """The channel, and any listed tx. Each of the two may take parameters from the other."""
        parts = {}
        if _is_tdl(self._sections.section("channel")):
            parts["channel"] = self._channel()
            self._slot_ends(parts["channel"], needed=True)
        parts |= {name: self._chain(lists, name) for name in ("tx", "channel") if name in lists}
        return parts if "channel" in parts else parts | {"channel": self._channel()}

    def _slot_ends(self, channel: Block, needed: bool) -> SlotEnds | None:
        """The slot's blocks for a channel with multipath. Listed ones get its grid too."""
        settings = self._sections.section("channel")
        if not (found := find(channel, TDLChannel)):
            return None
        if "estimation" in settings and not needed:
            line = settings.key("estimation").line
            raise ScenarioError("estimation is not used: the list link.rx decides it", line)
        self._assembler.context |= only(parameters_of(found[0]), ("grid", "antennas", "doppler_hz"))
        return SlotEnds.of(
            found[0], self._assembler.value(settings, "estimation", Estimation, "dmrs")
        )

    def other_link(self, value: Any, first: Link) -> Link:
        """A link for a policy to move to: the same payload and blocks, with another code."""
        changes, context = as_settings(value, Key("harq")), self._assembler.context
        settings = Settings(
            changes.name, changes.line, type=self._sections.section("code").get("type")
        )
        settings.update({settings.key("k"): first.k} | changes)
        try:
            self._assembler.context = {}
            # A trained predictor knows only the first code.
            builder = attrs.evolve(self, sections=self._sections.without("predictor"))
            return builder.link(self._assembler.build("code", settings))
        finally:
            self._assembler.context = context

    def _context(self, code: Code | None) -> dict[str, Any]:
        harq, context = self._sections.section("harq"), code_context(code)
        for name, declared in _SHARED_WITH_PREDICTORS.items():
            context[name] = self._assembler.value(harq, name, declared, context[name])
        return context

    def _refuse_unused_sections(self, lists: Settings) -> None:
        """A section that a list overrides would be ignored without a word."""
        if "channel" in lists and "channel" in self._sections:
            line = self._sections.key("channel").line
            raise ScenarioError("give [channel] or the list link.channel, not both", line)
        for name, side in _PLACED_IN.items():
            if name not in self._sections or side not in lists:
                continue
            if name not in map(_placeholder, self._blocks(lists, side)):
                raise ScenarioError(
                    f'[{name}] is not used: put "{name}" in the list link.{side} where it belongs',
                    self._sections.key(name).line,
                )

    def _blocks(self, lists: Settings, name: str) -> list[Settings]:
        key = lists.key(name)
        if not isinstance(lists[name], list) or not lists[name]:
            raise ScenarioError(f"{key.path} must be a list of blocks", key.line)
        return [as_settings(item, key) for item in lists[name]]

    def _chain(self, lists: Settings, name: str) -> Block:
        blocks: list[Block] = []
        for settings in self._blocks(lists, name):
            if (block := self._listed_block(settings)) is None:
                continue
            if name == "tx" and isinstance(block, Mapper):
                self._assembler.context["modulation"] = block
            blocks.append(block)
            with settings.blamed():  # connect it now, so that a misfit gets this block's line
                Chain(blocks)
        with lists.blamed():
            return blocks[0] if len(blocks) == 1 else Chain(blocks)

    def _listed_block(self, settings: Settings) -> Block | None:
        """The block for an entry of a list. The place of a "predictor" may stay empty."""
        if (section := _placeholder(settings)) is None:
            block: Block = self._assembler.build("block", settings)
            return block
        settings.refuse_unknown(["type"])
        if section == "predictor":
            return self._predictor()
        if (placed := self._section_block(section)) is None:
            raise ScenarioError(f'"{section}" in a list needs a [{section}] section', settings.line)
        return placed

    def _predictor(self) -> Block | None:
        """That of [predictor], and then any block that the policy needs in the same place."""
        given = self._section_block("predictor")
        own = self._policy.own_predictor(self._assembler.context.get("code"))
        return given >> own if given and own else given or own

    def _section_block(self, name: str) -> Block | None:
        if name in self._sections:
            settings = _typed(name, self._sections.section(name))
            settings = settings.without("estimation") if _is_tdl(settings) else settings
        elif name == "predictor" and self._policy.needs_predictor:
            settings = Settings(name, self._sections.section("harq").line, type="pretrained")
        else:
            return None
        block: Block = self._assembler.build("block", settings)
        return block

    def _channel(self) -> Block:
        """The block of [channel], followed by noise unless it adds its own."""
        block = self._section_block("channel") or AWGN()
        if isinstance(block, AWGN) or "esn0_db" in block.reads:
            return block
        with self._sections.section("channel").blamed():
            return block >> AWGN()

    def _standard_part(self, side: str, code: Code) -> Block:
        """The usual "tx" or "rx", with the mapper of [modulation] or of a listed tx."""
        context = self._assembler.context
        if side == "tx" and (mapper := self._section_block("modulation")):
            context["modulation"] = mapper
        with self._sections.section(
            "modulation" if "modulation" in self._sections else "code"
        ).blamed():
            mapper = context.get("modulation") or standard_mapper(code.bits_per_symbol)
            if side == "tx":
                return encoding_chain(code) >> mapper
            demapper = Demapper(mapper)
        decoder, predictor = self._section_block("decoder"), self._predictor()
        with self._sections.section("decoder").blamed():
            return demapper >> decoding_chain(code, decoder, predictor)
