"""The Dataset type and its file."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from harqflow.predictors import Dataset

from support.learning import CODE, small_dataset

SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "dataset-1.npz"
LLRS, LABELS = np.arange(60.0).reshape(10, 6), [1, 2, 3, 4, 5] * 2


def test_each_class_is_split_80_10_10():
    data = small_dataset()
    for split, frames in (("train", 80), ("validation", 10), ("test", 10)):
        assert np.bincount(data.rvs_needed[data.rows(split)]).tolist() == [0] + [frames] * 5


def test_weights_undo_the_balancing():
    data = Dataset(LLRS, LABELS, drawn=(10, 4, 2, 2, 2))
    assert data.acceptance_rates.tolist() == [0.2, 0.5, 1, 1, 1]
    assert data.weights(np.arange(10))[:5] == pytest.approx([0.25, 0.1, 0.05, 0.05, 0.05])


def test_file_round_trip(tmp_path):
    data = small_dataset()
    data.save(tmp_path / "frames")
    loaded = Dataset.load(tmp_path / "frames")
    assert isinstance(loaded.llr, np.memmap)
    assert loaded.llr.flags.aligned
    for name in ("llr", "rvs_needed", "ebn0_db", "noise_var", "split", "drawn", "rv_order"):
        assert np.array_equal(getattr(loaded, name), getattr(data, name))
    assert loaded.code == CODE.parameters()
    with np.load(tmp_path / "frames", allow_pickle=False) as archive:
        assert np.array_equal(archive["llr"], data.llr)


def test_a_set_can_replace_the_file_it_is_mapped_from(tmp_path):
    Dataset(LLRS, LABELS).save(path := tmp_path / "frames.npz")
    Dataset.load(path).save(path)
    assert np.array_equal(Dataset.load(path).llr, LLRS)


def test_format_1_opens():
    data = Dataset.load(SAMPLE)
    assert np.array_equal(data.llr, LLRS)
    assert data.labels.tolist() == [[label, 1] for label in LABELS]
    assert (data.other_orders, data.drawn) == (((0, 3, 1, 2),), (10, 4, 2, 2, 2))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("llrs", [LLRS, np.asfortranarray(LLRS), LLRS.astype(">f4"), np.int8(LLRS)])
def test_own_arrays_load_from_a_plain_archive(tmp_path, save, llrs):
    column = np.array(LABELS, float)[:, None]  # as MATLAB has it
    save(tmp_path / "own.npz", llr=llrs, rvs_needed=column, noise_var=0.5, rv_order=[0, 1, 2, 3])
    data = Dataset.load(tmp_path / "own.npz")
    assert np.array_equal(data.take(np.array([7, 2])), LLRS[[7, 2]])
    assert (data.rvs_needed.tolist(), data.rv_order) == (LABELS, (0, 1, 2, 3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rvs_needed": [0, 1] * 5}, "from 1 to 5"),
        ({"rv_order": (0, 2)}, "from 1 to 3"),
        ({"rvs_needed": [1.5] * 10}, "whole numbers"),
        ({"llr": LLRS.T}, "transpose"),
        ({"llr": LLRS[0]}, "a row of LLRs"),
        ({"llr": LLRS > 0}, "look like bits"),
        ({"noise_var": 0}, "positive"),
        ({"ebn0_db": [np.nan] * 10}, "finite"),
        ({"drawn": (1, 2, 2, 2, 2)}, "at least the frames kept"),
        ({"split": [3] * 10}, "split must be"),
        ({"other_orders": [(0, 3, 1, 2)]}, "other_rvs_needed"),
        ({"other_orders": [(2, 0, 3, 1)]}, "first RV"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Dataset(**{"llr": LLRS, "rvs_needed": LABELS} | changes)


def test_nan_is_found_when_its_row_is_read():
    data = Dataset(np.where(LLRS == 59, np.nan, LLRS), LABELS)
    with pytest.raises(ValueError, match="NaN"):
        data.take(data.rows("all"))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"llr": LLRS}, "no array 'rvs_needed'"),
        ({"llr": LLRS.astype(object), "rvs_needed": LABELS}, "pickle"),
        ({"llr": LLRS, "rvs_needed": np.array(LABELS, object)}, "pickle"),
        ({"header": json.dumps({"format": 2, "type": "dataset"})}, "upgrade"),
    ],
)
def test_other_archives_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "other.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        Dataset.load(tmp_path / "other.npz")


@pytest.mark.parametrize("kept", [0, 10, 300, -30])
def test_a_cut_file_is_refused(tmp_path, kept):
    (tmp_path / "cut.npz").write_bytes(SAMPLE.read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"cut\.npz is not a harqflow data set"):
        Dataset.load(tmp_path / "cut.npz")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's memory map")
def test_reading_a_stored_set_leaves_none_of_it_resident(tmp_path):
    Dataset(np.ones((400, 5000), np.float32), [1, 2] * 200).save(path := tmp_path / "frames.npz")
    data = Dataset.load(path)
    assert sum(data.take(rows).sum() for rows in data.batches(data.rows("all"))) == 2_000_000
    entry = Path("/proc/self/smaps").read_text().split(str(path))[1]
    assert entry.split("Rss:")[1].split()[0] == "0"


def test_importing_predictors_loads_no_heavy_library():
    program = "import sys, harqflow.predictors; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "harqflow.predictors.cnn" in loaded.split()
    assert not {"torch", "sklearn", "matplotlib", "safetensors"} & set(loaded.split())


def test_on_windows_a_loaded_set_does_not_hold_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr("harqflow.predictors.dataset_file._MAPPING_LOCKS_FILE", True)
    Dataset(LLRS, LABELS).save(path := tmp_path / "frames.npz")
    loaded = Dataset.load(path)
    with path.open("r+b") as file:  # a mapping of the file itself would show this
        file.write(bytes(path.stat().st_size))
    assert isinstance(loaded.llr, np.memmap)
    assert np.array_equal(loaded.take(loaded.rows("all")), LLRS)
