"""Builds a variant's link: by `standard_link` or `ofdm_link`, with any lists of [link] in it."""

from typing import Any

import attrs

from ....blocks import AWGN, Block, Chain, Code, PilotInserter, SNRError, SNREstimator, TDLChannel
from ....blocks.core.introspection import parameters_of
from ....blocks.core.tags import only
from ....blocks.core.walk import find
from ....blocks.modem.mapper import Mapper
from ....chains import Link, Policy, decoding_chain, ofdm_link, standard_link
from ....chains.link.ofdm import slot_sounding
from .assembler import Assembler
from .builtin import FROM_THE_CHANNEL, code_context
from .catalog import signature_parameters
from .settings import Key, ScenarioError, Settings, as_settings, fold_name

_LISTS = ("tx", "channel", "rx", "sounding")
_PLACED_IN = {"modulation": "tx", "decoder": "rx", "predictor": "rx"}
"""The list in which a section's name, such as "decoder", stands for that section's block."""
_SHARED_WITH_PREDICTORS = {"rv_order": tuple[int, ...], "other_orders": tuple[tuple[int, ...], ...]}
"""The keys of [harq] that a predictor is built for too, with their types."""
_OFDM_OPTIONS = {
    key: parameter.annotation
    for key, parameter in signature_parameters(ofdm_link).items()
    if parameter.kind is parameter.KEYWORD_ONLY and key not in (*_LISTS, *_PLACED_IN)
}
"""The types of the keywords of `ofdm_link` that have no section or list. They go in [channel]."""


def link_options(assembler: Assembler, channel: Settings) -> dict[str, Any]:
    """The keys of [channel] that are for the link and not for the block, with their types."""
    return _OFDM_OPTIONS if _is_tdl(assembler, channel) else {}


def _is_tdl(assembler: Assembler, channel: Settings) -> bool:
    return assembler.entry("block", channel.typed("channel")).makes is TDLChannel


def placeholder(block: Settings) -> str | None:
    """The section that an entry of a list stands for, as "decoder" does."""
    name = fold_name(str(block.get("type")))
    return name if name in _PLACED_IN else None


@attrs.frozen
class LinkBuilder:
    """Builds the link that a variant's `sections` describe, with what `policy` needs of it.

    It fills the assembler's context as it goes, so that later blocks can take the code, the
    modulation and the grid from earlier ones.
    """

    _assembler: Assembler
    _sections: Settings
    _policy: Policy | type[Policy]

    def link(self, code: Code | None) -> Link:
        """The lists of [link], and the standard ones for `code` where there are none."""
        lists = self._sections.section("link")
        lists.refuse_unknown(("k", *_LISTS))
        self._refuse_unused_sections(lists)
        if code is None and not {"k", "tx", "rx"} <= set(lists):
            raise ScenarioError("it needs a [code] section, or a [link] with k, tx and rx")
        self._assembler.context = self._context(code)
        k = self._assembler.value(lists, "k", int, code and code.k)
        given = self._given_blocks(lists)
        if code is not None and not {"tx", "rx"} <= set(given):
            standard = self._standard_link(code, given)
            given = only(parameters_of(standard), _LISTS) | only(given, ["sounding"])
        with lists.locating_errors():
            link = Link(k, **given)
            if link.sounding is None and self._policy.needs_sounding:
                return attrs.evolve(link, sounding=_sounding(link))
            return link

    def other_link(self, value: Any, first: Link) -> Link:
        """A link for a policy to move to: the same payload and blocks, with another code."""
        changes, context = as_settings(value, Key("harq")), self._assembler.context
        code_type = self._sections.section("code").get("type")
        settings = Settings(changes.name, changes.line, type=code_type, k=first.k)
        settings.update(changes)
        try:
            self._assembler.context = {}
            # A trained predictor knows only the first code.
            builder = attrs.evolve(self, sections=self._sections.without("predictor"))
            return builder.link(self._assembler.build("code", settings))
        finally:
            self._assembler.context = context

    def _standard_link(self, code: Code, given: dict[str, Any]) -> Link:
        """`ofdm_link` if the channel has multipath, or else `standard_link`, around `given`."""
        arguments = only(given, ("tx", "channel", "rx"))
        arguments["modulation"] = self._assembler.context.get("modulation")
        if "rx" not in given:
            decoding = {"decoder": self._section_block("decoder"), "predictor": self._predictor()}
            # Connect these two on their own first, so that an error in them gets their line.
            with self._first_section("decoder", "predictor").locating_errors():
                decoding_chain(code, **decoding)
            arguments |= decoding
        channel = self._sections.section("channel")
        # An error goes to the line of a key that it names, or else to the start of this section.
        places = self._first_section("link", "modulation", "code").without()
        places[Key("modulation", line=self._first_section("modulation", "code").line)] = None
        for key, declared in self._link_options().items():
            if key in channel:
                arguments[key] = self._assembler.value(channel, key, declared)
                places[channel.key(key)] = None
        with places.locating_errors():
            if not (fading := find(given["channel"], TDLChannel)):
                return standard_link(code, **arguments)
            if _is_tdl(self._assembler, channel):  # `ofdm_link` builds the rest around it
                del arguments["channel"]
            sounds = self._policy.needs_sounding and "sounding" not in given
            return ofdm_link(code, fading[0], sounding=sounds, **arguments)

    def _first_section(self, *names: str) -> Settings:
        """The first of these sections that the file has; empty settings if it has none."""
        return self._sections.section(next((n for n in names if n in self._sections), names[0]))

    def _given_blocks(self, lists: Settings) -> dict[str, Any]:
        """The channel and each list, in an order that lets each take parameters from the others."""
        given = {}
        if _is_tdl(self._assembler, self._sections.section("channel")):  # tx may need its grid
            given["channel"] = self._channel()
            self._share_grid(given["channel"])
        given |= {name: self._chain(lists, name) for name in ("tx", "channel") if name in lists}
        if "channel" not in given:
            given["channel"] = self._channel()
        self._share_grid(given["channel"])
        if "tx" not in given and (mapper := self._section_block("modulation")):
            self._assembler.context["modulation"] = mapper
        given |= {name: self._chain(lists, name) for name in ("rx", "sounding") if name in lists}
        return given

    def _share_grid(self, channel: Block) -> None:
        """Let later blocks take the grid, antennas and Doppler of any multipath in `channel`."""
        for fading in find(channel, TDLChannel)[:1]:
            self._assembler.context |= only(parameters_of(fading), FROM_THE_CHANNEL)

    def _link_options(self) -> dict[str, Any]:
        return link_options(self._assembler, self._sections.section("channel"))

    def _context(self, code: Code | None) -> dict[str, Any]:
        harq, context = self._sections.section("harq"), code_context(code)
        for name, declared in _SHARED_WITH_PREDICTORS.items():
            context[name] = self._assembler.value(harq, name, declared, context[name])
        return context

    def _refuse_unused_sections(self, lists: Settings) -> None:
        """A section or a key that a list overrides would be ignored without a word."""
        if "channel" in lists and "channel" in self._sections:
            line = self._sections.key("channel").line
            raise ScenarioError("give [channel] or the list link.channel, not both", line)
        channel = self._sections.section("channel")
        for key in map(channel.key, self._link_options()):
            if key in channel and "rx" in lists:
                raise ScenarioError(f"{key} is not used: the list link.rx decides it", key.line)
        for name, side in _PLACED_IN.items():
            if name not in self._sections or side not in lists:
                continue
            if name not in map(placeholder, _entries(lists, side)):
                raise ScenarioError(
                    f'[{name}] is not used: put "{name}" in the list link.{side} where it belongs',
                    self._sections.key(name).line,
                )

    def _chain(self, lists: Settings, name: str) -> Block:
        blocks: list[Block] = []
        for settings in _entries(lists, name):
            if (block := self._listed_block(settings)) is None:
                continue
            if name == "tx" and isinstance(block, Mapper):
                self._assembler.context["modulation"] = block
            blocks.append(block)
            with settings.locating_errors():  # connect it now, so that an error gets this line
                Chain(blocks)
        with lists.locating_errors():
            return blocks[0] if len(blocks) == 1 else Chain(blocks)

    def _listed_block(self, settings: Settings) -> Block | None:
        """The block for an entry of a list. The place of a "predictor" may stay empty."""
        if (section := placeholder(settings)) is None:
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
        if given is None and self._policy.needs_predictor:
            line = self._sections.section("harq").line
            given = self._assembler.build("block", Settings("predictor", line, type="pretrained"))
        own = self._policy.own_predictor(self._assembler.context.get("code"))
        with self._sections.section("predictor").locating_errors():
            return given >> own if given and own else given or own

    def _section_block(self, name: str) -> Block | None:
        if name not in self._sections:
            return None
        block: Block = self._assembler.build("block", self._sections.section(name).typed(name))
        return block

    def _channel(self) -> Block:
        """The block of [channel], followed by noise unless it adds its own."""
        settings = self._sections.section("channel").typed("channel")
        block: Block = self._assembler.build("block", settings, self._link_options())
        if isinstance(block, AWGN) or "esn0_db" in block.reads:
            return block
        with settings.locating_errors():
            return block >> AWGN()


def _entries(lists: Settings, name: str) -> list[Settings]:
    key = lists.key(name)
    if not isinstance(lists[name], list) or not lists[name]:
        raise ScenarioError(f"{key.path} must be a list of blocks", key.line)
    return [as_settings(item, key) for item in lists[name]]


def _sounding(link: Link) -> Block:
    """The link's channel between its pilots and its estimators. With none, the SNR is exact."""
    if link.code and (fading := find(link.channel, TDLChannel)):
        return slot_sounding(link, fading[0])
    estimators = [b for b in find(link.rx, Block) if isinstance(b, SNREstimator | SNRError)]
    return Chain(find(link.tx, PilotInserter), link.channel, estimators)
