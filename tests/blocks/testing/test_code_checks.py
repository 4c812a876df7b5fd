"""The test kit passes sound codes, decoders and predictors, and names the faults of others."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow.blocks.testing import check_code, check_decoder, check_predictor

from support.own_code import CODE, PREDICTOR, own


@pytest.mark.parametrize(
    "code",
    [
        CODE,
        b.LDPCCode(k=40, rate=1 / 3),
        b.PolarCode(20, (64, 30)),
        b.NRPolarCode(361, 1100, "uplink"),
    ],
    ids=repr,
)
def test_sound_codes_pass_the_kit(code):
    check_code(code, examples=2)


def test_a_sound_predictor_passes_the_kit():
    check_predictor(PREDICTOR, CODE, examples=2)


def variant(base, **methods):
    return attrs.frozen(type("Faulty", (base,), methods))


def decoder_that(decode):
    return variant(own.Viterbi, decode=lambda self, llrs: decode(own.Viterbi(CODE).decode, llrs))(
        CODE
    )


def code_that_sends(positions):
    return variant(own.ConvolutionalCode, sent_positions=lambda self, rv, n: positions(n))(40)


FAULTS = {
    "positive LLR means 0": lambda: check_decoder(decoder_that(lambda f, llrs: f(-llrs))),
    "leaks between frames": lambda: check_decoder(
        decoder_that(lambda f, llrs: f(llrs.clip(-9, 9) + llrs.clip(-1, 1).mean(axis=0)))
    ),
    "fails on infinite": lambda: check_decoder(
        decoder_that(lambda f, x: f(np.where(np.isinf(x), 0, x)))
    ),
    "whole numbers from -1": lambda: check_code(code_that_sends(lambda n: np.arange(n) + 100)),
    "see sent_positions": lambda: check_code(
        code_that_sends(lambda n: np.arange(n) % 9), examples=1
    ),
    "more RVs for strong": lambda: check_predictor(
        attrs.evolve(PREDICTOR, levels=PREDICTOR.levels[::-1]), CODE, examples=1
    ),
    "needs 5 class_probabilities": lambda: check_predictor(PREDICTOR, CODE, rvs=4, examples=1),
    "changes the LLRs": lambda: check_predictor(
        PREDICTOR >> b.Map(np.negative, "llrs"), CODE, examples=1
    ),
    "lists neither": lambda: check_predictor(b.HarqCombiner(), CODE),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_kit_names_a_fault(fault):
    with pytest.raises(AssertionError, match=fault):
        FAULTS[fault]()


def test_a_decoder_that_leaves_out_the_crc_is_told_so():
    with pytest.raises(
        ValueError, match=r"must return the shape \(1, 56\), a message with its CRC"
    ):
        decoder_that(lambda f, llrs: f(llrs)[:, :40])(np.ones(CODE.codeword_length))


def test_a_code_that_ignores_the_length_is_found():
    class Fixed(own.ConvolutionalCode):
        def sent_positions(self, rv, n):
            return super().sent_positions(rv, self.n)

    with pytest.raises(AssertionError, match="sent_positions gives"):
        check_code(Fixed(k=40), examples=1)
