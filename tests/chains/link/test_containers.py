"""A user's block around other blocks is warned of if it loses their cost or their state."""

import attrs
import pytest

from harqflow import blocks as b
from harqflow import chains as c

from support.altered_links import FADING, LINK, STEADY
from support.link_warnings import shown


@attrs.frozen
class Around(b.Block):
    inner: b.Block
    writes: tuple = ()
    carries: tuple = ()

    @property
    def input(self):
        return self.inner.input

    @property
    def output(self):
        return b.Port(self.inner.output.kind)

    @property
    def reads(self):
        return self.inner.reads

    def work(self, data, **tags):
        result = self.inner.process(data, **{n: tags[n] for n in self.reads if n in tags})
        return b.Signal(result.data, {name: result.tags.get(name) for name in self.writes})


TWICE = b.Map(lambda x: b.Signal(x, {"values_per_use": 1.0}), "symbols", writes=("values_per_use",))
CHANNEL_TAGS, STATE = ("gain", "noise_var"), tuple(STEADY.carries)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"tx": Around(LINK.tx)}, "the tag 'coded_bits'"),
        ({"tx": LINK.tx >> Around(TWICE)}, "the tag 'values_per_use'"),
        ({"channel": Around(STEADY, CHANNEL_TAGS)}, "RayleighFading keeps state"),
        ({"rx": LINK.rx[:2] >> Around(LINK.rx[2]) >> LINK.rx[3:]}, "HarqCombiner keeps state"),
        ({"tx": Around(LINK.tx, ("coded_bits",))}, None),
        ({"tx": LINK.tx[:-1] >> Around(b.QPSK())}, None),
        ({"channel": Around(STEADY, CHANNEL_TAGS + STATE, STATE)}, None),
        ({"channel": Around(FADING, CHANNEL_TAGS)}, None),
    ],
)
def test_lost_tags_are_named(parts, cause):
    with shown() as texts:
        c.Round(attrs.evolve(LINK, **parts))
    assert [cause in text for text in texts] == ([True] if cause else [])
