"""Policies that size each frame's transmission from its SNR, by a table."""

from collections.abc import Iterable
from typing import Literal

import attrs
import numpy as np

from ....blocks.core.parameters import flag, instance, one_of, parameter
from ....predictors import OneShotTable, TwoShotTable
from ....predictors.conditions import Conditions
from ....predictors.lookup.table import Staircase
from ...link.link import Link
from ...link.request import Part
from ..resizing import sizable_code
from .thresholds import SEND_FIRST, STOP, ThresholdPolicy, Thresholds

Below = Literal["longest", "give-up"]
_below = one_of(("longest", "give-up"))
_NO_PROMISE = "Its lengths may miss their target: go by the simulated BLER, and not the table's"


@attrs.frozen
class TwoShot(ThresholdPolicy):
    """After a failed first round, sends as many bits as `table` has for the frame's SNR.

    The SNR is the receiver's, from the first round. Under the table's range, `below` says whether
    to send its "longest" length or to "give-up". A polar link moves to `code.extended(n)` with
    its own blocks; any later increments of its code are not used.

    The link must have the table's code, modulation and decoder. `check_decoder=False` allows
    another decoder, for which the table promises nothing.

    >>> from harqflow.analysis import two_shot_table
    >>> from harqflow.blocks import PolarCode
    >>> from harqflow.chains import HarqController, standard_link
    >>> code = PolarCode(k=20, lengths=(64,), crc="6")
    >>> table = two_shot_table(code, [-4, -2], precision=0.3)
    >>> harq = HarqController(standard_link(code), TwoShot(table))
    >>> record = harq.run(np.ones((50, 20)), esn0_db=-3, rng=np.random.default_rng(0))
    >>> set(record.coded_bits.tolist()) == {64, 64 + table.lookup(-4)}
    True
    """

    table: TwoShotTable = parameter(instance(TwoShotTable))
    below: Below = parameter(_below, default="longest")
    check_decoder: bool = parameter(flag, default=True)
    needs_combiner = True

    def check(self, link: Link) -> None:
        sizable_code(link)
        wanted, found = self.table.conditions, link.conditions
        if mismatch := wanted.code_mismatch(found):
            raise ValueError(f"TwoShot: the table was made for another code: {mismatch}")
        if self.check_decoder:
            _check_decoder(wanted, found, "TwoShot")
        self._check_sizes(link, 1, "table")

    def link_warnings(self, link: Link) -> Iterable[str]:
        return self.table.conditions.mismatch_warnings(
            link.conditions, "The table", _NO_PROMISE
        ).values()

    def _thresholds(self, link: Link, transmissions: int) -> Thresholds:
        if transmissions == 1:
            return _snr_thresholds(self.table.staircase, self.table.rv, self.below)
        return STOP if transmissions else SEND_FIRST


@attrs.frozen
class OneShot(ThresholdPolicy):
    """Sends each frame once, with as many bits as `table` has for its SNR and the link's MCS.

    The SNR comes from the link's sounding chain. Where the table has no length, `below` says
    whether to send its "longest" or to "give-up" without sending, which counts as a block error.
    `check_decoder` is as for TwoShot.

    >>> from harqflow.analysis import one_shot_table
    >>> from harqflow.blocks import AWGN, LDPCCode
    >>> from harqflow.chains import HarqController, standard_link
    >>> code = LDPCCode(k=100, rate=1 / 2)
    >>> table = one_shot_table(code, [0, 4], precision=0.5)
    >>> harq = HarqController(standard_link(code, sounding=AWGN()), OneShot(table))
    >>> record = harq.run(np.ones((2, 100)), esn0_db=[0, 4], rng=np.random.default_rng(0))
    >>> record.coded_bits.tolist() == [table.lookup(0), table.lookup(4)]
    True
    """

    table: OneShotTable = parameter(instance(OneShotTable))
    below: Below = parameter(_below, default="longest")
    check_decoder: bool = parameter(flag, default=True)
    needs_sounding = True

    def check(self, link: Link) -> None:
        if not self._staircase(link).known_lengths:
            raise ValueError("OneShot: the table has no length for this code at any SNR")
        self._check_sizes(link, 0, "table")

    def link_warnings(self, link: Link) -> Iterable[str]:
        texts = self._entry(link).mismatch_warnings(link.conditions, "The table", _NO_PROMISE)
        if link.fades and link.fades.vary and link.fades.hold_in_frame:
            texts.pop("channel", None)  # one transmission meets one SNR, if the sounding finds it
        return texts.values()

    def _thresholds(self, link: Link, transmissions: int) -> Thresholds:
        return STOP if transmissions else _snr_thresholds(self._staircase(link), 0, self.below)

    def _staircase(self, link: Link) -> Staircase:
        """The lengths for the link's code."""
        return self.table.staircase(self.table.mcs[self.table.conditions.index(self._entry(link))])

    def _entry(self, link: Link) -> Conditions:
        """The conditions of the table's MCS with the link's code, and if possible its decoder."""
        sizable_code(link)
        found, entries = link.conditions, self.table.conditions
        same_code = [entry for entry in entries if not entry.code_mismatch(found)]
        if not same_code:
            detail = f"none of its {len(entries)} is {found}"
            detail = f"{entries[0].code_mismatch(found)}" if len(entries) == 1 else detail
            raise ValueError(f"OneShot: the table was made for another code: {detail}")
        entry = min(same_code, key=lambda entry: bool(entry.decoder_mismatch(found)))
        if self.check_decoder:
            _check_decoder(entry, found, "OneShot")
        return entry


def _snr_thresholds(staircase: Staircase, rv: int, below: Below) -> Thresholds:
    """A table's lengths as messages for redundancy version `rv`. A length of 0 gives up."""
    edges, lengths = staircase.steps()
    fallback = staircase.known_lengths[-1] if below == "longest" else 0
    lengths = np.where(np.isinf(lengths), fallback, lengths)
    return edges.tolist(), [Part(rv, int(n)) if n else None for n in lengths]


def _check_decoder(wanted: Conditions, found: Conditions, owner: str) -> None:
    if mismatch := wanted.decoder_mismatch(found):
        raise ValueError(
            f"{owner}: the table was made for another decoder: {mismatch}. Build a table with "
            "this decoder, or set check_decoder to false to study the mismatch"
        )
