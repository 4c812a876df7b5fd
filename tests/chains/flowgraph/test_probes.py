"""What probes record, and who may read it."""

import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import simulate
from harqflow.blocks import AWGN, QPSK, Demapper
from harqflow.chains import Flowgraph, Probe, standard_link

from support.altered_links import CODE, LINK, harq, in_a_graph
from support.graphs import Sum, diamond, run


def test_no_probe_before_the_receiver_reaches_the_policy():
    seen = set()

    class Curious(c.Policy):
        def request(self, feedback):
            seen.update(feedback.tags)
            return None if feedback.round else c.Request([0])

        def decode(self, feedback):
            seen.update(feedback.tags)
            return True

    channel = c.Probe("air", tags=["esn0_db"]) >> b.AWGN()
    controller = harq(
        Curious(),
        tx=c.Probe("bits") >> LINK.tx,
        channel=in_a_graph(channel),
        rx=c.Probe("heard") >> LINK.rx,
        sounding=c.Probe("sounded", tags=["esn0_db"]) >> b.AWGN(),
    )
    bits, kept = np.eye(3, CODE.k), ["probe.bits", "probe.air.esn0_db", "probe.sounded.esn0_db"]
    record = controller.run(bits, esn0_db=[-9, -8, -7], rng=np.random.default_rng(0), keep=kept)
    assert {name for name in seen if name.startswith("probe")} == {"probe.heard"}
    assert record.first_round["probe.bits"].tolist() == bits.tolist()
    assert [record.first_round[name].tolist() for name in kept[1:]] == [[-9, -8, -7]] * 2


def test_a_receiver_that_asks_for_a_senders_probe_gets_it_with_a_warning():
    rx = c.Probe("copy", tags=["probe.bits"]) >> LINK.rx
    with pytest.warns(c.LinkWarning, match="no real receiver"):
        controller = harq(tx=c.Probe("bits") >> LINK.tx, rx=rx)
    assert simulate(controller, esn0_db=9, max_frames=4).points[0].bler == 0


def test_probes_record_any_branch():
    graph = Flowgraph(
        noise=AWGN(),
        heard=Probe("heard", tags=["noise_var"]),
        aside=Demapper(QPSK()) >> Probe("llrs"),
    )
    graph.connect("input", "noise", "heard", "output").connect("noise", "aside")
    out = graph.process(np.ones((2, 3, 4)), esn0_db=10, rng=np.random.default_rng(0))
    np.testing.assert_array_equal(out.tags["probe.heard"], out.data)
    np.testing.assert_array_equal(out.tags["probe.llrs"], Demapper(QPSK())(out.data, noise_var=0.1))
    assert out.tags["probe.heard.noise_var"] == pytest.approx(0.1)
    record = run(standard_link(CODE, channel=graph), 10, 4, keep=["probe.llrs"])
    assert record.first_round["probe.llrs"].shape == (4, CODE.n)


def test_probes_are_checked():
    with pytest.raises(ValueError, match=r"two nodes would set the tag 'probe\.x'"):
        diamond(Probe("x"), Probe("x"), Sum())
    with pytest.raises(ValueError, match="Probe 'x' needs the tag 'gain'"):
        Probe("x", tags=["gain"])([1j])
