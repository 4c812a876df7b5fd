"""The demapper-decoder loop against one written out, and in the places where users put it."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate

from support.campaigns import load

CODE = b.LDPCCode(k=200, rate=1 / 2, bits_per_symbol=3)
NATURAL = b.Constellation(np.exp(2j * np.pi * np.arange(8) / 8))
LINK = c.standard_link(CODE, modulation=NATURAL)
INNER = b.SPADecoder(CODE, 4, early_stop=False, soft="extrinsic")
LOOP = b.IterativeDemapper(b.Demapper(NATURAL), INNER, 3)


def received(tx=LINK.tx, frames=6):
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (frames, CODE.k))
    return (tx >> b.AWGN()).process(bits, esn0_db=6, rng=rng)


def counts(rx, esn0_db, tx=LINK.tx):
    harq = c.HarqController(attrs.evolve(LINK, tx=tx, rx=rx), c.StopAndWait((0, 2)))
    return simulate(harq, esn0_db=esn0_db, max_frames=200).points[0].counts


def test_it_equals_the_loop_written_out():
    signal, demapper = received(), b.Demapper(NATURAL)
    llrs = demapper(signal)
    for _ in range(2):
        priors = INNER(b.RateRecover(CODE)(llrs))[:, CODE.sent_positions(0, CODE.n)]
        llrs = demapper(signal, priors=priors)
    out = LOOP.process(signal)
    np.testing.assert_allclose(out.data, llrs, rtol=1e-3, atol=1e-3)
    assert (out.tags["iterations"] == 8).all()


def test_it_undoes_and_redoes_scrambling():
    signs = b.Descrambler(5)
    loop = attrs.evolve(LOOP, to_decoder=signs, to_demapper=signs)
    tx = LINK.tx[:-1] >> b.Scrambler(5) >> NATURAL
    iterative, plain = (
        counts(first >> signs >> c.decoding_chain(CODE), 6.5, tx).rounds[0].delivered
        for first in (loop, b.Demapper(NATURAL))
    )
    assert iterative > plain + 50


def test_the_second_round_uses_the_soft_buffer():
    # At this SNR one round alone tells the inner decoder nothing.
    iterative, plain = (
        counts(first >> c.decoding_chain(CODE), 2.5) for first in (LOOP, b.Demapper(NATURAL))
    )
    assert iterative.rounds[0].delivered == 0
    assert iterative.rounds[1].delivered > plain.rounds[1].delivered + 30


def test_it_nests_in_a_flowgraph():
    graph = c.Flowgraph(loop=LOOP, rest=c.decoding_chain(CODE))
    wired = graph.connect("input", "loop", "rest", "output")
    assert counts(wired, 3) == counts(LOOP >> c.decoding_chain(CODE), 3)


def test_a_scenario_names_it(tmp_path):
    text = """
    code = { type = "ldpc", k = 200, rate = 0.5, bits_per_symbol = 3 }
    modulation = "PSK"
    sweep = { esn0_db = 0, max_frames = 1 }
    [link]
    rx = [
        { type = "IterativeDemapper", demapper = "Demapper", passes = 3, decoder = { type = "spa", soft = "extrinsic" } },
        "RateRecover", "HarqCombiner", "SPADecoder", "CRCCheck",
    ]
    """  # noqa: E501
    (variant,) = load(tmp_path, text).variants
    inner = b.SPADecoder(CODE, soft="extrinsic")
    assert variant.controller.link.rx[0] == b.IterativeDemapper(b.Demapper(b.PSK(3)), inner, 3)


@pytest.mark.parametrize("soft", [False, True, "codeword"])
def test_only_extrinsic_llrs_are_taken(soft):
    with pytest.raises(ValueError, match='soft="extrinsic"'):
        b.IterativeDemapper(b.Demapper(NATURAL), b.SPADecoder(CODE, soft=soft))
