"""Reading, storing and exporting look-up tables."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqflow.blocks import LDPCCode, PolarCode
from harqflow.chains import HarqController, OneShot, TwoShot, standard_link
from harqflow.predictors import OneShotTable, load_table

from support.tables import one_shot, two_shot

FORMATS = Path(__file__).parents[1] / "data" / "formats"
LINK = standard_link(PolarCode(20, (64,), crc="6"))
TABLE = two_shot(LINK, {-2: 90, -1: 100, 0: 40, 2: 44})  # not monotonic, as measured ones can be

# Each has n = 576 symbols' worth of bits: 1152, 1152 and 2304.
MCS_LINKS = {mcs: standard_link(LDPCCode.from_mcs(mcs, 4, 144)) for mcs in (16, 0, 9)}
MCS_TABLE = one_shot(
    MCS_LINKS,
    {
        0: {-8: 2000, -4: 1000, 4: 200, 10: 160},
        9: {-8: None, -4: None, 4: 1152, 10: 820},
        16: {-8: None, -4: None, 4: 4000, 10: 2200},
    },
)


@pytest.mark.parametrize(
    ("esn0_db", "length"),
    [(-2, 90), (-1.9, 100), (-1, 100), (-0.01, 100), (0, 40), (0.5, 44), (2, 44), (-1e-6, 40)],
)
def test_between_rows_lookup_takes_the_longer_neighbour(esn0_db, length):
    assert TABLE.lookup(esn0_db, outside="error") == length
    assert type(TABLE.lookup(esn0_db)) is int


@given(
    st.dictionaries(st.integers(-10, 10), st.integers(0, 500), min_size=2), st.floats(0.01, 0.99)
)
def test_lookup_is_never_shorter_than_a_line_between_the_rows(lengths, share):
    snrs = sorted(lengths)
    esn0_db = round(snrs[0] + share * (snrs[-1] - snrs[0]), 2)
    line = np.interp(esn0_db, snrs, [lengths[snr] for snr in snrs])
    assert two_shot(LINK, lengths).lookup(esn0_db) >= line - 1e-9


def test_lookup_takes_arrays():
    assert TABLE.lookup([[-2, 0], [1, -1]]).tolist() == [[90, 40], [44, 100]]


@pytest.mark.parametrize(
    ("esn0_db", "length", "words"),
    [(-5, 100, "below.*longest length"), (9, 44, "above.*last row"), (np.inf, 44, "above")],
)
def test_outside_its_range_lookup_says_what_it_does(esn0_db, length, words, recwarn):
    assert TABLE.lookup(esn0_db, outside="clamp") == length
    assert not recwarn
    with pytest.warns(UserWarning, match=words) as caught:
        assert TABLE.lookup(esn0_db) == length
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="range, -2 to 2 dB"):
        TABLE.lookup(esn0_db, outside="error")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TABLE.lookup(np.nan), "NaN"),
        (lambda: TABLE.lookup("1"), "must be a number"),
        (lambda: TABLE.lookup(0, outside="guess"), "outside must be one of"),
        (lambda: MCS_TABLE.lookup(4), "mcs must be one of 16, 0, 9"),
        (lambda: MCS_TABLE.lookup(-4, mcs=9), "No length .* at Es/N0 = -4 dB"),
        (lambda: MCS_TABLE.lookup(3.9, mcs=9), "No length"),
        (lambda: MCS_TABLE.lookup(-20, mcs=9), "No length"),
        (lambda: MCS_TABLE.best_mcs([1, 2]), "one SNR"),
    ],
)
def test_a_bad_lookup_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("esn0_db", "mcs"), [(-8, None), (-5, None), (-4, 0), (3.9, 0), (4, 9), (9.9, 9), (10, 16)]
)
def test_the_best_mcs_is_the_most_efficient_that_fits_its_allocation(esn0_db, mcs):
    assert MCS_TABLE.best_mcs(esn0_db) == mcs


def test_the_best_mcs_outside_the_range_warns():
    with pytest.warns(UserWarning, match="below"):
        assert MCS_TABLE.best_mcs(-9) is None
    with pytest.warns(UserWarning, match="above"):
        assert MCS_TABLE.best_mcs(30) == 16


@pytest.mark.parametrize("table", [TABLE, MCS_TABLE], ids=lambda table: table.kind)
def test_a_table_survives_its_file_and_a_trip_to_another_process(table, tmp_path):
    table.save(tmp_path / "table")
    for copy in (load_table(tmp_path / "table"), pickle.loads(pickle.dumps(table))):
        assert (copy, repr(copy), str(copy)) == (table, repr(table), str(table))


def test_the_repr_tells_tables_apart():
    assert repr(two_shot(LINK, {0: 40})) != repr(two_shot(LINK, {0: 42}))


def test_csv_has_a_column_for_each_number_and_keeps_text_inert(tmp_path):
    TABLE.save_csv(tmp_path / "two.csv")
    one_shot({"=1+1": LINK}, {"=1+1": {0: None}}).save_csv(tmp_path / "one.csv")
    two, one = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("two.csv", "one.csv")
    )
    assert [(float(row["esn0_db"]), int(row["length"])) for row in two[:2]] == [(-2, 90), (-1, 100)]
    assert {"floor", "bler_low", "bler_high", "throughput", "saving"} <= two[0].keys()
    assert (one[0]["mcs"], one[0]["length"], one[0]["bler_low"]) == ("'=1+1", "", "")


def test_format_1_still_opens_and_runs():
    two, one = (load_table(FORMATS / f"{kind}-shot-table-1.json") for kind in ("two", "one"))
    assert (two.beta, two.lookup([-4, 0]).tolist()) == (1.2, [94, 28])
    assert (one.lookup(10, mcs=10), one.best_mcs(2)) == (300, 4)
    HarqController(LINK, TwoShot(two))
    link = standard_link(LDPCCode.from_mcs(10, 1, 144), sounding=LINK.channel)
    HarqController(link, OneShot(one))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored.update(format=3), "format 3.*upgrade"),
        (lambda stored: stored.update(type="results"), "not a harqflow table"),
        (lambda stored: stored.update(kind="three-shot"), "kind must be one of"),
        (lambda stored: stored.update(rows=[]), "rows must not be empty"),
        (lambda stored: stored.update(beta=None), "exactly one of beta and target_bler"),
        (lambda stored: stored.pop("conditions"), "lacks 'conditions'"),
        (lambda stored: stored["conditions"].update(code={}), "code must have a type"),
        (lambda stored: stored["rows"][0].update(length=-2), "length must be"),
        (lambda stored: stored["rows"][0].update(length=10**400), "length must be"),
        (lambda stored: stored["rows"][0].update(length="90"), "whole number"),
        (lambda stored: stored["rows"][0].update(esn0_db=0), "two rows are for Es/N0 = 0"),
    ],
)
def test_a_damaged_file_is_named(damage, message, tmp_path):
    stored = json.loads(json.dumps(TABLE.to_dict()))
    damage(stored)
    (tmp_path / "t.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=f"t.json.*{message}"):
        load_table(tmp_path / "t.json")


def test_a_row_may_leave_out_its_measurements():
    stored = json.loads((FORMATS / "one-shot-table-2.json").read_text())
    stored["rows"] = [{"mcs": mcs, "esn0_db": 0, "length": 90} for mcs in stored["mcs"]]
    assert OneShotTable.from_dict(stored).lookup(0, stored["mcs"][0]) == 90


@pytest.mark.parametrize("kind", ["two", "one"])
def test_both_formats_hold_the_same_rows_and_name_the_channel(kind):
    old, new = (load_table(FORMATS / f"{kind}-shot-table-{version}.json") for version in (1, 2))
    before, after = (t.conditions if kind == "two" else t.conditions[0] for t in (old, new))
    assert old.rows == new.rows
    assert before.channel == after.channel == ({"type": "AWGN"},)
    assert (before.receiver, after.receiver) == (None, ())
