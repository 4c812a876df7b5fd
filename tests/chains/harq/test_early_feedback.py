"""EarlyFeedback, led by predictors that say what each test wants."""

import attrs
import numpy as np
import pytest

from harqflow.blocks import Block, Chain, LDPCCode, Port, Signal
from harqflow.chains import EarlyFeedback, Flowgraph, HarqController, standard_link
from harqflow.predictors import FeaturePredictor

CODE = LDPCCode(k=3816, rate=308 / 1024)
LOWER = LDPCCode(k=3816, rate=1 / 10)
# At these, the study's code needs exactly 1, 2, 3 and 4 RVs, or more.
EBN0_OF_CLASS = {1: 5.0, 2: -0.7, 3: -3.2, 4: -4.65, 5: -8.0}


@attrs.frozen
class Says(Block):
    """Gives every frame one class, or the same probabilities."""

    answer: object
    input = output = Port("llrs")

    @property
    def writes(self):
        return ("rvs_needed" if isinstance(self.answer, int) else "class_probabilities",)

    def work(self, llrs):
        return Signal(llrs, {self.writes[0]: np.array([self.answer] * len(llrs))})


def run(predictor, true_class, **settings):
    link = standard_link(
        CODE, predictor=predictor if isinstance(predictor, Block) else Says(predictor)
    )
    rng = np.random.default_rng(0)
    esn0_db = link.esn0_db(EBN0_OF_CLASS[true_class])
    harq = HarqController(link, EarlyFeedback(**settings))
    return harq.run(rng.integers(0, 2, CODE.k), esn0_db=esn0_db, rng=rng)


def outcome(record):
    """RVs, transmissions, decoder runs and success."""
    return tuple(
        int(getattr(record, n)) for n in ("parts", "transmissions", "decoder_runs", "delivered")
    )


@pytest.mark.parametrize(
    ("said", "true_class", "expected"),
    [
        (1, 1, (1, 1, 1, True)),
        (2, 2, (2, 2, 1, True)),
        (4, 4, (4, 2, 1, True)),
        (5, 5, (1, 1, 0, False)),
        (3, 1, (3, 2, 1, True)),
        (5, 1, (1, 1, 0, False)),
        (1, 3, (3, 3, 3, True)),
        (2, 4, (4, 4, 3, True)),
        (1, 5, (4, 4, 4, False)),
        (4, 5, (4, 2, 1, False)),
    ],
)
def test_right_and_wrong_guesses(said, true_class, expected):
    record = run(said, true_class)
    assert outcome(record) == expected
    assert record.accepted == expected[-1]
    assert record.coded_bits == expected[0] * CODE.n


@pytest.mark.parametrize(
    ("probabilities", "risk", "expected"),
    [
        ((0, 0.95, 0.05, 0, 0), 0.01, (3, 2, 1, True)),
        ((0, 0.95, 0.05, 0, 0), 0.1, (2, 2, 1, True)),
        ((0.05, 0.95, 0, 0, 0), 0.01, (2, 2, 2, True)),
        ((0.05, 0.95, 0, 0, 0), 0.1, (2, 2, 1, True)),
        ((0, 0, 0, 0.05, 0.95), 0.01, (4, 2, 1, True)),
        ((0, 0, 0, 0.05, 0.95), 0.1, (1, 1, 0, False)),
        ((0, 0.5, 0, 0, 0.5), 0.01, (2, 2, 1, True)),
        ((0, 0, 0, 0, 1.0), 0, (2, 2, 2, True)),
    ],
)
def test_risk_decides(probabilities, risk, expected):
    assert outcome(run(probabilities, 2, risk=risk)) == expected


@pytest.mark.parametrize(("limit", "expected"), [(1, (1, 1, 0, False)), (2, (2, 2, 1, False))])
def test_a_limit_forbids_the_fallback(limit, expected):
    assert outcome(run(2, 3, max_transmissions=limit)) == expected


@pytest.mark.parametrize(("said", "first_rvs"), [(5, 1), (4, 4)])
def test_an_mcs_step_sends_the_payload_again_and_counts_it_all(said, first_rvs):
    lower = standard_link(LOWER, predictor=Says(3))
    record = run(said, 5, step_down=lower)
    assert record.delivered
    assert record.transmissions == (first_rvs > 1) + 3
    assert record.symbols == (first_rvs * CODE.n + 3 * LOWER.n) // 2


def test_steps_follow_one_another_and_need_no_predictor():
    middle = standard_link(LDPCCode(k=3816, rate=1 / 4), predictor=Says(5))
    record = run(5, 5, step_down=[middle, standard_link(LOWER)])
    assert record.delivered
    assert record.transmissions == record.parts == record.decoder_runs + 2


def test_the_limit_counts_the_transmissions_before_a_step():
    record = run(5, 5, step_down=standard_link(LOWER), max_transmissions=2)
    assert outcome(record) == (2, 2, 1, False)


def test_a_real_predictor_predicts_again_after_a_step():
    lower = standard_link(LOWER, predictor=FeaturePredictor.pretrained(LOWER))
    record = run(FeaturePredictor.pretrained(CODE), 5, step_down=lower)
    assert outcome(record)[1:] == (3, 1, True)


@pytest.mark.parametrize("in_graph", [False, True])
def test_the_better_order_is_chosen(in_graph):
    # Repeating RV 0 is worth 3 dB. At this rate, new parity bits are worth much more.
    code, chase, other = LDPCCode(k=2000, rate=0.85), (0, 0, 0, 0), [(0, 2, 3, 1)]
    link = standard_link(code, predictor=FeaturePredictor.pretrained(code, chase, other))
    if in_graph:
        link = attrs.evolve(link, rx=Flowgraph(rx=link.rx).connect("input", "rx", "output"))
    fixed, chosen = (
        HarqController(link, EarlyFeedback(chase, other_orders=orders)).run(
            np.ones((20, code.k)), esn0_db=2.0, rng=np.random.default_rng(0), keep=["best_order"]
        )
        for orders in ((), other)
    )
    assert fixed.delivered.all()
    assert chosen.delivered.all()
    assert (chosen.first_round["best_order"] == 1).all()
    assert (fixed.parts.min(), chosen.parts.max()) == (3, 2)


@pytest.mark.parametrize(
    ("predictor", "settings", "message"),
    [
        (None, {}, "needs a predictor"),
        (Says(1), {"step_down": standard_link(CODE)}, "more than the 6344 symbols"),
        (Says(1), {"step_down": standard_link(LDPCCode(k=4000, rate=0.1))}, "same 3816 bits"),
        (Says(1), {"rv_order": (0, 4)}, "cannot send"),
        (Says(1), {"other_orders": [(0, 3, 2, 1)]}, "the same other_orders"),
        (Says(1), {"other_orders": [(0, 3)]}, "length and the first RV"),
        (Says(1), {"risk": 5}, "risk must be from 0 to 0.5"),
    ],
)
def test_what_cannot_work_is_refused_before_any_frame(predictor, settings, message):
    with pytest.raises(ValueError, match=message):
        HarqController(standard_link(CODE, predictor=predictor), EarlyFeedback(**settings))


@pytest.mark.parametrize("answer", [0, 6, (0.5, 0.5), (0.2,) * 4 + (np.nan,)])
def test_a_senseless_prediction_is_an_error(answer):
    with pytest.raises(ValueError, match="needs 5 class_probabilities"):
        run(answer, 1)


def test_a_predictor_after_the_gate_is_an_error():
    link = standard_link(CODE)
    link = attrs.evolve(link, rx=Chain(link.rx[:4], Says(1), link.rx[4:]))
    with pytest.raises(ValueError, match="before the DecodeGate"):
        HarqController(link, EarlyFeedback()).run(
            np.ones(CODE.k), esn0_db=0.0, rng=np.random.default_rng(0)
        )
