"""Programs written against release 0.1.0. Do not edit: stored fingerprints cover this code."""

import hashlib
from pathlib import Path

import attrs
import numpy as np

from harqflow import blocks as b
from harqflow import chains as c
from harqflow.analysis import (
    compare_policies,
    load_scenario,
    make_dataset,
    one_shot_table,
    simulate,
    two_shot_table,
)
from harqflow.blocks.coding.code import Code
from harqflow.predictors import load_predictor, load_table

DATA = Path(__file__).parents[1] / "data" / "release-0.1.0"
LDPC = b.LDPCCode(k=200, rate=1 / 2)
POLAR = b.PolarCode(k=20, lengths=(64,), crc="6")
GRID = (-9, -5, -4, -3, -2, 0, 1, 2, 5)


@attrs.frozen
class Clip(b.Block):
    limit: float
    input = output = b.Port("llrs")

    def work(self, llrs):
        return np.clip(llrs, -self.limit, self.limit)


class TwoThenTwo(c.Policy):
    def request(self, feedback):
        return [c.Request([0, 2]), c.Request([(3, 100), 1]), None][feedback.round]


@attrs.frozen(eq=False)
class Uncoded(Code):
    """A user's code with only what the release asked of one."""

    k: int = 24
    n: int = 40
    crc = "16"
    bits_per_symbol = 2
    codeword_length = 40

    def transmission_length(self, rv=0, n=None):
        return self.n

    def sent_positions(self, rv, n):
        return np.roll(np.arange(n), rv)

    def parameters(self):
        return {"type": "uncoded", "k": self.k}


def _standard(code, policy, **parts):
    return c.HarqController(c.standard_link(code, **parts), policy)


def _estimated_fading():
    plain = c.standard_link(b.LDPCCode(k=300, rate=1 / 2, bits_per_symbol=4))
    channel = b.RicianFading(2, coherence=40, correlation=0.9) >> b.AWGN()
    link = c.Link(300, plain.tx >> b.PilotInserter(16), channel, b.SNREstimator(16) >> plain.rx)
    return c.HarqController(link, rtt=2.5)


def _two_antennas():
    antenna = b.RayleighFading() >> b.AWGN()
    graph = c.Flowgraph(left=antenna, right=antenna, join=c.MaxRatioCombiner())
    graph.connect("input", "left", "join.in0", "output").connect("input", "right", "join.in1")
    return _standard(LDPC, c.StopAndWait((0, 2)), channel=graph)


def _own_blocks():
    decoder = Clip(6.0) >> b.Map(np.copy, "llrs") >> b.SPADecoder(LDPC, 8)
    return _standard(LDPC, TwoThenTwo(), decoder=decoder)


def _own_code():
    code = Uncoded()
    tx = b.CRCAttach(code.crc) >> b.RateMatcher(code) >> b.QPSK()
    rx = b.Demapper(b.QPSK()) >> c.decoding_chain(code, b.Map(np.signbit, "llrs", "bits"))
    return c.HarqController(c.Link(code.k, tx, b.AWGN(), rx))


def _early_feedback():
    policy = c.EarlyFeedback(step_down=c.standard_link(b.LDPCCode(k=200, rate=1 / 8)))
    return _standard(LDPC, policy, predictor=load_predictor(DATA / "model.json"))


def _custom_ldpc():
    code = b.CustomLDPCCode.from_base_matrix([[0, 3, 7, 1, 0, -1], [5, 0, 2, 9, 0, 0]], 16, crc="6")
    return c.HarqController(c.standard_link(code))


CONTROLLERS = {
    "ldpc": lambda: c.HarqController(c.standard_link(LDPC)),
    "min-sum": lambda: _standard(LDPC, c.StopAndWait((0, 2)), decoder=b.MinSumDecoder(LDPC)),
    "segmented": lambda: _standard(b.LDPCCode(k=3901, rate=1 / 4), c.StopAndWait((0, 3))),
    "custom-ldpc": _custom_ldpc,
    "polar": lambda: _standard(POLAR.extended(40), c.StopAndWait((0, 1))),
    "nr-polar": lambda: _standard(b.NRPolarCode(32, 108, "downlink", 17), c.StopAndWait((0, 0))),
    "estimated-fading": _estimated_fading,
    "two-antennas": _two_antennas,
    "own-blocks": _own_blocks,
    "own-code": _own_code,
    "early-feedback": _early_feedback,
    "two-shot": lambda: _standard(POLAR, c.TwoShot(load_table(DATA / "two-shot.json"))),
    "one-shot": lambda: _standard(
        LDPC,
        c.OneShot(load_table(DATA / "one-shot.json")),
        channel=b.RayleighFading(correlation=1) >> b.AWGN(),
        sounding=b.RayleighFading(correlation=1) >> b.AWGN(),
    ),
}
CAMPAIGNS = (*CONTROLLERS, "scenario")


def campaign(name, max_frames, out=None):
    """The counts of each point, as JSON values."""
    if name == "scenario":
        scenario = load_scenario(DATA / "scenario.toml")
        stopping = attrs.evolve(scenario.sweep.stopping, max_frames=max_frames)
        sweep = attrs.evolve(scenario.sweep, stopping=stopping)
        variants = attrs.evolve(scenario, sweep=sweep).run(out=out)
    else:
        harq, snrs = CONTROLLERS[name](), [-5.5, -2.5, 1.5]
        variants = [simulate(harq, esn0_db=snrs, max_frames=max_frames, seed=3, out=out)]
    return [_counts(point.counts) for results in variants for point in results.points]


def frames_of(name):
    """The frames in the stored folder, and in the run that extends it: both end within a chunk."""
    return (30, 60) if name == "segmented" else (800, 900)


def tables():
    return {
        "two-shot": two_shot_table(POLAR, [-4, -2], precision=0.4, seed=1),
        "one-shot": one_shot_table(LDPC, [-3, 0, 4], precision=0.6, seed=1),
    }


def dataset():
    return make_dataset(c.standard_link(LDPC), GRID, per_class=40, seed=2)


def studies():
    """What the table searches, the labelling and the closed loop give, as JSON values."""
    data, contender = dataset(), (load_predictor(DATA / "model.json"), c.EarlyFeedback())
    loop = compare_policies(60, {"early": contender}, code=LDPC, ebn0_db=[-4, -1], seed=4)
    rows = {name: table.rows for name, table in tables().items()}
    return {
        **{name: [[r.length, r.bler, r.frames] for r in each] for name, each in rows.items()},
        "dataset": [list(data.drawn), _digest(data.rvs_needed), _digest(np.signbit(data.llr))],
        "loop": {name: [_counts(o.counts) for o in each] for name, each in loop.outcomes.items()},
    }


def _counts(counts):
    totals = ("frames", "bit_errors", "coded_bits", "symbols", "decoder_runs", "iterations")
    rounds = [[r.frames, r.delivered, r.undetected] for r in counts.rounds]
    return {**{name: getattr(counts, name) for name in totals}, "rounds": rounds}


def _digest(array):
    return hashlib.sha256(array.astype(np.uint8).tobytes()).hexdigest()[:16]
