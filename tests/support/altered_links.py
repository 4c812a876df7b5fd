"""A standard link, controllers for it with some blocks replaced, and a subclass of its code."""

import attrs

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.predictors import FeaturePredictor

CODE, LOWER = b.LDPCCode(k=200, rate=1 / 2), b.LDPCCode(k=200, rate=1 / 8)
LINK = c.standard_link(CODE)
FADING, STEADY = (b.RayleighFading(correlation=rho) >> b.AWGN() for rho in (0, 1))


@attrs.frozen
class Scripted(c.Policy):
    requests: tuple

    def request(self, feedback):
        return (*self.requests, None)[feedback.round]


@attrs.frozen(eq=False, repr=False)
class Backwards(b.LDPCCode):
    def sent_positions(self, rv, n):
        return super().sent_positions(rv, n)[::-1]


def harq(policy=None, **parts):
    link = attrs.evolve(LINK, **parts)
    return c.HarqController(link) if policy is None else c.HarqController(link, policy)


def predicting(code=CODE, decoder=None, channel=None):
    return c.standard_link(code, decoder, FeaturePredictor.pretrained(code), channel)


def in_a_graph(block):
    return c.Flowgraph(only=block).connect("input", "only", "output")
