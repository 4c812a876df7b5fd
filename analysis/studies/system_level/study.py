"""Simulates the curves of an MCS table, as one campaign with a variant for each curve."""

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ....blocks import Block, LDPCCode, MinSumDecoder
from ....blocks.coding.code import USUAL_RV_ORDER
from ....blocks.core.parameters import Check, number, sequence, whole
from ....blocks.core.ports import Array
from ....blocks.utils.files import FilePath
from ....chains import Feedback, HarqController, StopAndWait, standard_link
from ...engine.campaign.folder import STATE_NAME
from ...engine.campaign.runner import Scenario, Variant
from ...results.results import Results
from .curve import McsCurve
from .curve_set import BlerCurves
from .mcs_codes import MAX_SIZE, MIN_SIZE, mcs_code, mcs_count
from .waterfall import WaterfallSweep

CSV_NAME, SIONNA_NAME, CAMPAIGN_NAME = "bler.csv", "sionna-round{}.json", "campaign"
_MAX_SIZES, _MAX_ROUNDS, _MAX_CURVES = 500, 64, 10_000


def bler_curves(
    mcs_table: int = 1,
    sizes: int | Sequence[int] = (500, 2000),
    *,
    mcs: int | Sequence[int] | None = None,
    rv_order: Sequence[int] = USUAL_RV_ORDER,
    decoder: Callable[[LDPCCode], Block] = MinSumDecoder,
    min_bler: float = 0.01,
    min_errors: int = 100,
    step_db: float = 0.2,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    out: FilePath | None = None,
    progress: bool | None = None,
) -> BlerCurves:
    """Simulate BLER against Es/N0 on AWGN for each MCS and size, after each HARQ round.

    It finds the SNRs of each curve's waterfall, so none are given.

    Parameters
    ----------
    mcs_table
        N of table 5.1.3.1-N in TS 38.214, from 1 to 4.
    sizes
        Payload bits of a transport block, without its CRC, each from 24 to 8,424. There may be
        500 sizes, and 10,000 curves in all.
    mcs
        The MCS indices to simulate; by default all of the table's.
    rv_order
        The redundancy version of each round.
    decoder
        Makes the decoder for a code, as `SPADecoder` does.
    min_bler
        A curve ends with its first point below this BLER, which is at most 0.1.
    min_errors
        Block errors to count at each point, except at a curve's last.
    step_db
        The distance between points in dB, a multiple of 0.01.
    seed, workers, client, progress
        As for `simulate`. The counts depend on `seed`, and on none of the others.
    out
        A folder for progress, bler.csv and each round's file for Sionna. The same call resumes
        the work in it, and a call with more curves or a lower `min_bler` extends it.

    >>> curves = bler_curves(1, [200], mcs=[5], rv_order=(0, 2), min_errors=20, step_db=0.5)
    >>> [round(curve.results.snr_at(0.1).snr_db) for curve in curves.curves]
    [0, -3]
    """
    mcs_table = whole(1, 4)("bler_curves: mcs_table", mcs_table)
    rv_order = sequence(whole(0, 3))("bler_curves: rv_order", rv_order)
    seed = whole(0)("bler_curves: seed", seed)
    sweep = _sweep(min_bler, min_errors, step_db)
    if not callable(decoder) or isinstance(decoder, Block):
        raise TypeError(
            "bler_curves: decoder must make a decoder from a code, as the class SPADecoder or "
            f"`lambda code: SPADecoder(code, 20)` does, got {decoder!r}"
        )
    indices, payloads = _indices_and_sizes(mcs_table, mcs, sizes)
    _refuse_too_many_curves(len(indices), len(payloads), len(rv_order))
    codes = [(index, mcs_code(mcs_table, index, k)) for index in indices for k in payloads]
    rounds = range(1, len(rv_order) + 1)
    cases = [(index, code, count) for index, code in codes for count in rounds]
    variants = [_variant(index, code, decoder, rv_order[:count]) for index, code, count in cases]

    scenario = Scenario(tuple(variants), sweep, seed, f"BLER curves of MCS table {mcs_table}")
    campaign = None if out is None else _campaign_folder(Path(out), rounds)
    results = scenario.run(workers=workers, client=client, out=campaign, progress=progress)

    checked = _with_ends_checked(results, sweep.min_bler)
    curves = tuple(McsCurve(*case, each) for case, each in zip(cases, checked, strict=True))
    name = _decoder_text(curves[0].code, decoder)
    found = BlerCurves(curves, mcs_table, rv_order, name, sweep.min_bler, sweep.step_db, seed)
    if out is not None:
        found.save_csv(Path(out, CSV_NAME))
        for count in rounds:
            found.save_sionna(Path(out, SIONNA_NAME.format(count)), count)
    return found


def _sweep(min_bler: Any, min_errors: Any, step_db: Any) -> WaterfallSweep:
    step = number(0.01, 2)("bler_curves: step_db", step_db)
    if not math.isclose(step, round(step, 2), rel_tol=1e-6):
        raise ValueError(f"bler_curves: step_db must be a multiple of 0.01, got {step_db}")
    return WaterfallSweep.down_to(
        number(1e-8, 0.1)("bler_curves: min_bler", min_bler),
        whole(10, 10**6)("bler_curves: min_errors", min_errors),
        round(step, 2),
    )


def _indices_and_sizes(mcs_table: int, mcs: Any, sizes: Any) -> tuple[list[int], list[int]]:
    count = mcs_count(mcs_table)
    chosen = range(count) if mcs is None else mcs
    indices = _ascending(f"bler_curves: mcs of table {mcs_table}", chosen, whole(0, count - 1))
    return indices, _ascending("bler_curves: sizes", sizes, whole(MIN_SIZE, MAX_SIZE))


def _refuse_too_many_curves(indices: int, sizes: int, rounds: int) -> None:
    """The links of all curves are built before the first is run."""
    for name, count, limit in ("sizes", sizes, _MAX_SIZES), ("rv_order", rounds, _MAX_ROUNDS):
        if count > limit:
            raise ValueError(f"bler_curves: {name} has {count:,} values; the limit is {limit}")
    if (curves := indices * sizes * rounds) > _MAX_CURVES:
        raise ValueError(
            f"bler_curves: mcs, sizes and rv_order give {indices} x {sizes} x {rounds} = "
            f"{curves:,} curves; the limit is {_MAX_CURVES:,}"
        )


def _ascending(label: str, values: Any, check: Check) -> list[int]:
    if np.isscalar(values):
        return [check(label, values)]
    return sorted(set(sequence(check)(label, values)))


@attrs.frozen(repr=False)
class _UpToRound(StopAndWait):
    """Stop-and-wait that saves time by skipping decodes below the Shannon limit.

    A frame is below it while symbols * log2(1 + Es/N0) < k. The last round is always decoded.
    """

    def decode(self, feedback: Feedback) -> bool | Array:
        code = feedback.link.code
        if code is None or feedback.round == len(self.rv_order):
            return True
        symbols = feedback.round * code.n / code.bits_per_symbol
        is_possible: Array = symbols * np.log2(1 + 10 ** (feedback.esn0_db / 10)) >= code.k
        return is_possible


def _variant(
    mcs: int, code: LDPCCode, decoder: Callable[[LDPCCode], Block], rvs: tuple[int, ...]
) -> Variant:
    """One curve. It gives up after `rvs`, so that the stopping rule counts that round's errors."""
    controller = HarqController(standard_link(code, decoder(code)), _UpToRound(rvs))
    return Variant(f"MCS {mcs}, k = {code.k}, round {len(rvs)}", controller, code)


def _campaign_folder(out: Path, rounds: range) -> Path:
    """Where progress is kept, once it is clear that the exports will overwrite nobody's files."""
    campaign = out / CAMPAIGN_NAME
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"{out} is a file, but the curves need a folder")
    for name in (CSV_NAME, *map(SIONNA_NAME.format, rounds)):
        if (out / name).exists() and not (campaign / STATE_NAME).exists():
            raise FileExistsError(
                f"{out} has a {name}, but no progress to resume. Nothing was changed; use "
                "another folder"
            )
    return campaign


def _with_ends_checked(all_results: list[Results], min_bler: float) -> list[Results]:
    """The results, with a warning on each that has an error floor or never decodes."""
    checked = []
    for results in all_results:
        if (last := results.points[-1]).bler >= min_bler:
            text = f"the BLER is still {last.bler:.2g} at {last.esn0_db:g} dB, where the curve ends"
            warnings.warn(f"{results.label}: {text}", stacklevel=3)
            results = attrs.evolve(results, warnings=(*results.warnings, text))
        checked.append(results)
    return checked


def _decoder_text(code: LDPCCode, decoder: Callable[[LDPCCode], Block]) -> str:
    return repr(decoder(code)).replace(repr(code), "code").replace("code=code", "code")
