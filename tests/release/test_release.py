"""What was written against release 0.1.0 runs, draws the same frames, and resumes."""

import functools
import json
import math
import shutil
import sys

import pytest

from support import released_api
from support import released_programs as programs
from support.campaigns import saved_frames
from support.released_programs import DATA
from support.signals import SIGMAS

# A fingerprint covers the bytecode of a user's own classes, which changes with Python's version.
WITH_OWN_CODE = ("own-blocks", "own-code")
# Min-sum's rule has been corrected, so its counts are only near the released ones.
UNCHANGED = [name for name in programs.CAMPAIGNS if name != "min-sum"]
MAY_BE_ADDED = ("KEYWORD_ONLY", "VAR_KEYWORD")


@functools.cache
def recorded(name):
    return json.loads((DATA / f"{name}.json").read_text())


def breaks(old, new):
    """Whether some call that fits the parameters `old` would fail or mean more with `new`."""
    if old is None:
        return False
    by_name = {name: (kind, default) for name, kind, default in new or ()}
    for name, kind, default in old:
        now_kind, now_default = by_name.pop(name, (None, None))
        if kind != now_kind or default not in (now_default, "required", "some default"):
            return True
        if default == "some default" and now_default == "required":
            return True
    in_order = [[name for name, kind, _ in each if "POSITIONAL" in kind] for each in (old, new)]
    return in_order[0] != in_order[1] or any(
        kind not in MAY_BE_ADDED or (kind, default) == ("KEYWORD_ONLY", "required")
        for kind, default in by_name.values()
    )


def test_every_name_and_signature_is_kept():
    now = released_api.public_api()
    old = recorded("api")
    assert [name for name in old if name not in now or breaks(old[name], now[name])] == []


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1: 0, False),
        (lambda a, b=1, c=2: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda a, b=2: 0, True),
        (lambda b=1, a=0: 0, True),
        (lambda a: 0, True),
    ],
)
def test_a_changed_signature_is_noticed(new, broken):
    old = released_api._parameters(lambda a, b=1: 0)
    assert breaks(old, released_api._parameters(new)) == broken


@pytest.mark.parametrize("command", released_api.COMMANDS)
def test_every_flag_is_kept(command):
    assert set(released_api.flags(command)) >= set(recorded("flags")[command]) != set()


@pytest.mark.parametrize("name", UNCHANGED)
def test_a_seed_gives_the_released_counts(name):
    assert programs.campaign(name, programs.frames_of(name)[1]) == recorded("counts")[name]


def test_a_seed_gives_the_released_tables_labels_and_comparison():
    assert programs.studies() == recorded("studies")


@pytest.mark.filterwarnings("ignore:.*was begun with other software")
@pytest.mark.parametrize("name", UNCHANGED)
def test_a_released_folder_resumes(name, tmp_path):
    if name in WITH_OWN_CODE and sys.version_info[:2] != (3, 11):
        pytest.skip("the folder was written on Python 3.11")
    folder = shutil.copytree(DATA / "campaigns" / name, tmp_path / name)
    counts = programs.campaign(name, programs.frames_of(name)[1], out=folder)
    assert counts == recorded("counts")[name]
    assert "begun with other software (harqflow 0.1.0" in (folder / "results.json").read_text()


def test_a_released_min_sum_folder_resumes_with_a_warning(tmp_path):
    folder = shutil.copytree(DATA / "campaigns" / "min-sum", tmp_path / "run")
    with pytest.warns(UserWarning, match="counts may differ"):
        counts = programs.campaign("min-sum", programs.frames_of("min-sum")[1], out=folder)
    for now, then in zip(counts, recorded("counts")["min-sum"], strict=True):
        assert now["frames"] == then["frames"]
        for (_, delivered, _), (_, released, _) in zip(now["rounds"], then["rounds"], strict=True):
            # Only the 152 frames after the stored chunk are decoded anew.
            assert abs(delivered - released) <= SIGMAS * math.sqrt(152 / 2)


@pytest.mark.filterwarnings("ignore:.*was begun with other software")
def test_a_released_folders_frames_are_not_run_again(tmp_path):
    folder = shutil.copytree(DATA / "campaigns" / "ldpc", tmp_path / "run")
    assert saved_frames(folder) > 0
    state = json.loads((folder / "campaign.json").read_text())
    state["variants"][0]["points"][0]["full_chunks"]["iterations"] += 1
    (folder / "campaign.json").write_text(json.dumps(state))
    counts = programs.campaign("ldpc", programs.frames_of("ldpc")[1], out=folder)
    assert counts[0]["iterations"] == recorded("counts")["ldpc"][0]["iterations"] + 1
