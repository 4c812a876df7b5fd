"""A subclass of a code that chooses its own positions to send."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b

from support.altered_links import CODE, Backwards


def test_a_subclass_of_a_code_has_its_own_positions():
    codeword = np.random.default_rng(0).integers(0, 2, CODE.codeword_length)
    sent = b.RateMatcher(CODE)(codeword)
    assert Backwards(200, 1 / 2) != CODE
    assert Backwards(200, 1 / 2) == Backwards(200, 1 / 2)
    assert b.RateMatcher(Backwards(200, 1 / 2))(codeword).tolist() == sent[::-1].tolist()


def test_subclasses_that_differ_only_in_a_field_of_their_own_differ():
    @attrs.frozen(eq=False, repr=False)
    class Shifted(b.LDPCCode):
        shift: int = attrs.field(default=0, kw_only=True)

        def sent_positions(self, rv, n):
            return np.roll(super().sent_positions(rv, n), self.shift)

    one, two = (Shifted(200, 1 / 2, shift=shift) for shift in (1, 2))
    llrs = np.arange(1.0, 401)
    assert one != two
    assert b.RateRecover(one)(llrs).tolist() == b.RateRecover(two)(np.roll(llrs, 1)).tolist()


def test_positions_outside_the_codeword_are_refused():
    @attrs.frozen(eq=False, repr=False)
    class Beyond(b.LDPCCode):
        def sent_positions(self, rv, n):
            return np.arange(n) + self.codeword_length - n + 1

    with pytest.raises(ValueError, match=r"Beyond.sent_positions.* from -1 to 1399"):
        b.RateRecover(Beyond(200, 1 / 2))(np.ones(400))
