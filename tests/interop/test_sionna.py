"""harqflow decoders in Sionna's links, and Sionna's channels under the HARQ controller."""

import itertools
import math
import operator
import re

import numpy as np
import pytest
import torch
from sionna import phy
from sionna.phy.fec import coding, ldpc, polar

from harqflow.analysis import simulate
from harqflow.blocks import (
    AWGN,
    QAM,
    QPSK,
    CustomLDPCCode,
    Demapper,
    LDPCCode,
    LDPCEncoder,
    NRPolarCode,
    RateRecover,
    RayleighFading,
    ResourceGrid,
    SPADecoder,
    TDLChannel,
)
from harqflow.blocks.testing import check_block
from harqflow.chains import (
    HarqController,
    LinkWarning,
    SionnaChannel,
    decoding_chain,
    encoding_chain,
    standard_link,
    to_sionna,
)

from support.scripts import ROOT, run_example, run_section
from support.signals import assert_mean, assert_rate

CODE = LDPCCode(k=484, n=1000)


@pytest.fixture(autouse=True)
def _seeded():
    phy.config.seed = 1


def sionna_llrs(coded, bits_per_symbol, no):
    x = phy.mapping.Mapper("qam", bits_per_symbol)(coded)
    return phy.mapping.Demapper("app", "qam", bits_per_symbol)(phy.channel.AWGN()(x, no), no)


def flat_fading():
    return phy.channel.FlatFadingChannel(1, 1, return_channel=True)


def test_our_ldpc_decoder_stands_in_for_sionnas():
    encoder = ldpc.LDPC5GEncoder(500, 1000, num_bits_per_symbol=2)
    bits = phy.mapping.BinarySource()([2, 100, 500])
    llrs = sionna_llrs(encoder(bits), 2, 0.65)
    theirs = ldpc.LDPC5GDecoder(encoder, num_iter=12)(llrs)
    ours = to_sionna(RateRecover(CODE) >> SPADecoder(CODE, 12, early_stop=False))(llrs)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    failed = (ours != bits).any(-1)
    assert 0 < failed.sum() < 150
    assert torch.equal(failed, (theirs != bits).any(-1))


def test_soft_outputs_have_sionnas_sign():
    encoder = ldpc.LDPC5GEncoder(500, 1000, num_bits_per_symbol=2)
    llrs = sionna_llrs(encoder(phy.mapping.BinarySource()([5, 500])), 2, 1.0)
    theirs = ldpc.LDPC5GDecoder(encoder, num_iter=2, hard_out=False)(llrs)
    ours = to_sionna(RateRecover(CODE) >> SPADecoder(CODE, 2, early_stop=False, soft=True))(llrs)
    torch.testing.assert_close(ours, theirs, atol=2e-3, rtol=0)


def test_a_transport_block_in_both_directions():
    encoder = phy.nr.TBEncoder(9992, 20_000, 0.5, 4, use_scrambler=False)
    code = LDPCCode(encoder.k, 0.5, 20_000, bits_per_symbol=4)
    bits = phy.mapping.BinarySource()([3, encoder.k])
    assert torch.equal(to_sionna(encoding_chain(code))(bits), encoder(bits))
    decoder = to_sionna(decoding_chain(code), tag_outputs=["crc_ok"])
    decoded, crc_ok = decoder(sionna_llrs(encoder(bits), 4, 0.05), rv=0)
    assert torch.equal(decoded, bits)
    assert crc_ok.tolist() == [True] * 3


def test_our_list_decoder_takes_sionnas_polar_code():
    bits = phy.mapping.BinarySource()([20, 64])
    llrs = sionna_llrs(polar.Polar5GEncoder(64, 200)(bits), 2, 0.4)
    assert torch.equal(to_sionna(decoding_chain(NRPolarCode(64, 200, "uplink")))(llrs), bits)


def test_our_demapper_takes_tensors_as_tags():
    y, no = phy.utils.complex_normal([4, 50]), torch.tensor([0.1, 0.2, 0.5, 1.0])
    theirs = phy.mapping.Demapper("app", "qam", 6)(y, no[:, None])
    ours = to_sionna(Demapper(QAM(6)))
    torch.testing.assert_close(ours(y, noise_var=no), theirs, atol=1e-3, rtol=1e-4)
    torch.testing.assert_close(ours(y[0], noise_var=0.1), theirs[0], atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("example", range(5))
def test_sionnas_matrices_as_own_codes(example):
    matrix, k, _, _ = coding.load_parity_check_examples(example)
    code = CustomLDPCCode(matrix)
    assert code.k == k
    codewords = LDPCEncoder(code)(phy.mapping.BinarySource()([8, k]))
    assert not (codewords @ matrix.T.astype(int) % 2).any()
    llrs = torch.tensor(2.0 * codewords - 1, dtype=torch.float32) + torch.randn(codewords.shape)
    theirs = ldpc.LDPCBPDecoder(matrix, num_iter=2, hard_out=False)(llrs)
    ours = to_sionna(SPADecoder(code, 2, early_stop=False, soft=True))(llrs)
    torch.testing.assert_close(ours, theirs[:, code.message_positions.tolist()], atol=2e-3, rtol=0)


def test_flat_fading_has_the_closed_form_error_rate():
    chain = QPSK() >> SionnaChannel(flat_fading()) >> Demapper(QPSK())
    llrs = chain(np.zeros((200, 1000)), esn0_db=5, rng=np.random.default_rng(0))[:, ::2]
    ebn0 = 10**0.5 / 2
    assert_rate((llrs < 0).sum(), llrs.size, (1 - math.sqrt(ebn0 / (1 + ebn0))) / 2)


def test_the_tags_describe_what_came_out_behind_other_channels():
    chain = RayleighFading() >> AWGN(3) >> SionnaChannel(flat_fading())
    out = chain.process(np.ones((2, 20_000)), esn0_db=[0, 10], rng=np.random.default_rng(0))
    for errors in abs(out.data - out.tags["gain"]) ** 2 / out.tags["noise_var"]:
        assert_mean(errors, 1)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [(phy.channel.AWGN, AWGN()), (flat_fading, RayleighFading(coherence=1) >> AWGN())],
)
def test_harq_over_a_sionna_channel_matches_ours_on_any_threads(theirs, ours):
    def point(channel, workers):
        harq = HarqController(standard_link(CODE, channel=channel))
        snr = 2 if isinstance(ours, AWGN) else 3.5
        return simulate(harq, esn0_db=[snr], max_frames=1500, workers=workers).points[0]

    one, two = (point(SionnaChannel(theirs()), workers) for workers in (1, 2))
    assert one.rounds == two.rounds
    expected = point(ours, 2).rounds[0].detected / 1500
    assert 0.02 < expected < 0.98
    assert_rate(one.rounds[0].detected, 1500, expected, 1500)
    assert one.block_errors == 0


def test_sionnas_own_random_stream_is_left_alone():
    expected = phy.mapping.BinarySource()([100])
    phy.config.seed = 1
    SionnaChannel(flat_fading())(np.ones(8), esn0_db=0, rng=np.random.default_rng(0))
    assert torch.equal(phy.mapping.BinarySource()([100]), expected)


def test_a_sounding_gets_a_gain():
    channel = SionnaChannel(flat_fading())
    out = channel.process(np.ones((3, 0)), esn0_db=0, rng=np.random.default_rng(0))
    assert (out.data.shape, out.tags["gain"].shape) == ((3, 0), (3,))


@pytest.mark.parametrize("channel", [phy.channel.AWGN, flat_fading])
def test_the_channel_keeps_the_contract(channel):
    check_block(SionnaChannel(channel()), examples=8)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (phy.channel.FlatFadingChannel(1, 1), "return_channel=True"),
        (phy.channel.FlatFadingChannel(1, 2, return_channel=True), r"Channel\(1, 1"),
        (phy.channel.FlatFadingChannel(2, 1, return_channel=True), r"Channel\(1, 1"),
        (lambda x, no: x[:, None], r"y of x's shape \(2, 4\)"),
        (lambda x, no: (x, x[0]), "h for each frame"),
    ],
)
def test_a_channel_that_does_not_fit_is_refused(channel, message):
    with pytest.raises(ValueError, match=message):
        SionnaChannel(channel)(np.ones((2, 4)), esn0_db=0, rng=np.random.default_rng(0))


@pytest.mark.parametrize("channel", [phy.channel.AWGN, flat_fading])
def test_a_campaign_resumes_with_a_channel_that_has_run(channel, tmp_path):
    harq = HarqController(standard_link(LDPCCode(100, 1 / 2), channel=SionnaChannel(channel())))
    simulate(harq, esn0_db=0, max_frames=10, out=tmp_path)
    resumed = simulate(harq, esn0_db=0, max_frames=20, out=tmp_path)
    assert resumed == simulate(harq, esn0_db=0, max_frames=20)


@pytest.mark.parametrize(("table", "precoded"), [(1, False), (3, False), (1, True), (2, True)])
def test_every_mcs_has_sionnas_size_with_overhead_and_scaling(table, precoded):
    rng = np.random.default_rng(table)
    for mcs, overhead, scaling in itertools.product(range(28), (0, 6, 18), (1, 0.5, 0.25)):
        prbs, pilots = int(rng.integers(1, 274)), int(rng.choice([6, 12, 24]))
        options = {"overhead": overhead, "scaling": scaling, "transform_precoding": precoded}
        code = LDPCCode.from_mcs(mcs, prbs, 168 - pilots, table, **options)
        bits, rate = phy.nr.utils.decode_mcs_index(mcs, table, True, precoded)
        grid = {"num_prbs": prbs, "num_ofdm_symbols": 14, "num_dmrs_per_prb": pilots}
        k, *_ = phy.nr.utils.calculate_tb_size(
            bits, rate, **grid, num_ov=overhead, tb_scaling=scaling, return_cw_length=False
        )
        assert (code.bits_per_symbol, code.rate, code.k) == (bits, rate, k), (mcs, prbs, options)


@pytest.mark.parametrize("model", ["A", "C", "D"])
def test_the_tdl_channel_has_the_statistics_of_sionnas(model):
    frames, doppler_hz, carrier_hz = 2000, 500, 3.5e9
    speed = doppler_hz * 299_792_458 / carrier_hz
    phy.config.seed = 1
    tdl = phy.channel.tr38901.TDL(model, 300e-9, carrier_hz, min_speed=speed, max_speed=speed)
    weights, delays = (each.numpy() for each in tdl(frames, 14, 14e3))
    responses = np.exp(-2j * np.pi * 15e3 * np.outer(delays[0, 0, 0], np.arange(120)))
    theirs = weights[:, 0, 0, 0, 0].swapaxes(1, 2) @ responses
    channel = TDLChannel(ResourceGrid(), f"TDL-{model}", doppler_hz, delay_spread_ns=300)
    ours = channel(np.ones((frames, 14 * 120)), rng=np.random.default_rng(0)).reshape(theirs.shape)
    for symbol, subcarrier in (0, 0), (0, 30), (0, 119), (6, 0), (13, 0), (6, 60):
        first, second = (h[:, symbol, subcarrier] * h[:, 0, 0].conj() for h in (ours, theirs))
        assert_mean((first - second).real, 0)
        assert_mean((first - second).imag, 0)
    assert_mean(abs(ours[:, 0, 0]) ** 4 - abs(theirs[:, 0, 0]) ** 4, 0)


def test_only_a_fading_channel_warns_that_it_ignores_the_time():
    code = LDPCCode(100, 1 / 2)
    HarqController(standard_link(code, channel=SionnaChannel(phy.channel.AWGN())), rtt_ms=4)
    with pytest.warns(LinkWarning, match="SionnaChannel draws its fading anew"):
        HarqController(standard_link(code, channel=SionnaChannel(flat_fading())), rtt_ms=4)


def test_the_example(tmp_path):
    printed = run_example("sionna_adapter.py", tmp_path)
    assert "200 of 200 blocks" in printed
    assert "BLER" in printed


def test_the_manual(tmp_path):
    assert "BLER" in run_section("Sionna", tmp_path)


def test_the_manuals_table_has_sionnas_real_names():
    table = (ROOT / "docs" / "interop.md").read_text("utf-8").partition("| Step |")[2]
    cells = " ".join(row.split("|")[3] for row in table.splitlines()[2:])
    names = re.findall(r"`([a-z]+\.[\w.]+)`", cells)
    assert len(names) > 20
    for name in names:
        assert callable(operator.attrgetter(name)(phy)), name
