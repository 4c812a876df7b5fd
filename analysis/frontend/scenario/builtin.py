"""What harqflow itself offers to scenario files."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from .... import blocks
from ....blocks import (
    CRC,
    Block,
    Chain,
    Code,
    CustomLDPCCode,
    Decoder,
    LDPCCode,
    Map,
    NRPolarCode,
    PolarCode,
    ResourceGrid,
    TDLChannel,
)
from ....blocks.coding.code import USUAL_RV_ORDER
from ....blocks.modem.qam import BITS_PER_SYMBOL, standard_mapper
from ....chains import Arrivals, EarlyFeedback, OneShot, OuterLoop, Policy, StopAndWait, TwoShot
from ....predictors import FeaturePredictor, InformationMeter, load_predictor
from ....predictors.predictor import Predictor
from ...studies.plans.adaptive.plan import AdaptivePlan
from ...studies.plans.order import PlanOrder
from ...studies.plans.plan import load_plan
from .catalog import Entry, entry_for, signature_parameters, with_keys_of
from .settings import ScenarioError, Settings
from .values import Decibels

FROM_THE_CHANNEL = ("grid", "antennas", "doppler_hz")
"""The parameters that a TDLChannel gives to other blocks, where a file leaves them out."""

_PYTHON_ONLY = (Block, Chain, Decoder, Map)
"""These take Python code, which a file cannot give."""
_ALIASES = {
    "SPADecoder": ("spa",),
    "MinSumDecoder": ("min-sum",),
    "SCLDecoder": ("scl",),
    "RayleighFading": ("rayleigh",),
    "RicianFading": ("rician",),
}


def built_in_entries() -> list[Entry]:
    """Each exported block that data alone can describe, and everything of the other kinds."""
    exported = {name: getattr(blocks, name) for name in blocks.__all__}
    return [
        Entry("ldpc", "code", ldpc, ("LDPCCode",)),
        Entry("polar", "code", polar, ("PolarCode",)),
        Entry("nr-polar", "code", NRPolarCode, ("NRPolarCode",)),
        Entry("custom-ldpc", "code", custom_ldpc, ("CustomLDPCCode",)),
        *(
            Entry(name, "block", cls, _ALIASES.get(name, ()))
            for name, cls in exported.items()
            if inspect.isclass(cls) and issubclass(cls, Block) and cls not in _PYTHON_ONLY
            if entry_for(name, cls, "")
        ),
        Entry("tdl", "block", tdl),
        Entry("trained", "block", trained),
        Entry("pretrained", "block", pretrained),
        Entry("InformationMeter", "block", information_meter),
        Entry("stop-and-wait", "policy", stop_and_wait),
        Entry("early-feedback", "policy", EarlyFeedback, prepare=_with_rvs_of_the_code),
        Entry("two-shot", "policy", TwoShot),
        Entry("one-shot", "policy", OneShot),
        Entry("plan", "policy", plan, prepare=_stored_or_designed, makes=PlanOrder),
        Entry("outer-loop", "adaptation", OuterLoop),
        Entry("none", "adaptation", no_adaptation),
        Entry("arrivals", "traffic", Arrivals),
        Entry("full-buffer", "traffic", full_buffer),
    ]


def code_context(code: Code | None) -> dict[str, Any]:
    """The values that `code` gives to required parameters which a file leaves out."""
    orders = {"rv_order": code.rv_order if code else (0,), "other_orders": ()}
    if code is None:
        return orders
    modem: dict[str, Any] = {"bits_per_symbol": code.bits_per_symbol}
    if code.bits_per_symbol in BITS_PER_SYMBOL:
        modem["modulation"] = standard_mapper(code.bits_per_symbol)
    return {"code": code, "crc": code.crc, **modem, **orders}


@with_keys_of(LDPCCode, LDPCCode.from_mcs, optional=True)
def ldpc(**keys: Any) -> LDPCCode:
    """An NR transport block, from k with rate or n, or from mcs, prbs and res_per_prb."""
    factory: Callable[..., LDPCCode] = LDPCCode if "k" in keys else LDPCCode.from_mcs
    try:
        inspect.signature(factory).bind(**keys)
    except TypeError:
        raise ValueError(
            "an LDPC code needs either k with rate or n, or else mcs, prbs and res_per_prb, "
            "which fix the sizes and the modulation"
        ) from None
    return factory(**keys)


@with_keys_of(PolarCode)
def polar(reliability: tuple[int, ...] | Path | None = None, **keys: Any) -> PolarCode:
    """A CRC-aided polar code sent in increments of `lengths` bits; the tag `rv` picks one.

    Inputs are ranked by the NR sequence or by Gaussian approximation at `design_esn0_db`, or else
    by `reliability`: a list of the inputs, least reliable first, or the name of a file of them.
    """
    if isinstance(reliability, str):  # the name of a file that exists arrives as a Path
        raise ValueError(f"reliability names {reliability!r:.200}, but there is no such file")
    if isinstance(reliability, Path):
        reliability = PolarCode.read_reliability(reliability)
    return PolarCode(**keys, reliability=reliability)


def custom_ldpc(
    file: Path | None = None,
    transposed: bool | None = None,
    shifts: list[list[int]] | None = None,
    lifting_size: int | None = None,
    crc: str | CRC = "none",
    n: int | None = None,
    bits_per_symbol: int | None = None,
    punctured: tuple[int, ...] | None = None,
    *,
    variable: str | None = None,
) -> CustomLDPCCode:
    """Your own LDPC code, from a matrix file, or from a base matrix's shifts and lifting_size."""
    options: dict[str, Any] = {"crc": crc, "n": n, "bits_per_symbol": bits_per_symbol}
    if punctured is not None:  # or else a file's own punctured columns hold
        options["punctured"] = punctured
    if file is not None and shifts is None:
        return CustomLDPCCode.from_file(
            file, lifting_size=lifting_size, variable=variable, transposed=transposed, **options
        )
    for_a_file = any(value is not None for value in (file, transposed, variable))
    if for_a_file or shifts is None or lifting_size is None:
        raise ValueError("a custom LDPC code needs either file, or else shifts and lifting_size")
    return CustomLDPCCode.from_base_matrix(shifts, lifting_size, **options)


@with_keys_of(TDLChannel, ResourceGrid, without="grid")
def tdl(profile: str | list[list[float]], **keys: Any) -> TDLChannel:
    """A TDLChannel with its ResourceGrid. As [channel], it brings the slot's blocks with it."""
    grid_keys = {key: keys.pop(key) for key in signature_parameters(ResourceGrid) if key in keys}
    return TDLChannel(ResourceGrid(**grid_keys), cast(Any, profile), **keys)


def trained(file: Path) -> Predictor:
    """The predictor in a model file from `harqflow train`."""
    return load_predictor(file)


def pretrained(
    code: LDPCCode, rv_order: tuple[int, ...], other_orders: tuple[tuple[int, ...], ...]
) -> Predictor:
    """The predictor for all MCSs and sizes that ships with harqflow."""
    return FeaturePredictor.pretrained(code, rv_order, other_orders)


def information_meter(code: Code) -> Block:
    """Measures the information in the soft buffer, for a feedback plan."""
    return InformationMeter(code.code_blocks)


def no_adaptation() -> None:
    """The MCS stays that of [code]."""


def full_buffer() -> None:
    """The sender always has data."""


def stop_and_wait(
    rv_order: tuple[int, ...],
    code_block_groups: int | None = None,
    sizes: tuple[float, ...] | None = None,
    repetitions: int = 1,
) -> StopAndWait:
    """Sends the next RV after each failed decode; by default, all that the code has."""
    return StopAndWait(
        rv_order, code_block_groups=code_block_groups, sizes=sizes, repetitions=repetitions
    )


def plan(
    esn0_db: Decibels,
    seed: int,
    file: Path | None = None,
    target_bler: float = 0.01,
    max_transmissions: int = 2,
    feedback_bits: int = 4,
    frames: int | None = None,
    max_length: int | None = None,
    max_mean_transmissions: float | None = None,
) -> Policy | AdaptivePlan:
    """A few bits of feedback say how much more to send: the plan in a file, or else a new one.

    Without `file`, the plan is designed when the scenario runs, as by `design_feedback`. Its
    `esn0_db` and `seed` are the scenario's unless they are given.
    """
    if file is not None:
        stored = load_plan(file)
        return stored if isinstance(stored, AdaptivePlan) else stored.policy
    return PlanOrder(
        esn0_db=(min(esn0_db), max(esn0_db)) if esn0_db else (),
        target_bler=target_bler,
        max_transmissions=max_transmissions,
        feedback_bits=feedback_bits,
        seed=seed,
        frames=frames,
        max_length=max_length,
        max_mean_transmissions=max_mean_transmissions,
    )


def _stored_or_designed(harq: Settings, code: Code | None) -> Settings:
    """Refuse the keys for designing a plan beside its `file`, as they would have no effect."""
    unused = [key for key in harq if key in signature_parameters(plan) and key != "file"]
    if "file" in harq and unused:
        raise ScenarioError(
            f"{unused[0]} is for designing a plan, but this one is read from a file: give only one "
            "of the two",
            harq.key(unused[0]).line,
        )
    return harq


def _with_rvs_of_the_code(harq: Settings, code: Code | None) -> Settings:
    """`harq` with the code's RV order, if early feedback's default has RVs that the code lacks."""
    if code is None or set(USUAL_RV_ORDER) <= set(code.rv_order):
        return harq
    return harq.with_default("rv_order", list(code.rv_order))
