"""The controller, under StopAndWait and under the kinds of policy that users write."""

import attrs
import numpy as np
import pytest
from scipy.stats import norm

from harqflow.blocks import (
    AWGN,
    QPSK,
    Block,
    CRCAttach,
    CRCCheck,
    Demapper,
    HarqCombiner,
    LDPCCode,
    Map,
    MinSumDecoder,
    PilotInserter,
    PolarCode,
    Port,
    RayleighFading,
    Signal,
    SNREstimator,
    SPADecoder,
)
from harqflow.chains import HarqController, Link, Policy, Request, StopAndWait, standard_link

from support.signals import assert_mean, random_bits

CODE = LDPCCode(600, 1 / 2)
LINK = standard_link(CODE, MinSumDecoder(CODE))
UNCODED = Link(
    k=40,
    tx=CRCAttach("24A") >> QPSK(),
    channel=AWGN(),
    rx=Demapper(QPSK()) >> HarqCombiner() >> Map(np.signbit, "llrs", "bits") >> CRCCheck("24A"),
)


@attrs.frozen
class Scripted(Policy):
    """Answers round r with answers[r], called with the feedback if it is a function."""

    answers: list

    def request(self, feedback):
        answer = self.answers[feedback.round] if feedback.round < len(self.answers) else None
        return answer(feedback) if callable(answer) else answer


def run(link, policy, esn0_db, frames=None, **options):
    bits = random_bits(0, np.size(esn0_db) if frames is None else frames, link.k)
    return HarqController(link, policy).run(
        bits, esn0_db=esn0_db, rng=np.random.default_rng(1), **options
    )


def test_each_frame_takes_the_rounds_that_its_snr_needs():
    record = run(LINK, StopAndWait(), [-20, 10, -0.5, 10, -20])
    assert record.transmissions.tolist() == record.decoder_runs.tolist() == [4, 1, 2, 1, 4]
    assert record.delivered.tolist() == [False, True, True, True, False]
    assert (
        record.coded_bits.tolist()
        == (2 * record.symbols).tolist()
        == [4800, 1200, 2400, 1200, 4800]
    )
    np.testing.assert_array_equal(
        (record.bits != random_bits(0, 5, 600)).sum(axis=1), record.bit_errors
    )


def test_chase_combining_adds_the_snrs():

    record = run(UNCODED, StopAndWait((0, 0, 0, 0)), -3, frames=3000)
    assert not record.accepted[record.transmissions < 3].any()
    assert_mean(record.bit_errors / 40, norm.sf(np.sqrt(4 * 10**-0.3)))


@pytest.mark.parametrize("batch", [(), (0,), (2, 3)])
def test_the_record_has_the_batchs_shape(batch):
    bits = random_bits(0, *batch, 600)
    record = HarqController(LINK).run(bits, esn0_db=10, rng=np.random.default_rng(0))
    assert record.transmissions.shape == record.delivered.shape == batch
    np.testing.assert_array_equal(record.bits, bits)


def test_several_parts_are_one_transmission_with_one_decode():
    record = run(LINK, Scripted([Request([0, (2, 1000), 3])]), -1.5, frames=5)
    assert record.delivered.all()
    assert {*record.transmissions, *record.decoder_runs} == {1}
    assert (set(record.parts), set(record.coded_bits)) == ({3}, {3400})


def test_parts_share_a_fading_draw_and_rounds_do_not():
    gains = []
    spy = Map(lambda symbols, gain: gains.append(gain) or symbols, "symbols")
    link = attrs.evolve(LINK, channel=RayleighFading() >> AWGN() >> spy)
    run(link, Scripted([Request([0, 2]), Request([3])]), -40, frames=4)
    np.testing.assert_array_equal(gains[0], gains[1])
    assert (gains[1] != gains[2]).all()


def test_the_fading_state_follows_its_frame_when_others_finish():
    gains = {}

    def note(feedback):
        for frame, gain in zip(feedback.frames, feedback.tags["gain"], strict=True):
            gains.setdefault(frame, set()).add(gain)
        return Request([0])

    link = attrs.evolve(LINK, channel=RayleighFading(correlation=1) >> AWGN())
    record = run(link, Scripted([Request([0]), note, note, note]), 3, frames=60)
    assert len(set(record.transmissions)) == 4
    assert all(len(seen) == 1 for seen in gains.values())


def test_requests_may_differ_by_frame_and_equal_ones_run_together():
    batches = []
    spy = Map(lambda symbols: batches.append(len(symbols)) or symbols, "symbols")

    def by_snr(feedback):
        return [Request([(2, 2000)]) if snr > -10 else None for snr in feedback.esn0_db]

    record = run(
        attrs.evolve(LINK, channel=AWGN() >> spy),
        Scripted([Request([0]), by_snr]),
        [-1, -20, 9, -1],
    )
    assert record.coded_bits.tolist() == [3200, 1200, 1200, 3200]
    assert record.delivered.tolist() == [True, False, True, True]
    assert batches == [4, 2]


def test_a_polar_code_is_extended_by_a_size_chosen_per_frame():
    code = PolarCode(128, (256,), "24C")
    requests = {n: Request([1], standard_link(code.extended(n))) for n in (200, 900)}

    def by_snr(feedback):
        return [requests[200 if snr > -1 else 900] for snr in feedback.esn0_db]

    record = run(standard_link(code), Scripted([Request([0]), by_snr]), [0, -3] * 4)
    assert record.coded_bits.tolist() == [456, 1156] * 4
    assert record.delivered.all()


def test_a_step_to_another_mcs_drops_the_state_and_counts_all_symbols():
    fast = standard_link(LDPCCode(600, 0.8, bits_per_symbol=6))
    step = Request([0], LINK, keep_state=False)
    record = run(fast, Scripted([Request([0]), step]), 5, frames=3)
    assert record.delivered.all()
    assert set(record.symbols) == {125 + 600}
    with pytest.raises(ValueError, match="soft_buffer"):
        run(fast, Scripted([Request([0]), Request([0], LINK)]), 5, frames=3)


def test_a_policy_may_skip_decodes():
    class DecodeStrongOrLate(StopAndWait):
        def decode(self, feedback):
            return (feedback.esn0_db > 5) | (feedback.round == 3)

    record = run(LINK, DecodeStrongOrLate(), [10, 4])
    assert record.transmissions.tolist() == [1, 3]
    assert record.decoder_runs.tolist() == [1, 1]
    assert record.delivered.all()
    with pytest.raises(ValueError, match="needs a DecodeGate"):
        HarqController(UNCODED, DecodeStrongOrLate((0,)))


def test_sounding_gives_an_estimate_before_the_first_round():
    link = attrs.evolve(LINK, sounding=PilotInserter(2000) >> AWGN() >> SNREstimator(2000))
    seen = []

    def first(feedback):
        seen.extend(feedback.esn0_db)
        return [Request([0]) if snr > 0 else None for snr in feedback.esn0_db]

    record = run(link, Scripted([first]), [10, -10])
    np.testing.assert_allclose(seen, [10, -10], atol=0.44)  # 4.5 deviations of 4.34 dB / sqrt(2000)
    assert seen[0] != 10
    assert (record.transmissions.tolist(), record.delivered.tolist()) == ([1, 0], [True, False])
    with pytest.raises(ValueError, match="no sounding chain"):
        run(LINK, Scripted([first]), [10])


@pytest.mark.filterwarnings("ignore:The sounding finds another SNR")  # after its first symbols
@pytest.mark.parametrize("fading", [RayleighFading(), RayleighFading(5)])
def test_a_channel_alone_sounds_the_first_gain(fading):
    channel, seen = attrs.evolve(fading, correlation=1) >> AWGN(), []
    link = attrs.evolve(LINK, channel=channel, sounding=channel)

    def note(feedback):
        seen.append(np.reshape(feedback.tags["gain"], (3, -1))[:, 0])
        return Request([0])

    run(link, Scripted([note, note]), -40, frames=3)
    np.testing.assert_array_equal(*seen)


def test_the_policy_never_sees_the_true_snr_or_the_channels_state():
    seen = set()
    link = attrs.evolve(LINK, channel=RayleighFading() >> AWGN())
    run(link, Scripted([Request([0]), lambda feedback: seen.update(feedback.tags)]), [-20])
    assert {"noise_var", "gain", "crc_ok"} <= seen
    assert not seen & {"esn0_db", "fading_state"}


def test_first_round_tags_can_be_kept():
    record = run(LINK, StopAndWait(), [10, -20], keep=("soft_buffer", "noise_var"))
    np.testing.assert_allclose(record.first_round["noise_var"], [0.1, 100])
    assert np.count_nonzero(record.first_round["soft_buffer"], axis=1).tolist() == [1200, 1200]


class Stubborn(Policy):
    def request(self, feedback):
        return Request([0])


MISTAKES = {
    "StopAndWait cannot send rv_order .0, 4.*rv must be from 0 to 3": lambda: HarqController(
        LINK, StopAndWait((0, 4))
    ),
    r"index into the lengths \(256,\)": lambda: HarqController(
        standard_link(PolarCode(9, (256,))), StopAndWait()
    ),
    "tx does not read 'rv'": lambda: HarqController(UNCODED, StopAndWait((0, 2))),
    "rv_order must not be empty": lambda: StopAndWait(()),
    "did you mean 'esn0_db'": lambda: HarqController(LINK).run(np.ones(600), EsN0_dB=0),
    "takes no tag 'rv'": lambda: HarqController(LINK).run(np.ones(600), rv=2),
    "must return a Request": lambda: run(LINK, Scripted([2]), [0]),
    "for each of 2 frames": lambda: run(LINK, Scripted([[Request([0])]]), [0, 0]),
    "link with k = 40": lambda: run(LINK, Scripted([Request([0], UNCODED)]), [0]),
    "Stubborn has not given up": lambda: run(UNCODED, Stubborn(), [-100]),
    "rx must set the tag 'crc_ok'": lambda: attrs.evolve(LINK, rx=LINK.rx[:-1]),
    "rx must give k = 600": lambda: attrs.evolve(LINK, rx=LINK.rx[:-1] >> CRCCheck("11")),
    "LDPCEncoder needs 616": lambda: attrs.evolve(LINK, k=601),
    "a receiver knows only 'noise_var'": lambda: attrs.evolve(LINK, rx=AWGN() >> LINK.rx),
    "SPADecoder is built for": lambda: standard_link(CODE, SPADecoder(LDPCCode(600, 0.4))),
    "QPSK needs a multiple of 2": lambda: standard_link(PolarCode(9, (255,))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISTAKES[message]()


def test_a_senders_state_follows_its_frame_and_is_dropped_with_the_rest():
    seen = []

    @attrs.frozen
    class Remembering(Block):
        input = output = Port("bits")
        writes = carries = ("first_bits",)

        def work(self, bits, first_bits=None):
            seen.append(first_bits is not None and (first_bits == bits).all())
            return Signal(bits, {"first_bits": bits})

    link = attrs.evolve(LINK, tx=Remembering() >> LINK.tx)
    harq = HarqController(
        link, Scripted([Request([0]), Request([2]), Request([0], keep_state=False)])
    )
    seen.clear()
    record = harq.run(np.eye(3, link.k), esn0_db=[20, -20, -20], rng=np.random.default_rng(0))
    assert record.transmissions.tolist() == [1, 3, 3]
    assert seen == [False, True, False]


def test_iterations_add_up_over_the_rounds():
    link = standard_link(LINK.code, SPADecoder(LINK.code, 5, early_stop=False))
    assert run(link, StopAndWait((0, 2, 3)), [20, -20]).iterations.tolist() == [5, 15]


def test_a_kept_tag_is_not_cut_to_the_type_of_the_first_frames():
    def half_rv(llrs, rv):
        return Signal(llrs, {"half": rv / 2 if rv else 0})

    link = attrs.evolve(
        LINK, rx=LINK.rx[:1] >> Map(half_rv, "llrs", writes=("half",)) >> LINK.rx[1:]
    )
    harq = HarqController(link, Scripted([lambda feedback: [Request([0]), Request([3])]]))
    record = harq.run(np.ones((2, 600)), esn0_db=9, rng=np.random.default_rng(0), keep=["half"])
    assert record.first_round["half"].tolist() == [0, 1.5]
