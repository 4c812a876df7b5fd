"""Polar codes with the user's order of the inputs."""

import functools
import pickle

import numpy as np
import pytest

from harqflow.blocks import PolarCode, PolarEncoder
from harqflow.blocks.polar.reliability import nr_sequence
from harqflow.chains import HarqController, LinkWarning, StopAndWait, standard_link

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def by_weight(size):
    """The order of Reed-Muller codes, which differs from NR's."""
    return sorted(range(size), key=lambda index: (index.bit_count(), index))


def bit_reversed(order):
    return [int(f"{index:06b}"[::-1], 2) for index in order]


ORDER = by_weight(64)
AS_TEXT = " ".join(map(str, ORDER))
BEST_FIRST = " ".join(map(str, ORDER[::-1]))
MASK = [int(index.bit_count() >= 4) for index in range(64)]  # RM(2, 6)
RANKS = np.argsort(ORDER)


def as_table(*columns):
    return "\n".join(",".join(map(str, row)) for row in zip(*columns, strict=True))


def test_the_message_takes_the_last_inputs_of_the_order():
    transform = functools.reduce(np.kron, [np.array([[1, 0], [1, 1]])] * 6)
    code = PolarCode(22, (64,), "none", reliability=np.array(ORDER))
    generator = PolarEncoder(code)(np.eye(22))
    np.testing.assert_array_equal(generator, transform[sorted(ORDER[-22:])])
    assert generator.sum(axis=1).min() == 16  # RM(2, 6)


def test_the_nr_sequence_gives_the_default_code():
    own = PolarCode(40, (64, 64, 128), reliability=nr_sequence(1024))
    messages = np.eye(own.message_length)
    expected = PolarEncoder(PolarCode(40, (64, 64, 128)))(messages)
    np.testing.assert_array_equal(PolarEncoder(own)(messages), expected)


def test_increments_follow_the_order_and_leave_what_was_sent():
    order = by_weight(256)
    first = PolarCode(20, (50,), reliability=order)
    code = first.extended(30).extended(100)
    assert code == first.resized([50, 30, 100]) == pickle.loads(pickle.dumps(code))
    assert code.first_increment() == first
    sendable = [index for index in order if 14 <= index < 64]
    assert np.flatnonzero(first.layouts[0].sources >= 0).tolist() == sorted(sendable[-31:])
    candidates = {index + 64 for index in sendable[-31:]} | set(range(48, 78))
    best = [index for index in order if index in candidates][-31:]
    sources = code.layouts[1].sources.tolist()
    assert sorted(sources.index(bit) for bit in range(31)) == sorted(best)
    words = [PolarEncoder(each)(np.eye(31))[:, -50:] for each in (first, code)]
    np.testing.assert_array_equal(*words)
    rng = np.random.default_rng(0)
    harq = HarqController(standard_link(code), StopAndWait((0, 1, 2)))
    record = harq.run(rng.integers(0, 2, (50, 20)), esn0_db=0, rng=rng)
    assert record.delivered.mean() > 0.9
    assert record.transmissions.max() > 1


def test_the_order_is_a_parameter_only_when_given():
    plain, own = PolarCode(20, (32,)), PolarCode(20, (32,), reliability=ORDER)
    assert own.parameters().keys() - plain.parameters().keys() == {"reliability"}
    assert plain != own != PolarCode(20, (32,), reliability=nr_sequence(64))
    assert repr(plain) == "PolarCode(k=20, lengths=(32,))"
    assert own.longest_transmission == 32


def test_a_table_for_the_default_order_does_not_fit_another():
    codes = PolarCode(20, (32,)), PolarCode(20, (32,), reliability=ORDER)
    plain, own = (standard_link(code).conditions for code in codes)
    assert plain.code_mismatch(own)
    assert own.code_mismatch(plain)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (ORDER[::-1], "looks best first"),
        (bit_reversed(nr_sequence(64)), "bit reversal"),
        (range(64), "only counts up"),
        (np.argsort(nr_sequence(64)), "rank of each input"),
        (np.isin(range(64), bit_reversed(nr_sequence(64)[-31:])), "bit reversal"),
    ],
)
def test_an_order_of_another_convention_warns(order, message):
    with pytest.warns(LinkWarning, match=message):
        PolarCode(20, (64,), reliability=order)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reliability": []}, "must not be empty"),
        ({"reliability": ORDER[:-1]}, "a power of two"),
        ({"reliability": [0, *ORDER[:-1]]}, "lacks 63"),
        ({"reliability": np.add(ORDER, 1)}, "subtract 1"),
        ({"reliability": np.linspace(0, 1, 64)}, "whole number"),
        ({"reliability": by_weight(32)}, "ranks 32 inputs.*need 64"),
        ({"reliability": MASK}, "serves one length"),
        ({"reliability": [1] * 64}, "neither its zeros nor its ones"),
        ({"reliability": "N_64.pc"}, "read_reliability"),
        ({"reliability": ORDER, "design_esn0_db": 1}, "not both"),
    ],
)
def test_a_wrong_order_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PolarCode(20, (32, 8), **options)


@pytest.mark.parametrize(
    "raw",
    [
        f"64\nawgn\n*\n{BEST_FIRST} \n".encode(),
        f"64\r\nawgn\r\n0.435\r\n{BEST_FIRST}".encode("utf-16"),
        BEST_FIRST.encode(),
        ("input\n" + AS_TEXT.replace(" ", "\n")).encode("utf-8-sig"),
        f"# least reliable first\n{ORDER}".encode(),
        ";".join(f"{index + 1:e}" for index in ORDER).encode(),
        ("W,Q\n" + as_table(range(64), ORDER)).encode(),
        as_table(ORDER[::-1], range(1, 65)).encode(),
        as_table(range(64), RANKS).encode(),
        as_table(range(32), ORDER[:32], range(32, 64), ORDER[32:]).encode(),
        as_table(ORDER[::2], ORDER[1::2]).encode(),
        as_table(ORDER[:32], ORDER[32:]).encode(),
    ],
    ids=range(12),
)
def test_a_file_gives_the_least_reliable_first_whichever_way_it_runs(tmp_path, raw):
    (path := tmp_path / "order").write_bytes(raw)
    assert PolarCode.read_reliability(path) == tuple(ORDER)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has 0 entries"),
        (f"64\nawgn\n*\n{AS_TEXT}", "not best first"),
        (f"128\nawgn\n*\n{BEST_FIRST}", "announces 128 inputs, but lists 64"),
        (" ".join(map(str, np.random.default_rng(0).permutation(64))), "runs neither way"),
        ("0 1\n2 3.5", "line 2 has '3.5'"),
        ("0 1 1 3", "lacks 2"),
        ("0 1 1 0 1 0 0 1", "neither its zeros nor its ones"),
        (as_table(range(64), np.random.default_rng(0).permutation(64)), "unclear which holds"),
    ],
    ids=range(8),
)
def test_a_doubtful_file_is_refused_by_name(tmp_path, text, message):
    (path := tmp_path / "order.pc").write_text(text)
    with pytest.raises(ValueError, match=f"order.pc.*{message}"):
        PolarCode.read_reliability(path)


def test_an_order_whose_weak_inputs_are_in_no_clear_order_is_read(tmp_path):
    order = by_weight(1024)
    order[:900] = np.random.default_rng(0).permutation(order[:900]).tolist()
    (path := tmp_path / "order.pc").write_text("1024\nawgn\n3.5\n" + str(order[::-1]))
    assert PolarCode.read_reliability(path) == tuple(order)
    PolarCode(20, (1024,), reliability=order)


@pytest.mark.parametrize("mask", [MASK, np.equal(MASK, 0)], ids=["0 is frozen", "True is frozen"])
def test_a_mask_is_the_frozen_set(tmp_path, mask):
    path, forms = tmp_path / "mask", [mask]
    for text in as_table(mask), "".join(str(int(m)) for m in mask), as_table(range(64), mask):
        path.write_text(text)
        forms.append(PolarCode.read_reliability(path))
    for form in forms:
        code = PolarCode(11, (64,), reliability=form)
        np.testing.assert_array_equal(code.layouts[0].sources >= 0, MASK)


@pytest.mark.parametrize(
    ("k", "n", "message"),
    [(12, 64, "leaves 22 of 64.*have 23"), (11, 32, "one length"), (11, 48, "uses input 15")],
)
def test_a_mask_for_other_sizes_is_refused(k, n, message):
    with pytest.raises(ValueError, match=message):
        PolarCode(k, (n,), reliability=MASK)
