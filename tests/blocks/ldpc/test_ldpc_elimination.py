"""Both ways to find a custom code's encoder, against a plain elimination on Python integers."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from harqflow.blocks import CustomLDPCCode, LDPCEncoder
from harqflow.blocks.ldpc.custom import elimination, reduction
from harqflow.blocks.ldpc.custom.equations import encode
from harqflow.blocks.ldpc.custom.matrix import ParityChecks

WAYS = [elimination.plain_equations, elimination.triangulated_equations]


def dependent_on_later_columns(matrix):
    basis, dependent = {}, []
    for index in reversed(range(matrix.shape[1])):
        column = int.from_bytes(np.packbits(matrix[:, index]).tobytes())
        while column.bit_length() in basis:
            column ^= basis[column.bit_length()]
        if column:
            basis[column.bit_length()] = column
        else:
            dependent.append(index)
    return dependent[::-1]


def assert_follows_the_rule(matrix, way):
    """The message's positions and the checks leave only one codeword for each message."""
    equations = way(ParityChecks.of_matrix("matrix", matrix))
    positions = dependent_on_later_columns(matrix)
    assert equations.message_positions.tolist() == positions
    messages = np.random.default_rng(0).integers(0, 2, (35, len(positions)), np.uint8)
    codewords = encode(equations, messages)
    np.testing.assert_array_equal(codewords[:, positions], messages)
    assert not (scipy.sparse.csr_array(matrix) @ codewords.T % 2).any()


def sparse_columns(rows, columns, weight, seed=0):
    rng, matrix = np.random.default_rng(seed), np.zeros((rows, columns), np.uint8)
    matrix[rng.integers(0, rows, (weight, columns)), np.arange(columns)] = 1
    return matrix


def staircase(size):
    return np.eye(size, dtype=np.uint8) + np.eye(size, k=-1, dtype=np.uint8)


def array_code(size):
    identity = np.eye(size, dtype=np.uint8)
    return np.block([[np.roll(identity, i * j, 1) for j in range(9)] for i in range(4)])


STRUCTURED = {
    "staircase last": np.hstack([sparse_columns(150, 200, 3), staircase(150)]),
    "staircase first": np.hstack([staircase(150), sparse_columns(150, 200, 4)]),
    "array code": array_code(31),
    "separate codes": np.kron(np.eye(30, dtype=np.uint8), sparse_columns(6, 13, 3)),
    "unchecked last columns": np.pad(sparse_columns(70, 130, 3), ((0, 0), (0, 100))),
    "repeated columns": np.repeat(sparse_columns(130, 140, 3), 2, axis=1),
    "more checks than bits": np.tile(sparse_columns(60, 128, 3), (3, 1)),
    "full rank": staircase(64),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", STRUCTURED)
def test_structured_matrices(name, way):
    assert_follows_the_rule(STRUCTURED[name], way)


@settings(max_examples=100)
@given(st.integers(1, 200), st.integers(1, 300), st.sampled_from([1, 2, 3, 6, 60]), st.data())
def test_random_matrices_with_dependent_checks(rows, columns, weight, data):
    matrix = sparse_columns(rows, columns, weight, data.draw(st.integers(0, 999)))
    sums = data.draw(st.integers(0, rows))
    matrix = np.vstack([matrix[:sums] ^ matrix[::-1][:sums], matrix])
    for way in WAYS:
        assert_follows_the_rule(matrix, way)


def test_a_code_turns_to_triangulation_when_elimination_is_costly(monkeypatch):
    matrix = sparse_columns(1000, 2000, 4)
    monkeypatch.setattr(elimination, "_PLAIN_WORK", 1000)
    code = CustomLDPCCode(matrix)
    assert elimination.plain_equations(code.checks, 1000) is None
    assert code.message_positions.tolist() == dependent_on_later_columns(matrix)
    assert not (matrix @ LDPCEncoder(code)(np.ones(code.k)) % 2).any()


def test_elimination_returns_to_python_in_steps_so_that_ctrl_c_is_seen(monkeypatch):
    works, kernel = [], reduction._reduce

    def watched(*arguments):
        result = kernel(*arguments)
        works.append(result[-1])
        return result

    monkeypatch.setattr(reduction, "_reduce", watched)
    basis = reduction.Basis(1024, 2**16)
    basis.add(np.random.default_rng(0).integers(-(2**63), 2**63, (1024, 1024)))
    assert len(basis.last_columns()) == 1024
    assert max(works) < 0.75 * sum(works)
