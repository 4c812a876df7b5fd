"""Each rule of a user's own Tag holds in chains, flowgraphs and links."""

import attrs
import cloudpickle
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.blocks import Tag
from harqflow.chains import TagError

LINK = c.standard_link(b.LDPCCode(k=40, rate=1 / 2))
BITS = np.ones((3, 40))


@attrs.frozen
class Sets(b.Block):
    tag: Tag
    value: object
    input = output = b.Port("symbols")

    @property
    def declared_tags(self):
        return (self.tag,)

    @property
    def writes(self):
        return (self.tag.name,)

    def work(self, symbols):
        return b.Signal(symbols, {self.tag.name: self.value})


@attrs.frozen
class Scales(b.Block):
    declared_tags: tuple = ()
    input = output = b.Port("symbols")

    def work(self, symbols, level=1):
        return symbols * level


def positive(label, value):
    if value <= 0:
        raise ValueError(f"{label} must be positive")


def run(link, *request, **tags):
    return c.Round(link).run(BITS, *request, esn0_db=20, rng=np.random.default_rng(0), **tags)


def test_a_check_guards_reading_and_writing():
    tag = Tag("level", check=positive)
    assert Scales((tag,))([1], level=2).tolist() == [2]
    with pytest.raises(ValueError, match="Scales: tag 'level' must be positive"):
        Scales((tag,))([1], level=-2)
    with pytest.raises(ValueError, match="Sets: tag 'level' must be positive"):
        (Sets(tag, -2) >> Scales())([1])


def test_a_check_may_be_a_predicate():
    block = Scales((Tag("level", check=lambda label, value: value > 0),))
    assert block([1], level=3).tolist() == [3]
    for level in (-3, np.array([[1], [-1]])):
        with pytest.raises(TagError, match="Scales: tag 'level' fails its check"):
            block(np.ones((2, 1)), level=level)


@pytest.mark.parametrize(
    ("declared", "cause"),
    [(Tag("level"), "must be a tuple of Tags"), ((Tag("lvel"),), "did you mean 'level'")],
)
def test_a_declaration_that_would_do_nothing_is_refused(declared, cause):
    with pytest.raises((TypeError, TagError), match=cause):
        attrs.evolve(LINK, rx=Scales(declared) >> LINK.rx)


def test_a_tag_that_two_nodes_carry_keeps_its_rules():
    class Carries(Sets):
        carries = ("level",)

    node = Carries(Tag("level", reaches="receiver"), 2)
    graph = c.Flowgraph(one=node, other=node).connect("input", "one", "other", "output")
    outcome = run(attrs.evolve(LINK, rx=graph >> LINK.rx))
    assert outcome.tags.keys().isdisjoint({"one.level", "other.level"})
    assert outcome.harq_state.receiver["one.level"] == outcome.hidden_tags["one.level"] == 2


def test_a_tag_may_be_converted():
    tag = Tag("level", convert=lambda label, value: int(value))
    assert Scales((tag,))([1], level="3").tolist() == [3]


def test_a_shared_tag_has_no_value_per_frame():
    with pytest.raises(TagError, match="one number for the whole batch"):
        Sets(Tag("level", shared=True), np.ones(2))(np.ones((2, 4)))


@pytest.mark.parametrize(
    ("reaches", "seen_by"),
    [("channel", []), ("receiver", ["receiver"]), ("policy", ["receiver", "gate", "policy"])],
)
def test_a_tag_goes_as_far_as_it_reaches(reaches, seen_by):
    seen = {}

    class Spy(b.Block):
        input = output = b.Port("symbols")

        def work(self, symbols, **tags):
            seen["receiver"] = tags
            return symbols

    def rule(tags):
        seen["gate"] = tags
        return True

    channel = Sets(Tag("level", reaches=reaches), 2) >> b.AWGN()
    link = attrs.evolve(LINK, channel=channel, rx=Spy() >> LINK.rx, sounding=channel)
    outcome = run(link, decode_rule=rule)
    seen["policy"] = outcome.tags
    assert [station for station, tags in seen.items() if "level" in tags] == seen_by
    assert {**outcome.tags, **outcome.hidden_tags}["level"] == 2
    sounded = c.Round(link).sound(1, esn0_db=0, rng=np.random.default_rng(0))
    assert ("level" in sounded.tags) == (reaches == "policy")


def test_a_receiver_cannot_read_what_ends_at_the_channel():
    channel = Sets(Tag("level", reaches="channel"), 2) >> b.AWGN()
    with pytest.raises(TagError, match="rx reads 'level', which ends at the channel"):
        attrs.evolve(LINK, channel=channel, rx=Scales() >> LINK.rx)


@pytest.mark.parametrize("giver", ["caller", "request"])
def test_only_its_giver_gives_a_tag(giver):
    link = attrs.evolve(LINK, rx=Scales((Tag("level", given_by=giver),)) >> LINK.rx)
    ways = {
        "caller": lambda: run(link, level=-1),
        "request": lambda: run(link, c.Request([0], tags={"level": -1})),
    }
    assert not ways.pop(giver)().accepted.any()
    with pytest.raises(TagError, match="'level'"):
        ways.popitem()[1]()


@pytest.mark.parametrize(
    ("merge", "expected"), [("sum", 3), ("work", 3), ("any", True), ("all", False), ("equal", None)]
)
def test_branches_merge_a_tag_by_its_rule(merge, expected):
    tag = Tag("level", merge=merge)
    graph = c.Flowgraph(one=Sets(tag, 3), other=Sets(tag, 0), join=c.Concatenate())
    graph.connect("input", "one", "join.in0", "output").connect("input", "other", "join.in1")
    assert graph.process([1]).tags.get("level") == expected


def test_a_length_may_hang_on_a_tag_that_an_earlier_block_sets():
    width = Tag("width", sets_sizes=True)

    @b.trusted
    class Takes(b.Block):
        input = output = b.Port("symbols")
        declared_tags = (width,)

        def ports(self, tags):
            return b.Port("symbols", tags["width"]), self.output

        def work(self, symbols, width):
            return symbols

    assert (Sets(width, 2) >> Takes())([1, 1]).shape == (2,)
    chain = Scales() >> Takes()
    chain.run_batch(b.Signal(np.ones((1, 2)), {"width": 2}))
    with pytest.raises(c.LengthError, match="needs 3 symbols"):
        chain.run_batch(b.Signal(np.ones((1, 2)), {"width": 3}))


@pytest.mark.parametrize("other", [Tag("level", shared=True), Tag("gain")])
def test_two_declarations_of_a_name_are_refused(other):
    with pytest.raises(TagError, match="two different declarations"):
        (Sets(Tag("level"), 1) >> Sets(other, 1))([1])


def test_blocks_that_were_copied_apart_still_agree():
    block = Sets(Tag("level", check=lambda label, value: value), 1)
    copies = [cloudpickle.loads(cloudpickle.dumps(block)) for _ in range(2)]
    assert b.Chain(copies).process([1]).tags == {"level": 1}
