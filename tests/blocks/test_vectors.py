"""Every line of the vectors in tests/data."""

import numpy as np
import pytest

from harqflow.blocks import QAM, CRCAttach, Demapper, LDPCCode, NRPolarCode, RateRecover, SPADecoder
from harqflow.chains import decoding_chain, encoding_chain

from support.vectors import as_bits, as_text, cases, digest, payload


def each_case(name):
    return pytest.mark.parametrize("case", cases(name), ids=lambda case: case.get("name"))


def ldpc_code(case):
    sizes = case["tbs"], case["rate_x1024"] / 1024, case["n"], case["bits_per_symbol"]
    return LDPCCode(*sizes, layers=case.get("layers", 1), n_ref=case.get("n_ref"))


@each_case("crc")
def test_crc(case):
    bits = payload(case["name"], case["k"])
    assert as_text(CRCAttach(case["crc"])(bits)) == as_text(bits) + case["parity"]


@each_case("ldpc")
def test_ldpc(case):
    code = ldpc_code(case)
    for name in ("base_graph", "lifting_size", "code_blocks", "crc", "fillers"):
        assert getattr(code, name) == case[name]
    sent = encoding_chain(code)(payload(case["name"], code.k), rv=case["rv"])
    assert (as_text(sent[:32]), digest(sent)) == (case["head"], case["digest"])


@each_case("polar")
def test_polar(case):
    code = NRPolarCode(case["k"], case["n"], case["link"])
    assert (code.codeword_length, code.mode) == (case["mother_length"], case["mode"])
    bits = payload(case["name"], code.k)
    sent = encoding_chain(code)(bits)
    assert (as_text(sent[:32]), digest(sent)) == (case["head"], case["digest"])
    received = decoding_chain(code).process(4.0 - 8.0 * sent)
    assert received.tags["crc_ok"]
    np.testing.assert_array_equal(received.data, bits)


@each_case("tbs")
def test_transport_block_size(case):
    arguments = {name: case[name] for name in ("mcs", "prbs", "res_per_prb", "table", "layers")}
    assert LDPCCode.from_mcs(**arguments).k == case["tbs"]


@each_case("qam")
def test_qam(case):
    modulation = QAM(case["bits_per_symbol"])
    expected = np.array(case["symbols_re"]) + 1j * np.array(case["symbols_im"])
    np.testing.assert_allclose(modulation(as_bits(case["bits"])), expected, atol=1e-6)
    received = np.array(case["received_re"]) + 1j * np.array(case["received_im"])
    for method in ("exact", "maxlog"):
        llrs = Demapper(modulation, method)(received, noise_var=case["noise_var"])
        np.testing.assert_allclose(llrs, case[f"llr_{method}"], rtol=1e-4, atol=2e-4)


@each_case("spa")
@pytest.mark.parametrize("iterations", [1, 2, 4])
def test_sum_product_posteriors(case, iterations):
    code = ldpc_code(case)
    chain = RateRecover(code) >> SPADecoder(code, iterations, early_stop=False, soft=True)
    posterior = chain(case["llr"], rv=case["rv"])
    np.testing.assert_allclose(posterior, case["posterior"][str(iterations)], atol=2e-4)
