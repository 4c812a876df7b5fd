"""The kernel cache on disk: one checksummed file for each key, and no index to race for.

What cannot be read is missing, and what cannot be written is dropped.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from numba import config

from ..utils.files import replacing

MAX_BYTES = 128 * 2**20
"""Beyond this size, a folder loses the files that have gone unused for longest."""

_FOLDER = "harqflow-kernels"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def read(key: str) -> bytes | None:
    """What was written under `key`, if an intact copy is left."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / key).read_bytes()
            checksum, contents = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(contents).digest():
                with suppress(OSError):
                    os.utime(folder / key)  # marks it as used, for pruning
                return contents
    return None


def write(key: str, contents: bytes) -> None:
    """Keep `contents` in the first folder that takes them."""
    for folder in _folders():
        with suppress(OSError):
            with replacing(folder / key) as file:
                file.write(hashlib.sha256(contents).digest() + contents)
            _prune(folder)
            return


def _folders() -> list[Path]:
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR, _FOLDER)]
    in_package = Path(__file__).parent / "__pycache__" / _FOLDER
    try:
        from numba.misc.appdirs import user_cache_dir  # private to numba
    except ImportError:
        return [in_package]
    in_home = Path(user_cache_dir(_FOLDER, appauthor=False))
    # For a user without a home, the path still starts with "~".
    return [in_package, in_home] if in_home.is_absolute() else [in_package]


def _prune(folder: Path) -> None:
    files = {}
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # other processes write and prune too
            files[path] = path.stat()
    total = 0
    for path in sorted(files, key=lambda path: files[path].st_mtime, reverse=True):
        total += files[path].st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
