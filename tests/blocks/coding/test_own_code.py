"""A user's code and decoder work in links, scenarios and tables."""

import itertools

import attrs
import numpy as np
import pytest

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c

from support.campaigns import load
from support.own_code import CODE, LINK, PLUGIN, SWEEP, TOML, own
from support.signals import assert_rate


def test_viterbi_finds_the_likeliest_codeword():
    code = own.ConvolutionalCode(k=8, generators=(0o13, 0o15), crc="none")
    messages = np.array(list(itertools.product((0, 1), repeat=8)))
    taps = [[1, 0, 1, 1], [1, 1, 0, 1]]
    codewords = np.array(
        [np.transpose([np.convolve(m, t) % 2 for t in taps]).ravel() for m in messages]
    )
    llrs = np.random.default_rng(0).normal(size=(200, 22))
    assert (code.encoder()(messages) == codewords).all()
    assert (code.decoder()(llrs) == messages[(llrs @ codewords.T).argmin(axis=1)]).all()


def test_the_examples_distance_spectrum_is_the_trelliss():
    found = dict.fromkeys(own.BIT_ERRORS_BY_WEIGHT, 0)
    paths = [(phase, 0, 0, 1, 0, 0) for phase in (0, 1)]  # each begins by leaving the zero state
    while paths:
        phase, old, older, new, weight, ones = paths.pop()
        weight, ones = weight + (new ^ old ^ older) + (new ^ older) * (1 - phase), ones + new
        if weight <= max(found) and (new or old):
            paths += [(1 - phase, new, old, bit, weight, ones) for bit in (0, 1)]
        elif weight <= max(found):
            found[weight] += ones
    assert found == own.BIT_ERRORS_BY_WEIGHT


def test_the_base_skips_frames_and_counts_the_work():
    @attrs.frozen
    class Counting(own.Viterbi):
        def decode(self, llrs):
            assert len(llrs) == 2
            return super().decode(llrs), [5, 7]

    clean = 4 - 8.0 * CODE.encoder()(np.ones(56))
    out = Counting(CODE).process([clean, clean, 0 * clean], decode=[True, False, True])
    assert out.data.sum(axis=1).tolist() == [56, 0, 0]
    assert out.tags["valid"].tolist() == [True, False, False]
    assert out.tags["iterations"].tolist() == [5, 0, 7]


def test_a_scenario_names_the_code_and_gives_the_same_counts(tmp_path):
    (results,) = load(tmp_path, TOML + 'decoder = "Viterbi"' + SWEEP, [PLUGIN]).run(
        out=tmp_path / "run"
    )
    assert (
        results.points == a.simulate(c.HarqController(LINK), esn0_db=[1, 4], max_frames=200).points
    )
    assert len(results.points[0].rounds) == 2


def test_both_tables_meet_their_target_and_refuse_other_generators():
    two = a.two_shot_table(CODE, [2], target_bler=0.1, precision=0.4, step=4)
    one = a.one_shot_table(CODE, [2], precision=0.4, step=4)
    other = own.ConvolutionalCode(k=40, generators=(0o7, 0o5))
    for policy, row in (c.TwoShot(two), two.rows[0]), (c.OneShot(one), one.rows[0]):
        harq = c.HarqController(c.standard_link(CODE, sounding=b.AWGN()), policy)
        (point,) = a.simulate(harq, esn0_db=2, max_frames=2000, seed=5).points
        assert row.bler <= 0.1
        assert_rate(point.block_errors, 2000, row.bler, row.frames)
        with pytest.raises(ValueError, match=r"another code.*generators"):
            c.HarqController(c.standard_link(other, sounding=b.AWGN()), policy)


def test_codes_that_differ_only_in_an_array_have_other_parameters():
    @attrs.frozen
    class Masked(own.ConvolutionalCode):
        mask: np.ndarray = None

    one, same, other = (
        Masked(40, mask=np.arange(size)).parameters() for size in (2000, 2000, 2001)
    )
    assert one == same != other


def test_the_default_rvs_on_a_code_with_others_get_a_warning():
    with pytest.warns(c.LinkWarning, match="rv_order=code.rv_order"):
        c.HarqController(LINK, c.StopAndWait(code_block_groups=2))
