"""An empty table or list in a variant or an override means none."""

import pytest

from harqflow.analysis import load_scenario
from harqflow.chains import FeedbackErrors

from support.campaigns import SMALL, load, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LOSSY = SMALL.replace("[harq]", "[harq]\nfeedback_errors = { nack_to_ack = 0.5 }")
EMPTIED = "[[variant]]\nharq.feedback_errors = {}\n"


@pytest.mark.parametrize(
    "change",
    [
        EMPTIED,
        "[[variant]]\n[variant.harq.feedback_errors]",
        "[compare]\nharq.feedback_errors = [{}]",
        '[compare]\nharq.feedback_errors = [{ label = "perfect" }]',
        "[compare]\nharq = [{ feedback_errors = {} }]",
        "[[override]]\nharq.feedback_errors = {}",
    ],
)
def test_empty_feedback_errors_are_none(tmp_path, change):
    (variant,) = load(tmp_path, LOSSY + change).variants
    assert variant.controller.feedback_errors == FeedbackErrors(0, 0)
    assert variant.controller.policy.rv_order == (0, 2)


def test_they_count_as_a_file_without_any(tmp_path):
    texts = (text.replace("1000", "40") for text in (SMALL, LOSSY + EMPTIED))
    (plain,), (emptied,) = (load(tmp_path, text).run() for text in texts)
    assert emptied.points == plain.points


def test_a_table_with_keys_still_inherits_the_others(tmp_path):
    text = LOSSY + EMPTIED + "[[variant]]\nharq.feedback_errors.ack_to_nack = 0.25"
    emptied, changed = load(tmp_path, text).variants
    assert changed.controller.feedback_errors == FeedbackErrors(0.5, 0.25)
    assert emptied.compared == {"harq.feedback_errors.ack_to_nack": None}


def test_an_override_that_every_variant_empties_is_refused(tmp_path):
    file = write(tmp_path, LOSSY + EMPTIED)
    with pytest.raises(ValueError, match="would change nothing"):
        load_scenario(file, overrides=["harq.feedback_errors.nack_to_ack=0.1"])


@pytest.mark.parametrize("bounds", ["report={}", "report.bounds=[]"])
def test_an_override_takes_comparisons_and_bounds_away(tmp_path, bounds):
    text = SMALL + '[report]\nbounds = "rcu"\n[compare]\ncode.k = [100, 300]'
    scenario = load_scenario(write(tmp_path, text), overrides=["compare={}", bounds])
    assert [(variant.code.k, variant.bounds) for variant in scenario.variants] == [(200, None)]


@pytest.mark.parametrize(
    "change",
    ["[[variant]]\nchannel = {}", "[compare]\nchannel = [{}]", "[[override]]\nchannel = {}"],
)
def test_an_empty_section_inherits_with_a_warning(tmp_path, change):
    with pytest.warns(UserWarning, match=r"channel = \{\} changes nothing"):
        (variant,) = load(tmp_path, f'channel = "rayleigh"\n{SMALL}{change}').variants
    assert "RayleighFading" in str(variant.controller.link)


def test_a_label_alone_inherits_a_section_without_a_warning(tmp_path):
    (variant,) = load(tmp_path, SMALL + '[compare]\ndecoder = [{ label = "as above" }]').variants
    assert variant.controller.link == load(tmp_path).variants[0].controller.link
