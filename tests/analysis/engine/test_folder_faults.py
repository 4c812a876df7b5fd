"""A campaign outlasts a save that fails for a while."""

import errno
import os

import pytest

from harqflow.analysis import simulate
from harqflow.analysis.engine.campaign import folder

from support.campaigns import saved_frames, small_harq


def failing_replace(monkeypatch, error, calls):
    real, count = os.replace, iter(range(10**6))

    def replace(source, target):
        if str(target).endswith("campaign.json") and next(count) in calls:
            raise error
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(folder, "SAVE_SECONDS", 0)
    monkeypatch.setattr(folder, "_MAX_SHARE_SPENT_SAVING", 1e9)


@pytest.mark.parametrize(
    ("error", "calls"),
    [
        (OSError(errno.EIO, "busy"), range(1, 3)),
        (PermissionError(errno.EACCES, "open elsewhere"), range(0, 100, 2)),
    ],
)
def test_a_save_that_fails_for_a_moment_does_not_end_the_run(error, calls, tmp_path, monkeypatch):
    failing_replace(monkeypatch, error, calls)
    simulate(small_harq(), ebn0_db=5, max_frames=4 * 748, out=tmp_path)
    assert saved_frames(tmp_path) == 4 * 748


def test_saves_that_keep_failing_end_it(tmp_path, monkeypatch):
    failing_replace(monkeypatch, OSError(errno.ENOSPC, "full"), range(1, 10**6))
    monkeypatch.setattr(folder, "MAX_FAILED_SAVES", 2)
    with pytest.raises(OSError, match="full"):
        simulate(small_harq(), ebn0_db=5, max_frames=1e12, out=tmp_path)
