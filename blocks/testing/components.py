"""Checks for a code, a decoder and a predictor of your own, beyond the contract of a block."""

import json
import pickle
from typing import Any

import cloudpickle
import numpy as np

from ..coding.code import Code, code_of
from ..coding.crc import CRCAttach
from ..coding.rate_matching import RateMatcher, RateRecover
from ..coding.segmentation import Segmenter
from ..core.block import Block
from ..core.parameters import instance, whole
from ..core.ports import Array
from ..core.tags import only
from ..harq.prediction import PREDICTION_TAGS, class_probabilities
from . import strategies
from .contract import check_block
from .inputs import FIRST_ROUND

_FRAMES = 8
_CLEAN_LLR = 8.0


def check_code(code: Code, *, examples: int = 10) -> None:
    """Raise an AssertionError that names the fault, unless `code` can serve in any link.

    Its `parameters` are JSON and survive pickling. Its encoder keeps the contract of a block, on
    `examples` batches, and its decoder passes `check_decoder`. Each RV sends bits of the codeword,
    and without noise all RVs together decode.

    >>> from harqflow.blocks import PolarCode
    >>> check_code(PolarCode(k=20, lengths=(64,)), examples=1)
    """
    name = type(instance(Code)("check_code: code", code)).__name__
    try:
        stored = json.dumps(code.parameters(), allow_nan=False)
        twin = pickle.loads(cloudpickle.dumps(code))
        messages, codewords = _clean_frames(code)
        llrs = sum(
            RateRecover(code)(_as_llrs(RateMatcher(code)(codewords, rv=rv)), rv=rv)
            for rv in code.rv_order
        )
    except (TypeError, ValueError) as error:
        raise AssertionError(f"{name} cannot be stored or sent: {error}") from error
    _require(json.dumps(twin.parameters()) == stored, f"{name} has other parameters once pickled")
    _check_other_length(code)
    check_block(code.encoder(), examples=examples)
    _check_decoding(code.decoder(), code, examples)
    _require(
        np.array_equal(code.decoder()(llrs), messages),
        f"{name} does not decode from its RVs {code.rv_order} without noise: see sent_positions",
    )


def _check_other_length(code: Code) -> None:
    """Tables and plans send other lengths than the code's own, unless it refuses them."""
    rv = code.rv_order[0]
    try:
        n = code.transmission_length(rv, code.n + code.bits_per_symbol)
    except ValueError:
        return
    count = len(code.sent_positions(rv, n))
    _require(count == n, f"{type(code).__name__}.sent_positions gives {count} bits for n = {n}")


def check_decoder(decoder: Block, *, examples: int = 10) -> None:
    """Raise an AssertionError that names the fault, unless `decoder` decodes its `code` to bits.

    It keeps the contract of a block on `examples` batches, extreme LLRs included. It decodes clean
    codewords, with finite and infinite LLRs, and does not call a frame valid without evidence.

    >>> from harqflow.blocks import PolarCode, SCLDecoder
    >>> check_decoder(SCLDecoder(PolarCode(k=20, lengths=(64,))), examples=1)
    """
    if (code := code_of(instance(Block)("check_decoder: decoder", decoder))) is None:
        raise TypeError(f"check_decoder: {decoder.name} must keep its code as `code`")
    _check_decoding(decoder, code, examples)


def check_predictor(
    predictor: Block, code: Code, *, rvs: int | None = None, examples: int = 10
) -> None:
    """Raise an AssertionError that names the fault, unless EarlyFeedback can act on `predictor`.

    On the soft buffers of `code`, it keeps the contract of a block for `examples` batches, passes
    the LLRs on unchanged, and predicts a class for an order of `rvs` RVs, by default the code's.
    It does not ask for more RVs for a strong frame than for a weak one.

    >>> from harqflow.blocks import LDPCCode
    >>> from harqflow.predictors import FeaturePredictor
    >>> code = LDPCCode(k=40, rate=1 / 3)
    >>> check_predictor(FeaturePredictor.pretrained(code), code, examples=1)
    """
    name = instance(Block)("check_predictor: predictor", predictor).name
    order = instance(Code)("check_predictor: code", code).rv_order
    classes = 1 + (len(order) if rvs is None else whole(1)("check_predictor: rvs", rvs))
    sets_any = not set(PREDICTION_TAGS).isdisjoint(predictor.writes)
    _require(sets_any, f"{name} lists neither class_probabilities nor rvs_needed in writes")
    check_block(
        predictor, inputs=strategies.llrs(RateRecover(code).output.length), examples=examples
    )
    signs = _as_llrs(RateMatcher(code)(_clean_frames(code)[1])) / _CLEAN_LLR
    rng, expected = np.random.default_rng(0), []
    for noise_var in 100.0, 0.05:
        llrs = RateRecover(code)(rng.normal(2 * signs / noise_var, 2 / np.sqrt(noise_var)))
        known = FIRST_ROUND | {"rv": order[0], "noise_var": noise_var, "gain": 1.0, "rng": rng}
        out = predictor.process(llrs, **only(known, predictor.reads))
        _require(np.array_equal(out.data, llrs), f"{name} changes the LLRs that it passes on")
        try:
            expected.append(class_probabilities(out.tags, _FRAMES, classes, name) @ range(classes))
        except ValueError as error:
            raise AssertionError(str(error)) from error
    weak, strong = np.mean(expected, axis=1)
    _require(strong <= weak, f"{name} asks for more RVs for strong frames than for weak ones")


def _check_decoding(decoder: Block, code: Code, examples: int) -> None:
    messages, codewords = _clean_frames(code)
    _require(
        np.array_equal(decoder(_as_llrs(codewords)), messages),
        f"{decoder.name} does not give the message of a clean codeword. A positive LLR means 0",
    )
    check_block(
        decoder, inputs=strategies.llrs(codewords.shape[1], extreme=True), examples=examples
    )
    with np.errstate(all="ignore"):
        certain = decoder(_as_llrs(codewords) * np.inf)
    _require(np.array_equal(certain, messages), f"{decoder.name} fails on infinite LLRs: clip them")
    silent = decoder.process(np.zeros(codewords.shape))
    _require(
        not np.any(silent.tags.get("valid", True)),
        f"{decoder.name} does not set the tag 'valid' false when nothing was received",
    )


def _clean_frames(code: Code) -> tuple[Array, Array]:
    """Random messages with their CRCs, and their codewords."""
    payloads = np.random.default_rng(0).integers(0, 2, (_FRAMES, code.k))
    messages = (CRCAttach(code.crc) >> Segmenter(code))(payloads)
    return messages, code.encoder()(messages)


def _as_llrs(bits: Array) -> Array:
    return np.where(bits, -_CLEAN_LLR, _CLEAN_LLR)


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)
