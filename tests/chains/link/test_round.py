"""A Round in a loop of one's own gives what plain blocks and the controller give."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.chains import HarqState, Request, Round, TagError

CODE = b.LDPCCode(k=200, rate=1 / 2)
LINK = c.standard_link(CODE)
FADING = b.RayleighFading(doppler_hz=0.1) >> b.AWGN()
FADED = c.standard_link(CODE, channel=FADING, sounding=FADING)
BITS = np.random.default_rng(0).integers(0, 2, (60, CODE.k), np.uint8)


def rng():
    return np.random.default_rng(1)


def test_two_rounds_equal_the_blocks_run_one_by_one():
    ours, theirs, state, buffer = rng(), rng(), None, 0
    for rv in (0, 2):
        outcome = Round(LINK).run(BITS, Request([rv]), state, esn0_db=-1.5, rng=ours)
        state = outcome.harq_state
        codewords = b.LDPCEncoder(CODE)(b.CRCAttach(CODE.crc)(BITS))
        noisy = b.AWGN(-1.5)(b.QPSK()(b.RateMatcher(CODE)(codewords, rv=rv)), rng=theirs)
        llrs = b.Demapper(b.QPSK())(noisy, noise_var=10**0.15)
        buffer = buffer + b.RateRecover(CODE)(llrs, rv=rv)
    checked = b.CRCCheck(CODE.crc).process(b.SPADecoder(CODE).process(buffer))
    assert np.array_equal(state.receiver["soft_buffer"], buffer)
    assert np.array_equal(outcome.bits, checked.data)
    assert np.array_equal(outcome.accepted, checked.tags["crc_ok"])
    assert 0 < outcome.accepted.sum() < len(BITS)
    assert (state.round, state.history) == (2, (Request([0]), Request([2])))


def test_a_loop_of_rounds_gives_the_controllers_record():
    record = c.HarqController(FADED, rtt_ms=4).run(BITS, esn0_db=0, rng=rng())
    send, tags = Round(FADED), {"esn0_db": 0, "rng": rng()}
    frames, sent = np.arange(len(BITS)), np.zeros(len(BITS), int)
    harq, channel = None, send.sound(len(BITS), time_ms=-4, **tags).channel_state
    for index, rv in enumerate((0, 2, 3, 1)):
        outcome = send.run(BITS[frames], Request([rv]), harq, channel, time_ms=4 * index, **tags)
        sent[frames] += outcome.sizes.symbols
        frames, failed = frames[~outcome.accepted], outcome.of_frames(~outcome.accepted)
        harq, channel = failed.harq_state, failed.channel_state
    assert set(record.transmissions) == {1, 2, 3, 4}
    assert sent.tolist() == record.symbols.tolist()
    assert frames.tolist() == np.flatnonzero(~record.accepted).tolist()


def test_a_channel_runs_on_under_new_payloads_and_another_link():
    other = c.standard_link(b.LDPCCode(k=100, rate=1 / 3), channel=FADING)
    first = Round(FADED).run(BITS, time_ms=7, esn0_db=9, rng=rng())

    def gain(time_ms):
        tags = {"time_ms": time_ms, "esn0_db": 9, "rng": np.random.default_rng(2)}
        return Round(other).run(BITS[:, :100], None, None, first.channel_state, **tags).tags["gain"]

    assert np.array_equal(gain(7), first.tags["gain"])
    assert not np.allclose(gain(4007), first.tags["gain"], atol=0.1)


def test_a_request_moves_frames_for_good_and_can_drop_their_state():
    lower, send = c.standard_link(b.LDPCCode(k=200, rate=1 / 4)), Round(LINK)
    state, found = None, []
    for request in (Request([0]), Request([0], link=lower, keep_state=False), Request([2, 3])):
        outcome = send.run(BITS, request, state, esn0_db=-9, rng=rng())
        state = outcome.harq_state
        found.append((outcome.sizes, state.round, outcome.tags["round"]))
    assert found == [((400, 200), 1, 0), ((800, 400), 1, 0), ((1600, 800), 2, 1)]


def test_frames_can_be_left_undecoded():
    esn0_db, decode = [9, 9, 20, 20], [True, False, True, False]
    outcome = Round(LINK).run(
        BITS[:4],
        decode=decode,
        decode_rule=lambda tags: tags["noise_var"] < 0.1,
        esn0_db=esn0_db,
        rng=rng(),
    )
    assert outcome.decoded.tolist() == outcome.accepted.tolist() == [False, False, True, False]


def test_the_receiver_learns_neither_the_true_snr_nor_the_channels_state():
    link = attrs.evolve(FADED, tx=FADED.tx >> c.Probe("sent"))
    outcome = Round(link).run(BITS, time_ms=0, esn0_db=3, rng=rng())
    assert outcome.tags.keys().isdisjoint({"esn0_db", "probe.sent", "decode_rule", *FADING.carries})
    assert np.array_equal(outcome.hidden_tags["probe.sent"], LINK.tx(BITS))


def test_a_receivers_own_estimate_reaches_the_policy_under_any_name():
    estimate = b.Map(lambda x: b.Signal(x, {"esn0_db": 7.0}), "symbols", writes=("esn0_db",))
    link = attrs.evolve(LINK, rx=estimate >> LINK.rx, sounding=estimate)
    assert Round(link).run(BITS, esn0_db=3, rng=rng()).tags["esn0_db"] == 7
    assert Round(link).sound(2).tags["esn0_db"] == 7


@pytest.mark.filterwarnings("ignore:The sounding finds another SNR")
def test_a_sounding_that_leaves_the_channel_alone_passes_its_state_on():
    send, tags = Round(attrs.evolve(FADED, sounding=b.AWGN())), {"esn0_db": 3, "rng": rng()}
    state = send.run(BITS, time_ms=0, **tags).channel_state
    assert send.sound(len(BITS), state, time_ms=1, **tags).channel_state.keys() == state.keys()


def test_frames_are_picked_in_the_order_given():
    outcome = Round(FADED).run(BITS, time_ms=0, esn0_db=3, rng=rng())
    picked = outcome.of_frames([5, 2])
    for part in (
        lambda o: o.channel_state["fading_state"],
        lambda o: o.harq_state.receiver["soft_buffer"],
    ):
        assert np.array_equal(part(picked), part(outcome)[[5, 2]])


def test_a_retransmission_on_a_forgotten_channel_is_warned_of():
    slow, fast = (
        c.standard_link(CODE, channel=b.RayleighFading(correlation=rho) >> b.AWGN())
        for rho in (0.5, 0)
    )
    with pytest.warns(c.LinkWarning, match="no channel_state"):
        run(slow, BITS, Request([2]), run(slow).harq_state)
    run(slow, BITS, Request([2]), run(slow).harq_state, {})
    run(fast, BITS, Request([2]), run(fast).harq_state)


def test_a_link_that_is_likely_wrong_is_warned_of():
    with pytest.warns(c.LinkWarning, match="comes after the noise"):
        Round(c.standard_link(CODE, channel=b.AWGN() >> b.RayleighFading()))


def run(link=LINK, bits=BITS, *arguments, **tags):
    return Round(link).run(bits, *arguments, esn0_db=0, rng=rng(), **tags)


NO_GATE = attrs.evolve(LINK, rx=LINK.rx[:3] >> LINK.rx[4:])
FAULTS = {
    r"shape \(frames, 200\)": lambda: run(LINK, BITS[0]),
    "needs 200 bits": lambda: run(LINK, BITS[:, 1:]),
    "value 0 or 1": lambda: run(LINK, 2 * BITS),
    "instance of Request": lambda: run(LINK, BITS, 2),
    "must be a HarqState": lambda: run(LINK, BITS, None, {"soft_buffer": 0}),
    "takes no tag 'rv'": lambda: run(rv=2),
    "needs time_ms": lambda: run(FADED),
    "for 60 frames, not 1": lambda: run(LINK, BITS[:1], None, run().harq_state),
    "does not carry": lambda: run(LINK, BITS, None, None, run(FADED, time_ms=0).channel_state),
    "one for each of 60 frames": lambda: run(decode=[True, False]),
    "needs a DecodeGate": lambda: run(NO_GATE, decode_rule=lambda tags: True),
    "payloads of 200 bits, not 196": lambda: run(
        c.standard_link(b.LDPCCode(196, 0.5)), BITS[:, 4:], None, run().harq_state
    ),
    "no sounding": lambda: Round(LINK).sound(1),
    "k = 100": lambda: run(LINK, BITS, Request([0], link=c.standard_link(b.LDPCCode(100, 0.5)))),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        FAULTS[cause]()


def test_a_state_from_outside_is_checked():
    buffer = np.full((len(BITS), CODE.codeword_length), np.nan)
    with pytest.raises(ValueError, match="NaN"):
        run(LINK, BITS, None, HarqState(receiver={"soft_buffer": buffer}))
    with pytest.raises(TagError, match="soft_buffer of the input's shape"):
        run(LINK, BITS, None, HarqState(receiver={"soft_buffer": np.ones((len(BITS), 7))}))
