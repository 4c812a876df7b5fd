"""Scenarios whose code comes from a matrix file or a reliability file."""

import pytest
import scipy.io

from harqflow.blocks import CustomLDPCCode, PolarCode

from support.campaigns import load
from support.matrix_files import SHIFTS, TEXTS, H, table

ORDER = [0, 1, 2, 4, 8, 3, 5, 6, 9, 10, 12, 7, 11, 13, 14, 15]
LDPC = 'type = "custom-ldpc", file = '
POLAR = 'type = "polar", k = 4, lengths = [8, 8], crc = "none", reliability = '


@pytest.fixture
def code_of(tmp_path):
    (tmp_path / "h.alist").write_text(TEXTS["alist"])
    (tmp_path / "h.qc").write_text(TEXTS["qc"] + "0 1 1 1 1")
    (tmp_path / "shifts.csv").write_text(table(SHIFTS, ","))
    (tmp_path / "order.pc").write_text("16\nawgn\n*\n" + table([ORDER[::-1]]))
    scipy.io.savemat(tmp_path / "two.mat", {"G": H[:2], "Ht": H.T})

    def code_of(keys):
        (variant,) = load(
            tmp_path, f"code = {{ {keys} }}\n[sweep]\nesn0_db = 0\nmax_frames = 1"
        ).variants
        return variant.controller.link.code

    return code_of


def test_matrix_files(code_of):
    lifted = CustomLDPCCode.from_base_matrix(SHIFTS, 3)
    assert code_of(LDPC + '"h.alist", punctured = [1]') == CustomLDPCCode(H, punctured=[1])
    assert code_of(LDPC + '"h.qc"').punctured == (0, 1, 2)
    assert code_of(LDPC + '"h.qc", punctured = []') == lifted
    assert code_of(LDPC + '"shifts.csv", lifting_size = 3') == lifted
    assert code_of(LDPC + '"two.mat", variable = "Ht", transposed = true') == CustomLDPCCode(H)


@pytest.mark.parametrize("value", [ORDER, '"order.pc"'])
def test_a_reliability_order(code_of, value):
    assert code_of(f"{POLAR}{value}") == PolarCode(4, (8, 8), "none", reliability=ORDER)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (LDPC + '"shifts.csv"', "shifts.csv.*give lifting_size"),
        (LDPC + '"two.mat"', "two.mat.*as variable"),
        (POLAR + '"lost.pc"', "lost.pc.*no such file"),
        (POLAR + "[0, 1.5]", r"reliability\[1\] must be a whole number"),
    ],
)
def test_the_message_says_what_to_give(code_of, keys, message):
    with pytest.raises(ValueError, match=message):
        code_of(keys)
