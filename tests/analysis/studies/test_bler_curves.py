"""BLER curves for system-level simulators: their counts, their files and their command."""

import csv
import functools
import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.stats import fisher_exact

from harqflow.analysis import bler_curves, simulate
from harqflow.analysis.cli import main
from harqflow.analysis.engine.chunks import Chunk
from harqflow.analysis.results.counts import Counts, RoundCounts
from harqflow.analysis.results.point import Point
from harqflow.analysis.studies.system_level.mcs_codes import mcs_code, mcs_count
from harqflow.analysis.studies.system_level.waterfall import WaterfallSweep
from harqflow.blocks import LDPCCode, MinSumDecoder, SPADecoder
from harqflow.chains import HarqController, StopAndWait, standard_link

from support.campaigns import contents

SAMPLE = Path(__file__).parents[2] / "data/formats/sionna-bler-table-1.json"
ROUGH = {"min_bler": 0.1, "min_errors": 20, "step_db": 0.5}
ONE_MCS = {"sizes": (104, 304), "mcs": 9, "rv_order": (0, 2), **ROUGH}
ARGUMENTS = "--sizes 104 304 --mcs 9 --rv-order 0 2 --min-bler 0.1 --min-errors 20 --step-db 0.5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def curves():
    return bler_curves(**ONE_MCS, workers=1)


def sionna_entry(found, mcs, transmissions=1):
    found.save_sionna("sionna.json", transmissions)
    categories = json.loads(Path("sionna.json").read_text())["category"]
    return categories["0"]["index"][str(found.mcs_table)]["MCS"][str(mcs)]


def made_up_point(esn0_db, bler):
    delivered = round(10_000 * (1 - bler))
    rounds = (RoundCounts(10_000, delivered, 10_000 - delivered),)
    return Point(esn0_db, esn0_db, "", Counts(10_000, symbols=10**6, rounds=rounds), 100, 1)


@pytest.mark.parametrize("edge_db", [-25, 0, 3.4, 38])
def test_a_waterfall_is_found_wherever_it_lies(edge_db):
    def measure(snr):
        visited.append(snr)
        return made_up_point(snr, min(10 ** (edge_db - snr), 1))

    visited = []
    points = WaterfallSweep.down_to(0.02, 100, 0.2).walk(measure)
    assert [point.esn0_db for point in points] == pytest.approx(edge_db + 0.2 * np.arange(10))
    assert len(visited) == len(set(visited))


def test_each_curve_spans_its_waterfall_with_enough_errors(curves):
    assert [(c.code.k, c.transmissions) for c in curves.curves] == [
        (k, count) for k in (104, 304) for count in (1, 2)
    ]
    for curve in curves.curves:
        assert curve.bler[0] >= 0.99
        assert curve.bler[-1] < 0.1 <= min(curve.bler[:-1])
        assert np.diff(curve.esn0_db) == pytest.approx(0.5)
        assert all(point.block_errors >= 20 for point in curve.results.points[:-1])


@pytest.mark.parametrize("transmissions", [1, 2])
def test_a_rounds_curve_is_that_of_a_longer_harq_run(curves, transmissions):
    code = LDPCCode(k=304, rate=679 / 1024)  # MCS 9 of table 5.1.3.1-1
    harq = HarqController(standard_link(code, MinSumDecoder(code)), StopAndWait((0, 2, 3, 1)))
    curve = curves.curve(9, 304, transmissions)
    reference = simulate(harq, esn0_db=curve.esn0_db, max_frames=300, seed=1)
    for point, other in zip(curve.results.points, reference.points, strict=True):
        delivered = sum(entry.delivered for entry in other.rounds[:transmissions])
        counts = [[point.block_errors, point.counts.delivered], [300 - delivered, delivered]]
        assert fisher_exact(counts).pvalue > 1e-4


def test_the_tables_are_those_of_the_standard():
    assert [mcs_count(table) for table in (1, 2, 3, 4)] == [29, 28, 29, 27]
    code = mcs_code(2, 27, 2000)
    assert (code.bits_per_symbol, code.rate, code.n) == (8, 948 / 1024, 2168)


def test_threads_and_a_cluster_give_the_same_counts(curves):
    distributed = pytest.importorskip("distributed")
    assert bler_curves(**ONE_MCS, workers=3) == curves
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        found = bler_curves(**ONE_MCS | {"sizes": 104, "rv_order": [0]}, client=client)
    assert found.curves == curves.curves[:1]


def test_an_interrupted_run_resumes_and_repeats_no_work(curves, monkeypatch):
    def run(chunk):
        if len(done) == limit:
            raise KeyboardInterrupt
        done.append((chunk.controller.link.k, chunk.controller.policy, chunk.esn0_db, chunk.index))
        return original(chunk)

    done, limit, original = [], 15, Chunk.__call__
    monkeypatch.setattr(Chunk, "__call__", run)
    with pytest.raises(KeyboardInterrupt):
        bler_curves(**ONE_MCS, workers=1, out="run")
    assert not Path("run/bler.csv").exists()
    limit = None
    assert bler_curves(**ONE_MCS, workers=1, out="run") == curves
    assert len(done) == len(set(done))


def test_a_folder_is_extended_but_never_mixed(curves, tmp_path):
    bler_curves(**ONE_MCS | {"sizes": 304, "rv_order": [0], "min_errors": 10}, out="run")
    assert bler_curves(**ONE_MCS, out="run") == curves
    before = contents(tmp_path / "run/campaign"), Path("run/bler.csv").read_bytes()
    for change in ({"mcs_table": 2}, {"decoder": SPADecoder}, {"rv_order": (0, 0)}, {"seed": 1}):
        with pytest.raises(ValueError, match="different scenario"):
            bler_curves(**ONE_MCS | change, out="run")
    assert (contents(tmp_path / "run/campaign"), Path("run/bler.csv").read_bytes()) == before


def test_a_users_files_are_not_overwritten():
    Path("bler.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="no progress to resume"):
        bler_curves(**ONE_MCS, out=".")
    with pytest.raises(NotADirectoryError, match="is a file"):
        bler_curves(**ONE_MCS, out="bler.csv")
    assert Path("bler.csv").read_text() == "mine"


def test_the_command_writes_every_point_and_names_sionnas_cut_off(curves, capsys):
    assert main(["bler-curves", *ARGUMENTS.split(), "--out", "run"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith(str(curves))
    assert "cuts off at -5 dB" in printed
    with open("run/bler.csv") as file:
        rows = list(csv.DictReader(file))
    columns = "mcs", "k", "code_block_size", "transmissions", "esn0_db", "bler"
    assert [[float(row[name]) for name in columns] for row in rows] == [
        [9, curve.code.k, curve.code.k + 16, curve.transmissions, *point]
        for curve in curves.curves
        for point in zip(curve.esn0_db, curve.bler, strict=True)
    ]
    assert {path.name for path in Path("run").glob("*.json")} == {
        "sionna-round1.json",
        "sionna-round2.json",
    }


@pytest.mark.parametrize("transmissions", [1, 2])
def test_sionnas_rows_fall_from_1_through_the_points_to_0(curves, transmissions):
    entry = sionna_entry(curves, 9, transmissions)
    assert list(entry["CBS"]) == ["120", "320"]
    for k in (104, 304):
        row, curve = entry["CBS"][str(k + 16)]["BLER"], curves.curve(9, k, transmissions)
        assert np.interp(curve.esn0_db, entry["SNR_db"], row) == pytest.approx(curve.bler, abs=1e-5)
        tail = row[entry["SNR_db"].index(curve.esn0_db[-1]) :]
        assert (row[0], row[-1]) == (1, 0)
        assert tail == sorted(tail, reverse=True)


def test_sionna_gets_the_bler_of_one_code_block(curves):
    code = LDPCCode(k=4000, rate=0.2)  # two code blocks of (4000 + 24) / 2 + 24 bits
    curve = attrs.evolve(curves.curves[0], code=code)
    entry = sionna_entry(attrs.evolve(curves, curves=(curve,)), 9)
    each = np.interp(curve.esn0_db, entry["SNR_db"], entry["CBS"]["2036"]["BLER"])
    assert 1 - (1 - each) ** 2 == pytest.approx(curve.bler, abs=1e-4)


def test_the_layout_for_sionna_is_that_of_the_sample(curves):
    def layout(value):
        is_object = isinstance(value, dict)
        return {key: layout(each) for key, each in value.items()} if is_object else type(value)

    curves.save_sionna("new.json")
    new, sample = (json.loads(path.read_text()) for path in (Path("new.json"), SAMPLE))
    assert layout(new) == layout(sample)
    assert (new["format"], new["type"]) == (sample["format"], sample["type"])


def test_a_curve_that_never_falls_says_so_and_stays_at_1():
    # 24 bits and their CRC do not fit into the 30 bits of one transmission.
    quick = functools.partial(MinSumDecoder, iterations=1)
    with pytest.warns(UserWarning, match="MCS 28, k = 24, round 1: the BLER is still 1 at 50 dB"):
        found = bler_curves(1, 24, mcs=28, rv_order=[0], decoder=quick, **ROUGH | {"step_db": 2})
    assert set(sionna_entry(found, 28)["CBS"]["40"]["BLER"]) == {1}
    found.save_csv("bler.csv")
    assert "still 1 at 50 dB" in Path("bler.csv").read_text()
    assert "iterations=1" in found.decoder


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mcs_table": 5}, "mcs_table must be from 1 to 4"),
        ({"mcs_table": 2, "mcs": [28]}, r"mcs of table 2\[0\] must be from 0 to 27"),
        ({"sizes": []}, "sizes must not be empty"),
        ({"sizes": 9000}, "sizes must be from 24 to 8,424"),
        ({"rv_order": (0, 4)}, r"rv_order\[1\] must be from 0 to 3"),
        ({"min_bler": 0}, "min_bler must be"),
        ({"step_db": 0.125}, "multiple of 0.01"),
        ({"decoder": "min-sum"}, "must make a decoder from a code"),
        ({"decoder": SPADecoder(LDPCCode(k=104, rate=0.5))}, "must make a decoder from a code"),
    ],
)
def test_bad_arguments_are_named_before_any_file_is_made(change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        bler_curves(**ONE_MCS | change, out="run")
    assert not Path("run").exists()


def test_a_missing_curve_is_named(curves):
    with pytest.raises(ValueError, match="no curve with mcs = 9, k = 120"):
        curves.curve(9, 120)
    with pytest.raises(ValueError, match="transmissions must be from 1 to 2"):
        curves.save_sionna("sionna.json", 3)
