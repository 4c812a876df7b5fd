"""The errors and warnings of a SlotController and its parts."""

import attrs
import numpy as np
import pytest

from harqflow import blocks as b
from harqflow import chains as c

from support.link_warnings import shown
from support.scripted_slots import InTurn
from support.slot_campaigns import two_links

LINKS = two_links()
LINK, LOOP = LINKS[0], c.OuterLoop()
TDL = b.TDLChannel(b.ResourceGrid(), "TDLA30", doppler_hz=10)
SLOTTED = c.ofdm_link(b.LDPCCode.from_mcs(4, 2, 144), TDL)


def slots(links=LINK, policy=None, **settings):
    return c.SlotController(links, policy, **{"slot_ms": 1} | settings)


def on(channel, link=LINK):
    return attrs.evolve(link, channel=channel >> b.AWGN())


def run(controller, **arguments):
    given = {"blocks": 20, "esn0_db": -9, "rng": np.random.default_rng(0)} | arguments
    return controller.run(**{name: value for name, value in given.items() if value is not None})


def rule(**members):
    return type("Own", (c.LinkAdaptation,), {"choose": lambda *_: 0} | members)()


def run_rule(**members):
    return run(slots(LINKS, adaptation=rule(**members)))


class Skips(c.StopAndWait):
    def decode(self, feedback):
        return False


class FirstByFrame(c.Policy):
    def request(self, feedback):
        if feedback.round == 0:
            return [c.Request([0] * (1 + frame)) for frame in feedback.frames]
        return None


@attrs.frozen
class Forgetful(b.Block):
    """A whole receiver that leaves no estimate."""

    input, output, writes = b.Port("llrs"), b.Port("bits", 8), ("crc_ok",)

    def work(self, llrs):
        return b.Signal(llrs < 0, {"crc_ok": np.ones(len(llrs), bool)})


WITHOUT_NOISE = c.Link(8, b.BPSK(), b.Map(np.real, "symbols", "llrs"), Forgetful())
OTHER_GRID = attrs.evolve(
    SLOTTED, tx=b.Chain(list(SLOTTED.tx)[:-1], b.SlotMapper(b.ResourceGrid(subcarrier_khz=30)))
)
ERRORS = {
    "nothing that chooses": lambda: slots(LINKS),
    r"same channel, .* links\[1\]": lambda: slots([LINK, on(b.RayleighFading())], adaptation=LOOP),
    "same slots": lambda: slots([SLOTTED, OTHER_GRID], adaptation=LOOP),
    "needs slot_ms": lambda: c.SlotController(LINK),
    "leave slot_ms out": lambda: slots(SLOTTED, slot_ms=0.5),
    "links": lambda: slots([]),
    "one for each of its 2 links": lambda: slots(LINKS, [c.StopAndWait()], adaptation=LOOP),
    "processes": lambda: slots(processes=33),
    "rtt_slots": lambda: slots(rtt_slots=0),
    "adaptation": lambda: slots(adaptation=c.OuterLoop),
    "traffic": lambda: slots(traffic=100),
    "neither feedback_errors": lambda: slots(feedback=False, feedback_errors=c.FeedbackErrors(0.1)),
    "skips decodes": lambda: slots(policy=Skips(), feedback=False),
    "needs a predictor": lambda: slots(policy=c.EarlyFeedback()),
    "exactly one of slots and blocks": lambda: run(slots(), slots=5),
    "exactly one of": lambda: run(slots(), blocks=None),
    "run: blocks": lambda: run(slots(), runs=21),
    "the tag 'rng'": lambda: run(slots(), rng=None),
    "esn0_db": lambda: run(slots(), runs=2, esn0_db=[1, 2, 3]),
    "time_ms": lambda: run(slots(), time_ms=3),
    "same number of slots": lambda: run(slots(policy=FirstByFrame())),
    "needs the tag 'noise_var'": lambda: run(
        slots(WITHOUT_NOISE, c.StopAndWait((0,)), adaptation=LOOP), esn0_db=None
    ),
    "as 0.1 for 10 %": lambda: c.OuterLoop(10),
    "step_db": lambda: c.OuterLoop(step_db=-1),
    "cqi_period_slots": lambda: c.OuterLoop(cqi_period_slots=0),
    "cqi_table": lambda: c.OuterLoop(cqi_table=5),
    "Own: cqi_delay_slots": lambda: run_rule(cqi_delay_slots=-1),
    "Own: reports_kept": lambda: run_rule(reports_kept=0),
    "Own: settling_blocks": lambda: run_rule(settling_blocks=1.5),
    r"from 0 to 1 .* got -1": lambda: run_rule(choose=lambda *_: -1),
    r"from 0 to 1 .* got 2": lambda: run_rule(choose=lambda *_: 2),
    r"from 0 to 1 .* got 0.5": lambda: run_rule(choose=lambda *_: 0.5),
    "Own.start must return": lambda: run_rule(start=lambda *_: 0),
    "Own.update must return": lambda: run_rule(update=lambda *_: None),
    "no NaN": lambda: run_rule(choose=lambda _, report, state: report.best_mcs(state * np.nan)),
    "read-only": lambda: run_rule(choose=lambda _, report, state: state.fill(1)),
    "is read-only": lambda: run_rule(choose=lambda _, report, state: report.required_db.fill(1)),
    "Arrivals: bits": lambda: c.Arrivals(0, 10),
    "per_second": lambda: c.Arrivals(10, 0),
    "a function that builds": lambda: c.mcs_links(TDL, 2, decoder=b.MinSumDecoder(LINK.code)),
    "MCS table": lambda: c.mcs_links(TDL, 2, table=5),
    "a share for each RV": lambda: c.StopAndWait((0, 2), sizes=(1,)),
    "beginning with 1": lambda: c.StopAndWait((0, 2), sizes=(0.5, 0.5)),
    "repetitions": lambda: c.StopAndWait(repetitions=0),
    "increment 0 has 64 bits": lambda: slots(
        c.standard_link(b.PolarCode(40, (64, 64))),
        c.StopAndWait((0, 1), sizes=(1, 0.5), repetitions=2),
    ),
    "cannot send its sizes": lambda: slots(
        c.standard_link(b.NRPolarCode(40, 108, "uplink")), c.StopAndWait((0, 0), sizes=(1, 0.5))
    ),
}


@pytest.mark.parametrize("cause", ERRORS)
def test_an_error_names_its_cause(cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ERRORS[cause]()


def test_a_stepping_channel_whose_state_grows_is_refused():
    link = on(b.RayleighFading(coherence=40, correlation=0.5))
    with shown(), pytest.raises(c.TagError, match="has changed its shape"):
        run(slots(link, c.StopAndWait((0, 2), sizes=(1, 2))))


NO_DELAY = c.OuterLoop(cqi_delay_slots=0)
WARNINGS = {
    "once in every slot": lambda: slots(on(b.RayleighFading(correlation=0.9))),
    "cqi_delay_slots of 0": lambda: slots(on(b.RayleighFading()), adaptation=NO_DELAY),
    "hears none": lambda: slots(LINKS, adaptation=LOOP, feedback=False),
}


@pytest.mark.parametrize("cause", WARNINGS)
def test_a_warning_is_given_once_and_kept(cause):
    with shown() as texts:
        run(controller := WARNINGS[cause]())
    assert [cause in text for text in texts] == [True]
    assert controller.warnings == tuple(texts)


def test_their_sound_neighbours_get_none():
    run(slots(on(b.RayleighFading(correlation=1)), adaptation=NO_DELAY))
    run(slots(on(b.RayleighFading(doppler_hz=100)), adaptation=NO_DELAY))
    run(slots(LINKS, adaptation=c.OuterLoop(step_db=0), feedback=False))
    run(slots(LINKS, adaptation=rule(), feedback=False))


def test_a_wide_transmission_warns_only_on_fading():
    policy = c.StopAndWait((0, 2), sizes=(1, 2.5))
    assert set(run(slots(policy=policy), esn0_db=-20).blocks.slots) == {1 + 3}
    with pytest.warns(c.LinkWarning, match="wider than the allocation"):
        run(slots(on(b.RayleighFading(doppler_hz=10)), policy))


def test_parts_share_a_slot_if_they_fit():
    for n, expected in (160, 1), (162, 2):
        policy = InTurn((c.Request([(0, n), (2, 160)]),))
        assert set(run(slots(policy=policy)).blocks.slots) == {expected}


def test_an_old_sounding_gets_no_warning_under_link_adaptation():
    fast = b.TDLChannel(b.ResourceGrid(), "TDLA30", doppler_hz=300)
    link = c.ofdm_link(SLOTTED.code, fast, sounding=True)
    run(slots(link, adaptation=LOOP))
    with pytest.warns(c.LinkWarning, match="sounding finds another SNR"):
        slots(link)


def test_repetitions_on_a_doppler_channel_need_the_time_of_a_slot():
    harq = c.HarqController(
        on(b.RayleighFading(doppler_hz=10)), c.StopAndWait(repetitions=2), rtt_ms=8
    )
    with pytest.warns(c.LinkWarning, match="give slot_ms"):
        harq.run(np.ones(LINK.k), esn0_db=0, rng=np.random.default_rng(0))
