"""A table, plan or model notices each setting of each built-in block in the receiver."""

import inspect
import json
from pathlib import Path

import attrs
import pytest

import harqflow.blocks as b
from harqflow.analysis import make_dataset
from harqflow.chains import (
    HarqController,
    PlannedFeedback,
    StopAndWait,
    TwoShot,
    decoding_chain,
    encoding_chain,
    standard_link,
)
from harqflow.chains.harq.policies.planned import Stage
from harqflow.predictors import (
    Dataset,
    FeaturePredictor,
    InformationMeter,
    load_predictor,
    load_table,
)
from harqflow.predictors.conditions import Conditions
from harqflow.predictors.lookup.two_shot import TwoShotTable

from support.link_warnings import shown
from support.tables import two_shot

CODE, GRID = b.LDPCCode(k=40, n=120, bits_per_symbol=4), b.ResourceGrid()
TX = b.RateMatcher(CODE) >> b.QAM(4)
INNER = b.SPADecoder(CODE, 2, early_stop=False, soft="extrinsic")
BLOCKS = [
    b.AntennaCombiner(2),
    b.AWGN(),
    b.CRCCheck(CODE.crc),
    b.DecodeGate(),
    b.Demapper(b.QAM(4)),
    b.Descrambler(1),
    b.Desegmenter(CODE),
    b.DMRSEstimator(GRID, 2, 10.0),
    b.HarqCombiner(),
    b.IterativeDemapper(b.Demapper(b.QAM(4)), INNER),
    b.MinSumDecoder(CODE),
    b.RateRecover(CODE),
    b.SCLDecoder(b.PolarCode(k=20, lengths=(64,))),
    b.SlotDemapper(GRID, 2),
    b.SNRError(),
    b.SNREstimator(),
    b.SPADecoder(CODE),
]
NOT_IN_RECEIVERS = """BPSK PSK QAM QPSK Constellation CRCAttach LDPCEncoder PolarEncoder
    PilotInserter RateMatcher Scrambler Segmenter SlotMapper RayleighFading RicianFading
    TDLChannel"""
# A link's own checks compare the code and the scrambling of its two ends.
WITHOUT_EFFECT = {"code", "c_init", "to_decoder", "to_demapper", "growing"}
OTHER_VALUES = {
    "bundle_prbs": 2,
    "crc": "6",
    "decoder": attrs.evolve(INNER, iterations=3),
    "demapper": b.Demapper(b.QAM(4), "maxlog"),
    "esn0_db": 20.0,
    "grid": b.ResourceGrid(dmrs_symbols=(2,)),
    "method": "maxlog",
    "modulation": b.PSK(4),
    "schedule": "layered",
}


def conditions_with(block):
    """Those of `block` alone. If it is no decoder, it must not be described in the place of one."""
    found = Conditions.of(CODE.k, TX, b.AWGN(), block, "none")
    has_decoder = isinstance(block, b.Decoder | b.IterativeDemapper)
    return found if has_decoder else attrs.evolve(found, decoders=({"type": "None"},))


def other(name, value):
    if name in OTHER_VALUES:
        return OTHER_VALUES[name]
    return not value if isinstance(value, bool) else value / 2 or 1.0


def test_every_built_in_block_is_listed():
    classes = [getattr(b, name) for name in b.__all__]
    concrete = {
        each.__name__
        for each in filter(inspect.isclass, classes)
        if issubclass(each, b.Block) and not inspect.isabstract(each)
    }
    listed = {*NOT_IN_RECEIVERS.split(), *(block.name for block in BLOCKS)}
    assert concrete - listed == {"Chain", "Decoder", "Map"}


@pytest.mark.parametrize(
    ("block", "name"),
    [
        pytest.param(block, field.name, id=f"{block.name}.{field.name}")
        for block in BLOCKS
        for field in attrs.fields(type(block))
        if field.init and field.name not in WITHOUT_EFFECT
    ],
)
def test_every_setting_is_noticed(block, name):
    changed = attrs.evolve(block, **{name: other(name, getattr(block, name))})
    before, after = conditions_with(block), conditions_with(changed)
    assert before.differences(after)
    assert after.differences(before)
    assert not before.differences(conditions_with(attrs.evolve(block)))


def iterative_link(passes, predictor=None):
    demapper = b.IterativeDemapper(b.Demapper(b.QAM(4)), INNER, passes)
    return standard_link(CODE, rx=demapper >> decoding_chain(CODE, predictor=predictor))


def warnings_of(link, *policy):
    with shown() as texts:
        HarqController(link, *policy)
    return texts


def assert_passes_are_noticed(warnings_with):
    assert warnings_with(4) == []
    (text,) = warnings_with(1)
    assert "IterativeDemapper(passes=4), where the link has IterativeDemapper(passes=1)" in text


def test_a_table_notices_the_passes(tmp_path):
    two_shot(iterative_link(4), {0: 40}, rv=2).save(tmp_path / "table.json")
    policy = TwoShot(load_table(tmp_path / "table.json"))
    assert_passes_are_noticed(lambda passes: warnings_of(iterative_link(passes), policy))


def test_a_plan_notices_the_passes_and_its_meter():
    policy = PlannedFeedback((Stage(),), iterative_link(4).conditions)
    assert_passes_are_noticed(lambda n: warnings_of(iterative_link(n, InformationMeter()), policy))
    (text,) = warnings_of(iterative_link(4, InformationMeter(2)), policy)
    assert "the link has InformationMeter(code_blocks=2)" in text


@pytest.mark.slow
def test_a_model_notices_the_passes_of_its_data_set(tmp_path):
    data = make_dataset(iterative_link(4), (-3, 1, 6), per_class=20, rv_order=(0, 2), workers=1)
    data.save(tmp_path / "data.npz")
    FeaturePredictor.fit(Dataset.load(tmp_path / "data.npz")).save(tmp_path / "model.json")
    model = load_predictor(tmp_path / "model.json")
    assert_passes_are_noticed(
        lambda passes: warnings_of(iterative_link(passes, model), StopAndWait((0, 2)))
    )


def test_a_table_that_did_not_record_the_passes_is_silent():
    stored = json.loads(json.dumps(two_shot(iterative_link(4), {0: 40}, rv=2).to_dict()))
    del stored["conditions"]["receiver_settings"]
    assert warnings_of(iterative_link(4), TwoShot(TwoShotTable.from_dict(stored))) == []


def test_scrambling_is_no_difference():
    plain = standard_link(CODE)
    tx = encoding_chain(CODE) >> b.Scrambler(7) >> b.QAM(4)
    rx = b.Demapper(b.QAM(4)) >> b.Descrambler(7) >> decoding_chain(CODE)
    assert plain.conditions.differences(standard_link(CODE, tx=tx, rx=rx).conditions) == {}


@pytest.mark.parametrize(
    ("file", "digest"),
    [
        ("release-0.1.0/two-shot.json", "367450c9a28c"),
        ("release-0.2.0/one-shot.json", "bd4be52ae4e1"),
        ("release-0.2.0/two-shot.json", "a0953ba82e7d"),
    ],
)
def test_a_stored_table_keeps_the_name_that_release_0_2_gave_it(file, digest):
    assert digest in repr(load_table(Path(__file__).parents[1] / "data" / file))
