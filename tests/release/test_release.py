"""What was written against a release runs, draws the same frames, and resumes."""

import functools
import importlib
import itertools
import json
import math
import shutil
import subprocess
import sys

import pytest

from harqflow.blocks.ldpc import decoders

from support import released_api, released_programs, released_programs_0_2
from support.campaigns import saved_frames
from support.signals import SIGMAS

PROGRAMS = {"0.1.0": released_programs, "0.2.0": released_programs_0_2}
# Min-sum's rule was corrected after 0.1.0, so its counts are only near those of that release.
UNCHANGED = [
    (release, name)
    for release, programs in PROGRAMS.items()
    for name in programs.CAMPAIGNS
    if (release, name) != ("0.1.0", "min-sum")
]
# In 0.2.0, one posterior of exactly 0 rejected a frame, which happens to min-sum.
REJECTED_TIES = [("0.2.0", "min-sum"), ("0.2.0", "two-decoders")]
# What the releases' manuals and examples take from below the four packages.
IMPORT_PATHS = (
    *(f"blocks.testing.check_{kind}" for kind in ("block", "code", "decoder", "predictor")),
    "blocks.testing.llrs",
    "blocks.coding.code.Code",
    "blocks.coding.decoder.Decoder",
    "predictors.predictor.Predictor",
    "predictors.pretrained.model.WaterfallModel",
    "analysis.cli.main",
)
MAY_BE_ADDED = ("KEYWORD_ONLY", "VAR_KEYWORD")


@functools.cache
def recorded(release, name):
    return json.loads((PROGRAMS[release].DATA / f"{name}.json").read_text())


def copied_folder(release, name, tmp_path):
    return shutil.copytree(PROGRAMS[release].DATA / "campaigns" / name, tmp_path / name)


def extended_counts(release, name, folder=None):
    """The counts of a run with more frames than the release's folder has."""
    programs = PROGRAMS[release]
    return programs.campaign(name, programs.frames_of(name)[1], out=folder)


def reject_ties(monkeypatch):
    """Bring back that rule of 0.2.0, to show that nothing else has changed."""
    monkeypatch.setenv("HARQFLOW_WORKERS", "threads")  # other processes would not have it
    monkeypatch.setattr(
        decoders,
        "decide",
        lambda beliefs, tie: ((beliefs < tie).astype("uint8"), (beliefs != tie).all(axis=1)),
    )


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


@pytest.mark.parametrize("release", PROGRAMS)
def test_every_name_and_signature_is_kept(release):
    now = released_api.public_api()
    old = recorded(release, "api")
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


@pytest.mark.parametrize(
    ("release", "command"),
    [(release, command) for release in PROGRAMS for command in recorded(release, "flags")],
)
def test_every_flag_is_kept(release, command):
    assert set(released_api.flags(command)) >= set(recorded(release, "flags")[command]) != set()


@pytest.mark.parametrize("path", IMPORT_PATHS)
def test_a_path_that_users_import_from_is_kept(path):
    module, _, name = f"harqflow.{path}".rpartition(".")
    assert hasattr(importlib.import_module(module), name)


def test_the_command_runs_as_a_module():
    command = [sys.executable, "-m", "harqflow.analysis.cli", "init", "--list"]
    assert "starter" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(("release", "name"), UNCHANGED)
def test_a_seed_gives_the_released_counts(release, name, monkeypatch):
    if (release, name) in REJECTED_TIES:
        reject_ties(monkeypatch)
    assert extended_counts(release, name) == recorded(release, "counts")[name]


@pytest.mark.parametrize(("release", "name"), REJECTED_TIES)
def test_leaving_ties_to_the_crc_delivers_a_few_frames_sooner(release, name):
    released = recorded(release, "counts")[name]
    gains = []
    for now, then in zip(extended_counts(release, name), released, strict=True):
        assert now["frames"] == then["frames"]
        more = (a[1] - b[1] for a, b in zip(now["rounds"], then["rounds"], strict=True))
        gains += itertools.accumulate(more)
    assert min(gains) == 0 < max(gains) <= 3


@pytest.mark.parametrize("release", PROGRAMS)
def test_a_seed_gives_the_released_studies(release, monkeypatch):
    if release == "0.2.0":  # its tables, plans and curves use min-sum
        reject_ties(monkeypatch)
    assert PROGRAMS[release].studies() == recorded(release, "studies")


@pytest.mark.filterwarnings("ignore:.*was begun with other software")
@pytest.mark.parametrize(("release", "name"), UNCHANGED)
def test_a_released_folder_resumes(release, name, tmp_path):
    if name.startswith("own-") and sys.version_info[:2] != (3, 11):
        pytest.skip("the fingerprint covers a user's bytecode, as Python 3.11 compiled it")
    folder = copied_folder(release, name, tmp_path)
    plans = {file: file.stat().st_mtime_ns for file in folder.glob("plan-*.json")}
    assert extended_counts(release, name, folder) == recorded(release, "counts")[name]
    assert {file: file.stat().st_mtime_ns for file in folder.glob("plan-*.json")} == plans
    assert f"begun with other software (harqflow {release}" in (folder / "results.json").read_text()


@pytest.mark.filterwarnings("ignore:.*was begun with other software")
@pytest.mark.parametrize(
    ("release", "name"), [("0.1.0", "early-feedback"), ("0.2.0", "scenario-stored")]
)
def test_a_link_with_a_predictor_keeps_its_text(release, name, tmp_path):
    """On another CPU, it is all that tells whether such a folder may resume."""

    def text():
        return json.loads((folder / "campaign.json").read_text())["variants"][0]["chain"]

    folder = copied_folder(release, name, tmp_path)
    released = text()
    PROGRAMS[release].campaign(name, PROGRAMS[release].frames_of(name)[0], out=folder)
    assert text() == released


def test_a_min_sum_folder_of_the_first_release_resumes_with_a_warning(tmp_path):
    folder = copied_folder("0.1.0", "min-sum", tmp_path)
    with pytest.warns(UserWarning, match="counts may differ"):
        counts = extended_counts("0.1.0", "min-sum", folder)
    for now, then in zip(counts, recorded("0.1.0", "counts")["min-sum"], strict=True):
        assert now["frames"] == then["frames"]
        for (_, delivered, _), (_, released, _) in zip(now["rounds"], then["rounds"], strict=True):
            # Only the 152 frames after the stored chunk are decoded anew.
            assert abs(delivered - released) <= SIGMAS * math.sqrt(152 / 2)


@pytest.mark.filterwarnings("ignore:.*was begun with other software")
@pytest.mark.parametrize(
    ("release", "name"),
    [("0.1.0", "ldpc"), ("0.2.0", "feedback-errors"), ("0.2.0", "scenario-designed-plan")],
)
def test_a_released_folders_frames_are_not_run_again(release, name, tmp_path):
    folder = copied_folder(release, name, tmp_path)
    assert saved_frames(folder) > 0
    state = json.loads((folder / "campaign.json").read_text())
    state["variants"][0]["points"][0]["full_chunks"]["iterations"] += 1
    (folder / "campaign.json").write_text(json.dumps(state))
    counts = extended_counts(release, name, folder)
    assert counts[0]["iterations"] == recorded(release, "counts")[name][0]["iterations"] + 1
