"""Builds a variant's link and controller from its sections."""

from collections.abc import Collection
from typing import Any

import attrs

from ...blocks import AWGN, QAM, Block, Chain, Code, Demapper, PilotInserter, SNRError, SNREstimator
from ...blocks.core.walk import find
from ...chains import HarqController, Link, Policy, StopAndWait, standard_link
from ..campaign.engine import Variant
from .assembler import Assembler
from .builtin import code_context
from .catalog import Kind
from .settings import Key, ScenarioError, Settings, as_settings, fold_name, type_key

_LISTS = ("tx", "channel", "rx", "sounding")
_PLACED_IN_RX = ("decoder", "predictor")
_CONTROLLER_KEYS = ("policy", "rtt")
_SHARED_WITH_PREDICTORS = {"rv_order": tuple[int, ...], "other_orders": tuple[tuple[int, ...], ...]}
_KINDS: dict[str, Kind] = {"code": "code", "harq": "policy"}
_DEFAULT_TYPES = {"channel": "awgn", "harq": "stop-and-wait", "predictor": "trained"}


def keys_of(assembler: Assembler, section: str, settings: Settings) -> Collection[str]:
    """The parameters of the type that the settings of `section` name, if they name one."""
    settings = _typed(section, settings)
    if type_key(section) not in settings or _placeholder(settings):
        return ()
    return assembler.entry(_KINDS.get(section, "block"), settings, type_key(section)).parameters


def build_variant(
    assembler: Assembler, label: str, sections: Settings, with_policy: bool
) -> Variant:
    """The variant that `sections` describe; unless `with_policy`, it sends only once."""
    harq = _typed("harq", sections.section("harq"))
    entry = assembler.entry("policy", harq, "policy")
    harq.refuse_unknown([*entry.parameters, *_CONTROLLER_KEYS])
    builder = _LinkBuilder(assembler, sections, entry.policy)
    assembler.context = {}
    code = assembler.build("code", sections.section("code")) if "code" in sections else None
    link = builder.link(code)
    assembler.teach(Link, lambda value, _: builder.other_link(value, link))
    policy: Policy = StopAndWait((0,))
    if with_policy:
        policy = assembler.call(entry.factory, harq, entry.name, _CONTROLLER_KEYS)
    rtt = assembler.value(harq, "rtt", float, default=1.0)
    with harq.blamed():
        controller = HarqController(link, policy, rtt)
    with sections.section("link" if "link" in sections else "channel").blamed():
        return Variant(label, controller, code)


def _typed(section: str, settings: Settings) -> Settings:
    """`settings` with its section's default type, unless it has one."""
    if type_key(section) in settings or section not in _DEFAULT_TYPES:
        return settings
    typed = settings.without()
    typed[settings.key(type_key(section))] = _DEFAULT_TYPES[section]
    return typed


def _placeholder(block: Settings) -> str | None:
    """The section that an entry of a list stands for, as "decoder" does."""
    name = fold_name(str(block.get("type")))
    return name if name in _PLACED_IN_RX else None


def _sounding(tx: Block, channel: Block, rx: Block) -> Block:
    """The channel between the link's pilots and its estimators: exact if it has none."""
    pilots = find(tx, PilotInserter)
    estimators = [block for block in find(rx, Block) if isinstance(block, SNREstimator | SNRError)]
    return Chain(pilots, channel, estimators)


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
        parts |= {name: self._chain(lists, name) for name in _LISTS if name in lists}
        if "channel" not in parts:
            parts["channel"] = self._channel()
        if code is not None and not {"tx", "rx"} <= set(parts):
            parts = self._standard_parts(code, needs_rx="rx" not in parts) | parts
        with lists.blamed():
            if "sounding" not in parts and self._policy.needs_sounding:
                parts["sounding"] = _sounding(parts["tx"], parts["channel"], parts["rx"])
            return Link(**parts)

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
        if "rx" not in lists:
            return
        placed = {_placeholder(block) for block in self._blocks(lists, "rx")}
        for name in _PLACED_IN_RX:
            if name in self._sections and name not in placed:
                raise ScenarioError(
                    f'[{name}] is not used: put "{name}" in the list link.rx where it belongs',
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
            if name == "tx" and isinstance(block, QAM):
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
        if (placed := self._section_block(section)) is None and section != "predictor":
            raise ScenarioError(f'"{section}" in a list needs a [{section}] section', settings.line)
        return placed

    def _section_block(self, name: str) -> Block | None:
        if name in self._sections:
            settings = _typed(name, self._sections.section(name))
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

    def _standard_parts(self, code: Code, needs_rx: bool) -> dict[str, Any]:
        decoder, predictor = (self._section_block(n) if needs_rx else None for n in _PLACED_IN_RX)
        with self._sections.section("decoder").blamed():
            link = standard_link(code, decoder, predictor)
        demapper = Demapper(self._assembler.context["modulation"])  # that of a listed tx
        return {"tx": link.tx, "rx": demapper >> Chain(link.rx)[1:]}
