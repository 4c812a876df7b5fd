"""harqflow blocks in a running GNU Radio top_block, beside its stock blocks."""

import gc

import numpy as np
import pytest
from gnuradio import analog, blocks, digital, fec, gr

from harqflow.blocks import (
    AWGN,
    BPSK,
    QPSK,
    CRCAttach,
    Demapper,
    LDPCCode,
    Map,
    MinSumDecoder,
    PolarCode,
    SPADecoder,
)
from harqflow.chains import decoding_chain, encoding_chain, standard_link, to_gnuradio

from support.graphs import two_decoders
from support.scripts import run_example, run_section
from support.signals import random_bits

CODE = LDPCCode(k=200, rate=1 / 2)
SUFFIXES = {"uint8": "b", "int32": "i", "float32": "f", "complex64": "c"}


def source(frames):
    make = getattr(blocks, f"vector_source_{SUFFIXES[frames.dtype.name]}")
    return make(frames.ravel().tolist(), False, frames[0].size)


def run(path, suffix, length, side_inputs=(), side_outputs=(), batch=10**7):
    """The frames at the end of `path`, and what its last block gives on its further outputs."""
    top, last = gr.top_block(), path[-1]
    sink = getattr(blocks, f"vector_sink_{suffix}")(length)
    top.connect(*path, sink)
    for port, values in enumerate(side_inputs, start=1):
        top.connect(source(values), (last, port))
    sinks = [getattr(blocks, f"vector_sink_{each}")() for each in side_outputs]
    for port, each in enumerate(sinks, start=1):
        top.connect((last, port), each)
    gc.collect()
    top.run(batch)
    return np.reshape(sink.data(), (-1, length)), *(np.array(each.data()) for each in sinks)


@pytest.mark.parametrize("code", [CODE, PolarCode(128, (256,)), LDPCCode(k=20_000, rate=1 / 3)])
def test_a_link_through_gnu_radios_own_noise(code):
    link, bits = standard_link(code), random_bits(0, 30, code.k)
    top, symbols, size = gr.top_block(), code.n // 2, gr.sizeof_gr_complex
    add, noise = blocks.add_cc(), analog.noise_source_c(analog.GR_GAUSSIAN, 0.2**0.5, 1)
    rx = to_gnuradio(link.rx, noise_var=0.2, tag_outputs=["crc_ok"])
    sink, passed = blocks.vector_sink_b(code.k), blocks.vector_sink_b()
    top.connect(source(bits), to_gnuradio(link.tx), blocks.vector_to_stream(size, symbols), add)
    top.connect(noise, (add, 1))
    top.connect(add, blocks.stream_to_vector(size, symbols), rx, sink)
    top.connect((rx, 1), passed)
    gc.collect()
    top.run()
    np.testing.assert_array_equal(sink.data(), bits.ravel())
    assert list(passed.data()) == [1] * 30


def test_our_decoder_takes_the_llrs_of_gnu_radios_demapper():
    bits, bpsk = random_bits(1, 20, CODE.k), digital.constellation_bpsk().base()
    path = [
        source(bits),
        to_gnuradio(encoding_chain(CODE), rv=3, n=1000),
        blocks.vector_to_stream(1, 1000),
        digital.constellation_encoder_bc(bpsk),
        digital.constellation_soft_decoder_cf(bpsk),
        blocks.stream_to_vector(gr.sizeof_float, 1000),
        to_gnuradio(decoding_chain(CODE), rv=3, n=1000),
    ]
    np.testing.assert_array_equal(run(path, "b", CODE.k)[0], bits)


def test_gnu_radios_slicer_and_decoder_take_our_llrs():
    bits = random_bits(2, 10, 64)
    demapped = BPSK() >> Map(np.copy, "symbols") >> AWGN(30) >> Demapper(BPSK())

    def soft(length):
        ours = to_gnuradio(demapped, length, rng=np.random.default_rng(0))
        return [ours, blocks.vector_to_stream(gr.sizeof_float, length)]

    sliced = run([source(bits), *soft(64), digital.binary_slicer_fb()], "b", 1)[0]
    np.testing.assert_array_equal(sliced.ravel(), bits.ravel())
    repetition = fec.repetition_decoder.make(64, 3)
    decoder = fec.decoder(repetition, gr.sizeof_float, gr.sizeof_char)
    decoded = run([source(bits.repeat(3, axis=1)), *soft(192), decoder], "b", 1)[0]
    np.testing.assert_array_equal(decoded.ravel(), bits.ravel())


def test_a_flowgraph_with_tags_as_streams():
    rx, rng = two_decoders(SPADecoder(CODE), MinSumDecoder(CODE)), np.random.default_rng(3)
    esn0_db = np.tile([-5, 8], 10)
    heard = (standard_link(CODE).tx >> AWGN()).process(
        random_bits(3, 20, CODE.k), esn0_db=esn0_db, rng=rng
    )
    noise_var = heard.tags["noise_var"].astype(np.float32)
    expected = rx.process(heard.data, noise_var=noise_var)
    ours = to_gnuradio(
        rx, tag_inputs={"noise_var": np.float32}, tag_outputs=["crc_ok", "iterations"]
    )
    bits, passed, iterations = run([source(heard.data), ours], "b", CODE.k, [noise_var], "bi")
    np.testing.assert_array_equal(bits, expected.data)
    np.testing.assert_array_equal(passed, esn0_db > 0)
    np.testing.assert_array_equal(iterations, expected.tags["iterations"])


def test_noise_does_not_depend_on_the_scheduler():
    def noise(batch):
        ours = to_gnuradio(AWGN(0), 8, rng=np.random.default_rng(4))
        return run([source(np.zeros((50, 8), np.complex64)), ours], "c", 8, batch=batch)[0]

    np.testing.assert_array_equal(noise(3), noise(1000))
    assert len(np.unique(noise(3))) == 400


def test_frames_of_one_value():
    ours = to_gnuradio(QPSK(), 2)
    assert (ours.input_length, ours.output_length) == (2, 1)
    symbols = run([source(np.array([[0, 1]], np.uint8)), ours], "c", 1)[0]
    np.testing.assert_allclose(symbols, [[(1 - 1j) / 2**0.5]], 1e-6)


def test_an_error_ends_the_run_and_is_kept(capsys):
    ours = to_gnuradio(CRCAttach("6"), 4)
    endless = blocks.vector_source_b([0, 1, 2, 1], True, 4)
    assert len(run([endless, ours], "b", 10)[0]) == 0
    assert "bits of value 0 or 1, got 2" in str(ours.error)
    assert "CRCAttach" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: to_gnuradio(QPSK()), "needs a length"),
        (lambda: to_gnuradio(QPSK(), 3), "multiple of 2"),
        (lambda: to_gnuradio(Demapper(QPSK()), 4), "needs the tag 'noise_var'"),
        (lambda: to_gnuradio(Demapper(QPSK()), 4, noise_var=[1, 2]), "only in tag_inputs"),
        (lambda: to_gnuradio(QPSK(), 4, tag_outputs=["gain"]), "did not set the tag 'gain'"),
    ],
)
def test_mistakes_show_before_the_graph_runs(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_example(tmp_path):
    assert "100 of 100 frames passed" in run_example("gnuradio_adapter.py", tmp_path)


def test_the_manual(tmp_path):
    assert run_section("GNU Radio", tmp_path).strip().endswith("[1, 1, 1]")
