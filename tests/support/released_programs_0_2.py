"""Programs written against release 0.2.0. Do not edit: stored fingerprints cover this code."""

import hashlib
import warnings
from pathlib import Path

import attrs
import numpy as np

from harqflow import analysis as a
from harqflow import blocks as b
from harqflow import chains as c
from harqflow.predictors import FeaturePredictor, load_predictor, load_table

DATA = Path(__file__).parents[1] / "data" / "release-0.2.0"
LDPC = b.LDPCCode(k=200, rate=1 / 2)
THREE_BLOCKS = b.LDPCCode(k=7704, rate=1 / 4)
POLAR = b.PolarCode(k=20, lengths=(64,), crc="6")
TWO_ROUNDS = c.StopAndWait((0, 2))
ERRORS = c.FeedbackErrors(nack_to_ack=0.05, ack_to_nack=0.1)
PLANNED_ERRORS = c.FeedbackErrors(nack_to_ack=0.01, ack_to_nack=0.1)
METRICS = {
    "resent": lambda record: record.transmissions > 1,
    "second iterations": lambda record: record.receiver_tag("iterations", 2, fill=0),
}


@attrs.frozen
class Clip(b.Block):
    limit: float
    input = output = b.Port("llrs")

    def work(self, llrs):
        return np.clip(llrs, -self.limit, self.limit)

    def slips(self):
        return (f"Own block: clips at {self.limit}",)


@attrs.frozen
class Majority(b.Decoder):
    code: b.Code

    def decode(self, llrs):
        return llrs.sum(axis=1, keepdims=True) < 0, (llrs < 0).sum(axis=1)


class InOrder(c.Policy):
    rv_order = (0, 3, 2)

    def request(self, feedback):
        if feedback.round < len(self.rv_order):
            return c.Request([self.rv_order[feedback.round]])
        return None

    def slips(self, link):
        return [f"Own policy: k is {link.k}"]

    def run_slips(self, esn0_db, errors):
        return [f"Own policy: loses {errors.nack_to_ack} of the NACKs"]


def _standard(code=LDPC, policy=TWO_ROUNDS, *, errors=None, rtt_ms=None, **blocks):
    link = c.standard_link(code, **blocks)
    return c.HarqController(link, policy, rtt_ms=rtt_ms, feedback_errors=errors)


def _multipath(profile, policy=TWO_ROUNDS, *, estimation="dmrs", sounding=False, **channel):
    fading = b.TDLChannel(b.ResourceGrid(), profile, **channel)
    link = c.ofdm_link(LDPC, fading, estimation=estimation, sounding=sounding)
    return c.HarqController(link, policy, rtt_ms=4)


def _sounded_multipath():
    policy = c.OneShot(load_table(DATA / "one-shot.json"))
    return _multipath("TDLA30", policy, sounding=True, doppler_hz=1, antennas=2)


def _groups(errors=None):
    policy = c.StopAndWait((0, 2, 3), code_block_groups=2)
    return _standard(THREE_BLOCKS, policy, decoder=b.MinSumDecoder(THREE_BLOCKS), errors=errors)


def _stored_plan(errors=None):
    return a.load_plan(DATA / "plan.json").controller(_standard(errors=errors))


def _iterative_demapper():
    code = b.LDPCCode(k=200, n=402, bits_per_symbol=3)
    natural = b.Constellation([3, 2 + 2j, 3j, -2 + 2j, -3, -2 - 2j, -3j, 2 - 2j])
    inner = b.SPADecoder(code, 3, soft="extrinsic", keep_state=True)
    loop = b.IterativeDemapper(b.Demapper(natural), inner, 2)
    rx = loop >> c.decoding_chain(code, b.SPADecoder(code, 4))
    link = attrs.evolve(c.standard_link(code, modulation=natural), rx=rx)
    return c.HarqController(link, TWO_ROUNDS)


def _two_decoders():
    rx = c.Flowgraph(
        demap=b.Demapper(b.QPSK()) >> b.RateRecover(LDPC) >> b.HarqCombiner(),
        exact=b.SPADecoder(LDPC, 6) >> b.CRCCheck(LDPC.crc) >> c.Probe("exact", tags=["crc_ok"]),
        fast=b.MinSumDecoder(LDPC) >> b.CRCCheck(LDPC.crc),
        pick=c.FirstPassed(),
    )
    rx.connect("input", "demap", "exact", "pick.in0", "output").connect("demap", "fast", "pick.in1")
    return c.HarqController(attrs.evolve(c.standard_link(LDPC), rx=rx), TWO_ROUNDS)


def _own_hooks():
    return _standard(policy=InOrder(), decoder=Clip(6.0) >> b.SPADecoder(LDPC, 8), errors=ERRORS)


def _own_decoder():
    code = b.CustomLDPCCode([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])
    return _standard(code, c.StopAndWait((0,)), decoder=Majority(code))


# Each controller, with the Es/N0 in dB at which its frames end in several ways.
CONTROLLERS = {
    "dmrs": (lambda: _multipath("TDLC300", doppler_hz=100, antennas=2), [-2]),
    "perfect-estimation": (
        lambda: _multipath("TDLB100", estimation="perfect", doppler_hz=400),
        [1],
    ),
    "line-of-sight": (lambda: _multipath("TDL-D", doppler_hz=30, delay_spread_ns=100), [2]),
    "sounded-multipath": (_sounded_multipath, [-1]),
    "rayleigh-doppler": (
        lambda: _standard(channel=b.RayleighFading(doppler_hz=40) >> b.AWGN(), rtt_ms=4),
        [2],
    ),
    "rician-doppler": (
        lambda: _standard(channel=b.RicianFading(3, doppler_hz=40) >> b.AWGN(), rtt_ms=4),
        [2],
    ),
    "feedback-errors": (lambda: _standard(policy=c.StopAndWait(), errors=ERRORS), [-3, 1.5]),
    "groups": (_groups, [-2.6]),
    "groups-feedback-errors": (lambda: _groups(c.FeedbackErrors(0.2, 0.3)), [-2.6]),
    "plan": (_stored_plan, [-2, 0.5]),
    "plan-feedback-errors": (lambda: _stored_plan(PLANNED_ERRORS), [0.5]),
    "min-sum": (lambda: _standard(decoder=b.MinSumDecoder(LDPC)), [-2.5, 1.5]),
    "layered": (lambda: _standard(decoder=b.SPADecoder(LDPC, 6, schedule="layered")), [-2.5, 1.5]),
    "iterative-demapper": (_iterative_demapper, [7]),
    "two-decoders": (_two_decoders, [1.5]),
    "own-metrics": (_standard, [1.5]),
    "own-hooks": (_own_hooks, [-2.5]),
    "own-decoder": (_own_decoder, [-3]),
}
SCENARIOS = ("multipath", "soundings", "compared", "stored", "designed-plan")
CAMPAIGNS = (*CONTROLLERS, *(f"scenario-{name}" for name in SCENARIOS))
# The hooks warn on purpose, and the soundings serve a table that was made for plain AWGN.
WITH_WARNINGS = ("own-hooks", "sounded-multipath", "scenario-soundings")


def campaign(name, max_frames, out=None):
    """The counts of each point, as JSON values."""
    with warnings.catch_warnings():
        if name in WITH_WARNINGS:
            warnings.simplefilter("ignore", c.LinkWarning)
        variants = _results(name, max_frames, out)
    return [_counts(point.counts) for results in variants for point in results.points]


def _results(name, max_frames, out):
    if name in CONTROLLERS:
        build, snrs = CONTROLLERS[name]
        metrics = METRICS if name == "own-metrics" else None
        options = {"max_frames": max_frames, "seed": 3, "out": out, "metrics": metrics}
        return [a.simulate(build(), esn0_db=snrs, **options)]
    file = DATA / "scenarios" / f"{name.removeprefix('scenario-')}.toml"
    return a.load_scenario(file, overrides=[f"sweep.max_frames={max_frames}"]).run(out=out)


def frames_of(name):
    """The frames in the stored folder, and in the run that extends it: both end within a chunk."""
    if name in ("own-decoder", "scenario-stored"):
        return 2100, 2150
    return (30, 40) if name.startswith("groups") else (800, 850)


def store_files():
    """The tables, the model and the plan that the programs load."""
    a.two_shot_table(POLAR, [-4, -2], precision=0.4, seed=1).save(DATA / "two-shot.json")
    a.one_shot_table(LDPC, [-3, 0, 4], precision=0.6, seed=1).save(DATA / "one-shot.json")
    grid = (-9, -5, -4, -3, -2, 0, 1, 2, 5)
    data = a.make_dataset(c.standard_link(LDPC), grid, per_class=40, seed=2)
    FeaturePredictor.fit(data).save(DATA / "model.json")
    options = {"target_bler": 0.05, "max_transmissions": 3, "feedback_bits": 3, "frames": 4000}
    plan = a.design_feedback(_standard(errors=PLANNED_ERRORS), esn0_db=[-3, 1], **options)
    plan.save(DATA / "plan.json")


def studies():
    """What the searches, the labelling, the closed loop and users' hooks give, as JSON values."""
    return {
        "two-shot": _two_shot(),
        "one-shot": _one_shot(),
        "plan": _designed_plan(),
        "stored plan": _plan_values(a.load_plan(DATA / "plan.json")),
        "curves": _curves(),
        "dataset": _dataset(),
        "loop": _loop(),
        "hooks": _hooks(),
    }


def _two_shot():
    options = {"target_bler": 0.1, "precision": 0.4, "seed": 2}
    table = a.two_shot_table(LDPC, [-2, 0], decoder=b.MinSumDecoder(LDPC), **options)
    return [[row.length, row.frames, round(row.bler * row.frames)] for row in table.rows]


def _one_shot():
    codes = {"QPSK": LDPC, "16-QAM": b.LDPCCode(k=200, rate=1 / 2, bits_per_symbol=4)}
    table = a.one_shot_table(codes, [0, 9], precision=0.6, seed=2)
    return [[row.mcs, row.length, row.frames, round(row.bler * row.frames)] for row in table.rows]


def _designed_plan():
    harq = _standard(decoder=b.MinSumDecoder(LDPC), errors=PLANNED_ERRORS)
    options = {"target_bler": 0.1, "max_transmissions": 3, "feedback_bits": 2, "frames": 1000}
    return _plan_values(a.design_feedback(harq, esn0_db=[-2, 0], seed=1, **options))


def _plan_values(plan):
    return {
        "messages": [[m and [m.rv, m.n] for m in stage.messages] for stage in plan.policy.stages],
        "points": [_counts(point.counts) for point in plan.points],
    }


def _curves():
    options = {"rv_order": (0, 2), "min_bler": 0.1, "min_errors": 20, "step_db": 0.5, "seed": 1}
    return [
        [[round(100 * p.esn0_db), p.frames, p.block_errors] for p in curve.results.points]
        for curve in a.bler_curves(1, [200], mcs=[5], **options).curves
    ]


def _dataset():
    link = c.standard_link(LDPC, channel=b.RayleighFading(doppler_hz=40) >> b.AWGN())
    options = {"rv_order": (0, 2), "other_orders": [(0, 3)], "rtt_ms": 4, "seed": 2}
    data = a.make_dataset(link, (-4, 0, 4), per_class=30, **options)
    return [list(data.drawn), _digest(data.rvs_needed), _digest(np.signbit(data.llr))]


def _loop():
    contender = (load_predictor(DATA / "model.json"), c.EarlyFeedback(risk=0.1))
    loop = a.compare_policies(60, {"early": contender}, code=LDPC, ebn0_db=[-3, 1], seed=5)
    return {
        name: [[_counts(totals.counts), totals.decodable, totals.within_two] for totals in each]
        for name, each in loop.outcomes.items()
    }


def _hooks():
    """The texts of a user's hooks, and whether the attribute `rv_order` leads to a warning."""
    rx = b.Demapper(b.QPSK()) >> b.RateRecover(LDPC) >> b.SPADecoder(LDPC) >> b.CRCCheck(LDPC.crc)
    uncombined = attrs.evolve(c.standard_link(LDPC), rx=rx)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        c.HarqController(uncombined, InOrder())
        is_missed = any("HarqCombiner" in str(warning.message) for warning in caught)
        results = a.simulate(_own_hooks(), esn0_db=0, max_frames=4)
    return {"warnings": sorted(results.warnings), "misses a combiner": is_missed}


def _counts(counts):
    totals = ("frames", "bit_errors", "coded_bits", "symbols", "decoder_runs", "iterations")
    totals += ("false_acks", "needless_transmissions", "payload_errors", "metric_sums")
    return {
        **{name: getattr(counts, name) for name in totals},
        "rounds": [[r.frames, r.delivered, r.detected, r.undetected] for r in counts.rounds],
        "iteration_histogram": " ".join(
            f"{n}:{frames}" for n, frames in counts.iteration_histogram
        ),
    }


def _digest(array):
    return hashlib.sha256(array.astype(np.uint8).tobytes()).hexdigest()[:16]
