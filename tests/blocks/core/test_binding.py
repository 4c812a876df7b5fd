"""A chain spares trusted blocks their checks, but not on what a user's code has touched."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c

CODE = b.LDPCCode(k=40, rate=1 / 2)
LINK = c.standard_link(CODE)
BITS = np.ones((2, 40))


def run(harq):
    return harq.run(BITS, esn0_db=20, rng=np.random.default_rng(0))


def with_block_at(index, block):
    return c.HarqController(attrs.evolve(LINK, rx=LINK.rx[:index] >> block >> LINK.rx[index:]))


LATE_FAULTS = {
    "NaN among its LLRs": lambda llrs: llrs * np.nan,
    "needs 80 LLRs per frame, got 79": lambda llrs: llrs[:, 1:],
    r"must return an array of shape \(2,": lambda llrs: llrs[:1],
    "does not list it in writes": lambda llrs: b.Signal(llrs, {"gain": 1}),
    "'soft_buffer' got NaN": lambda llrs: b.Signal(llrs, {"soft_buffer": llrs * np.nan}),
    "'decode' must be true or false": lambda llrs: b.Signal(llrs, {"decode": 2}),
    "read-only": lambda llrs: np.negative(llrs, out=llrs),
}


@pytest.mark.parametrize("cause", LATE_FAULTS)
def test_a_users_block_is_checked_on_every_call(cause):
    work = [np.copy]
    block = b.Map(lambda llrs: work[0](llrs), "llrs", writes=("soft_buffer", "decode"))
    harq = with_block_at(1, block)
    assert run(harq).delivered.all()
    assert run(harq).delivered.all()
    work[0] = LATE_FAULTS[cause]
    with pytest.raises(ValueError, match=cause):
        run(harq)


def test_a_subclass_of_a_trusted_block_is_checked():
    class Broken(b.Demapper):
        def work(self, symbols, noise_var):
            return super().work(symbols, noise_var) * np.nan

    with pytest.raises(ValueError, match="RateRecover got NaN"):
        (Broken(b.QPSK()) >> b.RateRecover(CODE))(np.ones(40), noise_var=1)


def test_a_trusted_block_is_checked_once_for_each_size():
    traced = []

    @b.trusted
    class Counts(b.Block):
        input = output = b.Port("llrs")

        def output_length(self, length):
            traced.append(length)
            return length

        def work(self, llrs):
            return llrs

    send = c.Round(with_block_at(1, Counts()).link)

    def traces_of(n):
        traced.clear()
        send.run(BITS, c.Request([(0, n)]), esn0_db=20, rng=np.random.default_rng(0))
        return set(traced)

    assert [traces_of(n) for n in (80, 80, 60, 80, 60)] == [{80}, set(), {60}, set(), set()]


def test_a_trusted_blocks_output_gets_its_ports_type_and_layout():
    @b.trusted
    class Gives(b.Block):
        input = output = b.Port("llrs")

        def work(self, llrs):
            assert llrs.flags.c_contiguous
            return llrs[:, ::2] if llrs.shape[1] > 2 else llrs.astype(np.float64)

    assert (Gives() >> Gives())(np.ones((2, 4))).dtype == np.float32


def test_a_chain_leaves_the_callers_tags_alone():
    tags = {"noise_var": 0.5}
    LINK.rx.run_batch(b.Signal(np.ones((1, 40), np.complex64), tags))
    assert tags == {"noise_var": 0.5}


def test_the_callers_arrays_stay_writable():
    bits, llrs = np.ones((2, 40), np.uint8), np.ones((2, 80), np.float32)
    c.HarqController(LINK).run(bits, esn0_db=20, rng=np.random.default_rng(0))
    (b.Map(lambda values: llrs, "llrs") >> LINK.rx[1:]).run_batch(b.Signal(llrs))
    assert bits.flags.writeable
    assert llrs.flags.writeable
