"""Users' own LDPC codes, against the matrices themselves and a plain decoder."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import (
    CustomLDPCCode,
    LDPCCode,
    LDPCEncoder,
    MinSumDecoder,
    RateMatcher,
    SPADecoder,
)
from harqflow.chains import HarqController, StopAndWait, encoding_chain, standard_link

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
PADDED = """7 3
3 4
2 2 2 3 1 1 1
4 4 4
1 2 0
1 3 0
2 3 0
1 2 3
1 0 0
2 0 0
3 0 0
1 2 4 5
1 3 4 6
2 3 4 7
"""


def gallager(length, seed=0):
    """A (3, 6)-regular matrix. Its three bands each add up to all ones, so it is rank-deficient."""
    rng, band = np.random.default_rng(seed), np.kron(np.eye(length // 6, dtype=int), [1] * 6)
    return np.vstack([band, *(band[:, rng.permutation(length)] for _ in range(2))])


def lifted(shifts, size):
    def block(shift):
        return np.roll(np.eye(size, dtype=int), shift, axis=1) * (shift >= 0)

    return np.block([[block(shift) for shift in row] for row in shifts])


def rank(matrix):
    basis = []
    for row in (int("".join(map(str, row)), 2) for row in matrix):
        for other in basis:
            row = min(row, row ^ other)
        basis += [row] if row else []
    return len(basis)


def plain_sum_product(matrix, llrs, iterations):
    to_bits = np.zeros(matrix.shape)
    for _ in range(iterations):
        halves = np.tanh((llrs + to_bits.sum(axis=0) - to_bits) / 2)
        for check, bit in zip(*np.nonzero(matrix), strict=True):
            others = [other for other in np.flatnonzero(matrix[check]) if other != bit]
            to_bits[check, bit] = 2 * np.arctanh(halves[check, others].prod())
    return llrs + to_bits.sum(axis=0)


@st.composite
def matrices(draw):
    """With dependent, empty and single-bit checks, unchecked bits, and any last columns."""
    rng, length = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(2, 200))
    shape = draw(st.integers(1, length - 1)), length
    matrix = (rng.random(shape) < draw(st.sampled_from([0.02, 0.1, 0.5]))).astype(int)
    matrix[0, 0] = 1
    matrix[:, length - draw(st.integers(0, min(3, length - 1))) :] = 0
    return np.vstack([matrix, matrix[0] ^ matrix[-1]])


@given(matrices())
def test_any_matrix_encodes_and_decodes_in_its_own_column_order(matrix):
    code = CustomLDPCCode(matrix)
    assert code.k == matrix.shape[1] - rank(matrix)
    messages = np.random.default_rng(0).integers(0, 2, (35, code.k))
    codewords = encoding_chain(code)(messages)
    assert not (codewords @ matrix.T % 2).any()
    np.testing.assert_array_equal(codewords[:, code.message_positions], messages)
    for decoder in (SPADecoder(code), MinSumDecoder(code)):
        out = decoder.process(4.0 - 8.0 * codewords)
        np.testing.assert_array_equal(out.data, messages)
        assert out.tags["valid"].all()


def test_the_message_comes_first_where_it_can():
    assert CustomLDPCCode(HAMMING).message_positions.tolist() == [0, 1, 2, 3]
    dependent_at_the_end = HAMMING[:, [1, 2, 3, 6, 0, 4, 5]]
    assert CustomLDPCCode(dependent_at_the_end).message_positions.tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize("size", [1, 3, 27, 96, 500])
@pytest.mark.parametrize("frames", [1, 19])
def test_a_base_matrix_decodes_as_its_plain_matrix(size, frames):
    shifts = np.array([[0, 7, -1, 3, 1, 0, -1], [5, -1, 2, 600, 0, 0, 0], [1, 4, 9, -1, 1, -1, 0]])
    matrix, code = lifted(shifts, size), CustomLDPCCode.from_base_matrix(shifts, size)
    np.testing.assert_array_equal(code.matrix.toarray(), matrix)
    llrs = np.random.default_rng(size).normal(1, 1.5, (frames, 7 * size))
    expected = plain_sum_product(matrix, llrs[-1], 3)[code.message_positions]
    for same in (code, CustomLDPCCode(matrix)):
        soft = SPADecoder(same, 3, early_stop=False, soft=True)(llrs)
        np.testing.assert_allclose(soft[-1], expected, atol=1e-3)
    np.testing.assert_array_equal(
        MinSumDecoder(code)(llrs), MinSumDecoder(CustomLDPCCode(matrix))(llrs)
    )


def test_an_nr_matrix_gives_the_nr_codewords():
    nr = LDPCCode(k=3824, rate=1 / 3)
    graph = nr.graph
    shifts = np.full((len(graph.row_starts) - 1, graph.column_count), -1)
    shifts[np.repeat(np.arange(len(shifts)), np.diff(graph.row_starts)), graph.columns] = (
        graph.shifts
    )
    own = CustomLDPCCode.from_base_matrix(shifts, 384, crc="16", punctured=range(2 * 384))
    payload = np.random.default_rng(0).integers(0, 2, (2, nr.k))
    np.testing.assert_array_equal(encoding_chain(own)(payload), encoding_chain(nr)[:2](payload))


def test_a_check_of_very_many_bits():
    code = CustomLDPCCode(np.ones((1, 400)))
    llrs = np.full(400, 9.0)
    llrs[5] = -1
    expected = plain_sum_product(np.ones((1, 400)), llrs, 1)[:399]
    np.testing.assert_allclose(SPADecoder(code, 1, soft=True)(llrs), expected, atol=1e-2)
    assert not MinSumDecoder(code)(llrs).any()


@pytest.mark.parametrize("decoder", [SPADecoder, MinSumDecoder])
@pytest.mark.parametrize("crc", ["none", "16"])
def test_harq_notices_failures_with_or_without_a_crc(decoder, crc):
    code = CustomLDPCCode(gallager(504), crc)
    assert code.k == 254 - (16 if crc == "16" else 0)
    rng = np.random.default_rng(0)
    harq = HarqController(standard_link(code, decoder(code, 30)), StopAndWait())
    record = harq.run(rng.integers(0, 2, (100, code.k)), esn0_db=-1, rng=rng)
    assert record.delivered.all()
    assert record.transmissions.min() == 2  # -1 dB is below the capacity limit for rate 1/2


def test_nothing_received_is_not_valid():
    assert not SPADecoder(CustomLDPCCode(HAMMING)).process(np.zeros(7)).tags["valid"]


def test_rvs_go_round_the_bits_that_are_not_punctured():
    code = CustomLDPCCode(np.ones((1, 10)), punctured=[0, 5], n=4)
    sent = [RateMatcher(code)(np.eye(10), rv=rv).argmax(axis=0).tolist() for rv in range(4)]
    assert sent == [[1, 2, 3, 4], [3, 4, 6, 7], [6, 7, 8, 9], [8, 9, 1, 2]]


def test_an_odd_length_is_sent_in_bpsk():
    assert standard_link(CustomLDPCCode(HAMMING)).sizes() == (7, 7)
    assert standard_link(CustomLDPCCode(HAMMING, n=8)).sizes() == (8, 4)


def test_every_form_of_a_matrix_is_the_same_code():
    code = CustomLDPCCode(HAMMING)
    stored_zeros = scipy.sparse.csr_array(HAMMING + 1)
    stored_zeros.data -= 1
    formats = scipy.sparse.csc_matrix, scipy.sparse.coo_array, scipy.sparse.lil_matrix
    for form in (HAMMING.tolist(), HAMMING > 0, 1.0 * HAMMING, stored_zeros, code.matrix):
        assert CustomLDPCCode(form) == code
    assert all(CustomLDPCCode(sparse(HAMMING)) == code for sparse in formats)
    assert pickle.loads(pickle.dumps(code)) == code != CustomLDPCCode(HAMMING[:, ::-1])
    words = LDPCEncoder(code)(list(itertools.product([0, 1], repeat=4)))
    assert np.bincount(words.sum(axis=1, dtype=int)).tolist() == [1, 0, 0, 7, 7, 0, 0, 1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CustomLDPCCode([[0, -1, 1]]), "got -1 in row 0, column 1.*from_base_matrix"),
        (lambda: CustomLDPCCode([[np.nan, 1]]), "only 0 and 1, got nan"),
        (lambda: CustomLDPCCode(scipy.sparse.coo_array(([1, 1], ([0, 0], [1, 1])))), "got 2"),
        (lambda: CustomLDPCCode("code.alist"), "2-D array.*from_alist"),
        (lambda: CustomLDPCCode(np.zeros((2, 4))), "no parity checks"),
        (lambda: CustomLDPCCode(HAMMING.T), r"no message bits.*\.T"),
        (lambda: CustomLDPCCode(HAMMING, "6"), "no payload in 4 message bits"),
        (lambda: CustomLDPCCode(HAMMING, bits_per_symbol=2), "n = 7 splits a symbol"),
        (lambda: CustomLDPCCode(HAMMING, punctured=[7]), "positions 0 to 6"),
        (lambda: CustomLDPCCode(scipy.sparse.eye(70_000, 140_000)), "too large"),
        (lambda: CustomLDPCCode.from_base_matrix([[0, 1]], 10**6), "too large"),
        (lambda: CustomLDPCCode.from_base_matrix([[0, -2]], 4), "from -1 up, got -2"),
        (lambda: CustomLDPCCode.from_base_matrix([[0, 1.5]], 4), "from -1 up, got 1.5"),
        (lambda: CustomLDPCCode.from_base_matrix([[0, 1]], 0), "lifting_size must be"),
    ],
)
def test_a_wrong_matrix_is_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    "raw",
    [
        PADDED.encode(),
        PADDED.replace(" 0", "").encode(),
        PADDED.replace(" ", "\t").replace("\n", " \r\n\r\n").encode("utf-16"),
        ("# Hamming (7, 4)\n" + PADDED.replace("\n", " ")).encode("utf-8-sig"),
    ],
)
def test_alist_files(tmp_path, raw):
    (path := tmp_path / "code.alist").write_bytes(raw)
    assert CustomLDPCCode.from_alist(path, n=8) == CustomLDPCCode(HAMMING, n=8)


def test_an_alist_with_its_rows_first(tmp_path):
    lines = PADDED.splitlines()
    text = "\n".join(["3 7", "4 3", lines[3], lines[2], *lines[11:], *lines[4:11]])
    (path := tmp_path / "code.alist").write_text(text)
    with pytest.raises(ValueError, match="transposed=True"):
        CustomLDPCCode.from_alist(path)
    assert CustomLDPCCode.from_alist(path, transposed=True) == CustomLDPCCode(HAMMING)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends before the weights"),
        ("999999999 999999999 1 1", "ends before the weights"),
        (PADDED[:-8], "call for 24 indices, counted from 1, but it has 20"),
        (PADDED.replace("4 4 4", "4 4 3"), "add up to 12, but its row weights to 11"),
        (PADDED.replace("1 3 0", "1 x 0"), "line 6 has 'x'"),
        (PADDED.replace("1 3 0", "1 4 0"), "column 2 lists 4, which is above 3"),
        (PADDED.replace("1 3 0", "1 1 0"), "column 2 lists 1 twice"),
        (PADDED.replace("1 3 0", "1 2 0"), "row 2 and column 2 disagree"),
    ],
)
def test_a_damaged_alist_is_refused(tmp_path, text, message):
    (path := tmp_path / "code.alist").write_text(text)
    with pytest.raises(ValueError, match=f"code.alist is not a valid alist file: .*{message}"):
        CustomLDPCCode.from_alist(path)
