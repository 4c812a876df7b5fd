"""CSV files, DataFrames and MATLAB files, with the values that a scenario compares."""

import csv
import json
import math
import sys

import attrs
import pytest
from scipy.io import loadmat

from harqflow.analysis import Results

from support.campaigns import SMALL, load
from support.vectors import DATA

RELEASED_COLUMNS = (
    "variant,esn0_db,ebn0_db,frames,block_errors,bler,ber,undetected_errors,mean_transmissions,"
    "latency,throughput,spectral_efficiency,decoder_runs,stop_reason,bler_low,bler_high,"
    "round1_frames,round1_delivered,round1_detected,round1_undetected,round2_frames,"
)
BY_MCS = """\
code = { type = "ldpc", prbs = 2, res_per_prb = 144 }
decoder = "min-sum"
sweep = { esn0_db = [20, -20], max_frames = 20 }
compare.code.mcs = [4, 10]
"""
NAMES = ("bler", "=sum(1)", "end", "a b", "a_b", "seed", "x" * 70, "x" * 71)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    metrics = {name: lambda r, n=n: 0 * r.parts + n for n, name in enumerate(NAMES, start=2)}
    return folder, load(folder, BY_MCS).run(out=folder, metrics=metrics)


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_the_released_columns_keep_their_places(campaign):
    assert (campaign[0] / "results.csv").read_text().startswith(RELEASED_COLUMNS)


def test_compared_values_have_columns_beside_k_and_n(campaign):
    rows = rows_of(campaign[0] / "results.csv")
    # TS 38.214 5.1.3.2 for 288 elements, at rate 308/1024 in QPSK and 340/1024 in 16-QAM.
    sizes = [(row["code.mcs"], row["k"], row["n"]) for row in rows[::2]]
    assert sizes == [("4", "168", "576"), ("10", "384", "1152")]
    assert (rows[0]["bler_after_4"], rows[0]["delivery_p50"]) == ("1.0", "inf")
    assert (rows[0]["bler"], rows[0]["metrics.bler"], rows[0]["'=sum(1)"]) == ("1.0", "2.0", "3.0")


def test_json_stays_strict_and_keeps_the_compared_values(campaign):
    folder, variants = campaign
    stored = json.loads((folder / "results.json").read_text(), parse_constant=pytest.fail)
    assert stored["points"][0]["delivery_p50"] is None
    assert Results.load_all(folder / "results.json")[1].compared == {"code.mcs": 10}
    assert variants[1].compared == {"code.mcs": 10}


def test_each_variant_has_the_value_that_it_ran_with(tmp_path):
    variants = """
    [[variant]]
    code.rate = "1/4"
    decoder.offset = 0.5
    [[variant]]
    harq.rv_order = [0, 0]
    [compare]
    decoder = ["min-sum", { type = "spa", label = "exact" }]
    """
    compared = [variant.compared for variant in load(tmp_path, SMALL + variants).variants]
    assert list(compared[0]) == ["code.rate", "decoder.offset", "decoder.type", "harq.rv_order"]
    assert [list(values.values()) for values in compared] == [
        [0.25, 0.5, "min-sum", "[0, 2]"],
        [0.25, None, "spa", "[0, 2]"],
        [0.5, None, "min-sum", "[0, 0]"],
        [0.5, None, "spa", "[0, 0]"],
    ]


def test_a_value_in_a_list_of_blocks_has_a_column(tmp_path):
    lists = (
        '[link]\nchannel = ["RayleighFading", "AWGN"]\n[compare]\nlink.channel.1.coherence = [2, 5]'
    )
    assert load(tmp_path, SMALL + lists).variants[1].compared == {"link.channel.1.coherence": 5}


def test_a_dataframe_has_numbers_and_nan_for_the_unknown(campaign):
    pytest.importorskip("pandas")
    frame = campaign[1][0].to_dataframe()
    assert list(frame.columns) == [n.lstrip("'") for n in rows_of(campaign[0] / "results.csv")[0]]
    assert frame[["esn0_db", "bler", "code.mcs"]].values.tolist() == [[20, 0, 4], [-20, 1, 4]]
    old = Results.load(DATA / "formats" / "results-1.json").to_dataframe()
    assert math.isnan(old["payload_errors"][0])


def test_a_dataframe_says_how_to_get_pandas(campaign, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ModuleNotFoundError, match=r"harqflow\[pandas\]"):
        campaign[1][0].to_dataframe()


def test_a_mat_file_has_a_valid_variable_for_every_column(campaign, tmp_path):
    text = "=1+1 'µ' 日本"
    results = attrs.evolve(campaign[1][0], label=text, compared={"code.crc": "16"}, seed=2**64 + 1)
    results.save_mat(tmp_path / "results")
    stored = loadmat(tmp_path / "results", appendmat=False, simplify_cells=True)
    assert (stored["bler"].tolist(), stored["delivery_p50"].tolist()) == ([0, 1], [1, math.inf])
    assert (stored["frames"].dtype, int(stored["seed"])) == (float, 2**64 + 1)
    assert (stored["variant"][0], stored["code_crc"][0]) == (text, "16")
    variables = {column: name for name, column in stored["column_names"]}
    assert all(name.isidentifier() and len(name) < 64 for name in variables.values())
    means = [stored[variables[name]][0] for name in ("metrics.bler", *NAMES[1:])]
    assert (means, variables["end"]) == ([*range(2, 10)], "xend")


def test_a_file_with_the_keys_of_release_0_2_opens():
    results = Results.load(DATA / "formats" / "results-1-with-metrics.json")
    (point,) = results.points
    assert (point.payload_errors, point.metrics, point.n) == (2, {"slow": 0.3}, 400)
    assert (point.iteration_histogram, point.delivery_latency(0.7)) == ({3: 6, 20: 4}, 8)
    assert (results.compared, results.bounds.symbols) == ({"code.k": 200}, 200)
