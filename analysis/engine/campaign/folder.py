"""The folder in which a campaign saves its progress and its results."""

import hashlib
import json
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ....blocks.utils.files import FilePath, save_figure, write_csv, write_document, write_text
from ...results.exports import to_rows
from ...results.results import to_document
from ..chunk_size import Controller
from .earlier_releases import UNVERIFIED, allow_for_another_cpu
from .state import CampaignState

STATE_NAME = "campaign.json"
SAVE_SECONDS = 1.0
MAX_FAILED_SAVES = 60
"""After this many periodic saves in a row have failed, more work would only be lost."""
_LOCK_NAME = "campaign.lock"
_SCENARIO_NAME = "scenario.copy.toml"
_RESULT_NAMES = ("results.json", "results.csv", "results.png")
_MAX_SHARE_SPENT_SAVING = 0.1
_STALE_PARTIAL_SECONDS = 60
_ADVICE = "Nothing was changed; use another folder"


def diagram_path(folder: Path, index: int) -> Path:
    """Where the drawing of the variant at `index` is."""
    return folder / f"chain-{index + 1}.svg"


class Folder:
    """A folder that this process has locked, and the `state` that it saves there."""

    def __init__(self, path: Path, state: CampaignState) -> None:
        self._path, self._state, self._due = path, state, 0.0
        self._failures = 0

    def design_path(self, label: str) -> Path:
        """Where a variant's designed policy is kept. Variants may change places, but not labels."""
        return self._path / f"plan-{hashlib.sha256(label.encode()).hexdigest()[:8]}.json"

    def save(self) -> None:
        """Replace the stored state in one step."""
        start = time.monotonic()
        # Indenting would take json's slow path, and a large campaign is saved every second.
        write_text(self._path / STATE_NAME, json.dumps(self._state.to_dict(), allow_nan=False))
        took = time.monotonic() - start
        self._due = start + max(SAVE_SECONDS, took / _MAX_SHARE_SPENT_SAVING)

    def save_if_due(self) -> None:
        """Save about once a second. A save may fail for a while, as when a reader has the file."""
        if time.monotonic() < self._due:
            return
        try:
            self.save()
            self._failures = 0
        except OSError:
            self._due, self._failures = time.monotonic() + SAVE_SECONDS, self._failures + 1
            if self._failures > MAX_FAILED_SAVES:
                raise

    def save_results(self) -> None:
        """Store every point that the folder has as JSON, CSV and a plot."""
        from ...results.figures import figure_of  # matplotlib is slow to import
        from ...results.styles import MAX_CURVES

        variants = self._state.results()
        document, table, plot = (self._path / name for name in _RESULT_NAMES)
        write_document(document, to_document(variants))
        write_csv(table, to_rows(variants))
        save_figure(figure_of({r.label: r for r in variants[:MAX_CURVES]}, "bler"), plot)


@contextmanager
def open_folder(
    location: FilePath,
    state: CampaignState,
    controllers: Mapping[str, Controller],
    diagrams: Sequence[str],
) -> Iterator[Folder]:
    """Lock a folder and continue its progress in `state`, which is saved on any way out.

    `controllers` has that of each variant, by its label.
    """
    path = Path(location)
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"{path} is a file, but a campaign needs a folder")
    _refuse_foreign_files(path, len(diagrams))
    path.mkdir(parents=True, exist_ok=True)
    with _locked(path):
        if was_begun := (path / STATE_NAME).exists():
            _take_over(path, state, controllers)
        folder = Folder(path, state)
        try:
            _remove_stale_partial_files(path)
            folder.save()
            if state.scenario:
                write_text(path / _SCENARIO_NAME, state.scenario)
            for index, diagram in enumerate(diagrams):
                write_text(diagram_path(path, index), diagram)
            yield folder
            folder.save()
            folder.save_results()
        except BaseException as error:
            can_resume = isinstance(error, KeyboardInterrupt | OSError)
            with suppress(OSError):  # the last save stands, and the first error says more
                if can_resume or was_begun or any(variant.tallies for variant in state.variants):
                    folder.save()
                else:  # nothing ran, so leave the folder free for the corrected scenario
                    for file in (*_written_files(path, len(diagrams)), path / STATE_NAME):
                        file.unlink(missing_ok=True)
            if can_resume:
                error.add_note(f"The same command resumes from what is saved in {path}")
            raise


def _written_files(path: Path, variants: int) -> list[Path]:
    """What a campaign writes beside its state."""
    diagrams = (diagram_path(path, index) for index in range(variants))
    return [*(path / name for name in (*_RESULT_NAMES, _SCENARIO_NAME)), *diagrams]


def _refuse_foreign_files(path: Path, variants: int) -> None:
    present = [file.name for file in _written_files(path, variants) if file.exists()]
    if present and not (path / STATE_NAME).exists():
        raise FileExistsError(
            f"{path} is not a campaign's folder, but has a {present[0]}. {_ADVICE}"
        )


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold the system's lock, which ends with the process however that ends."""
    import filelock  # slow to import

    try:
        held = filelock.FileLock(path / _LOCK_NAME).acquire(timeout=0)
    except filelock.Timeout:
        raise BlockingIOError(f"{path} is in use by another process. {_ADVICE}") from None
    with held:
        yield


def _take_over(path: Path, state: CampaignState, controllers: Mapping[str, Controller]) -> None:
    stored, (running,) = CampaignState.load(path / STATE_NAME), state.versions
    unverified = allow_for_another_cpu(stored, state, controllers)
    if cause := state.conflict(stored):
        raise ValueError(f"{path} holds a different scenario: {cause}. {_ADVICE}")
    if rounded := state.rounded_components(stored):
        warnings.warn(
            f"{path} differs in the last digits of numbers in {', '.join(rounded)}, as after a "
            "move to another machine, and is resumed. If you changed one, use another folder",
            stacklevel=2,
        )
    state.take_over(stored)
    for variant in unverified:
        warnings.warn(f"{path} {UNVERIFIED}", stacklevel=2)
        variant.warnings.append(f"The campaign {UNVERIFIED}")
    if stored.versions and running not in stored.versions:
        changed = [
            f"{name} {version}"
            for name, version in stored.versions[-1].items()
            if running.get(name) != version
        ]
        note = (
            f"was begun with other software ({', '.join(changed)}), so its counts may differ from "
            "those of an unbroken run"
        )
        warnings.warn(f"{path} {note}", stacklevel=2)
        for variant in state.variants:
            variant.warnings += [f"The campaign {note}"] if variant.tallies else []


def _remove_stale_partial_files(path: Path) -> None:
    """Remove the temporary files that a killed process left. A recent one may be a report's."""
    for file in path.glob(f".{'[0-9a-f]' * 32}.partial"):
        with suppress(OSError):
            if time.time() - file.stat().st_mtime > _STALE_PARTIAL_SECONDS:
                file.unlink()
