"""Tells a matrix file's form by its contents, and reads it."""

import gzip
import io
import re
from contextlib import suppress

from ....utils.files import FilePath, decode_text
from .alist import alist_of_lines, alist_of_text
from .matlab import is_matlab, read_matlab
from .matrix_market import is_matrix_market, read_matrix_market
from .numpy_files import NPY_MARK, ZIP_MARK, read_npy, read_npz
from .octave import is_octave, read_octave
from .stored import MAX_BYTES, Stored, check_bytes, library_reading, refuse_variable
from .tables import read_table, spread_digits
from .text import number_lines

_GZIP_MARK = b"\x1f\x8b"
# Text takes many times its size while it is parsed.
_MAX_TEXT_BYTES, _MAX_LINES = 2**26, 2**22
_ADVICE_BY_MARK = {
    b"\x89HDF": "it is an HDF5 file: save it from MATLAB or Octave with -v7, or with numpy.save",
    b"Octave-1-": "it is in Octave's binary form: save it with -text or -v7",
    **{
        bytes([0x80, protocol]): "it is a pickle, which could run code: save it with numpy.save"
        for protocol in range(2, 6)
    },
}


def read_stored(path: FilePath, variable: str | None) -> Stored:
    """What the file holds, or its `variable` if it has several."""
    raw = _contents(path)
    if raw.startswith(ZIP_MARK):
        return read_npz(raw, variable)
    if raw.startswith(NPY_MARK):
        refuse_variable(variable)
        return read_npy(raw)
    if is_matlab(raw):
        return read_matlab(raw, variable)
    for mark, advice in _ADVICE_BY_MARK.items():
        if raw.startswith(mark):
            raise ValueError(advice)
    return _read_text(decode_text(raw), variable)


def _contents(path: FilePath) -> bytes:
    with open(path, "rb") as file:
        raw = _bounded(file)
    if raw.startswith(_GZIP_MARK):
        with library_reading("gzip"):
            raw = _bounded(gzip.GzipFile(fileobj=io.BytesIO(raw)), _MAX_TEXT_BYTES)
        check_bytes(len(raw), _MAX_TEXT_BYTES)
    check_bytes(len(raw))
    return raw


def _bounded(stream: io.BufferedIOBase, limit: int = MAX_BYTES) -> bytes:
    """The stream up to its end, or to just past `limit`. Asking for that much would reserve it."""
    chunks: list[bytes] = []
    while len(chunks) << 20 <= limit and (chunk := stream.read(1 << 20)):
        chunks.append(chunk)
    return b"".join(chunks)


def _read_text(text: str, variable: str | None) -> Stored:
    # A whole alist says everything twice, so nothing else passes for one, whatever its layout.
    if variable is None:
        with suppress(ValueError):
            return alist_of_text(text)
    lines = _lines(text)
    if is_octave(text):
        return read_octave(lines, variable)
    refuse_variable(variable)
    if is_matrix_market(text):
        return read_matrix_market(lines)
    if not (numbers := number_lines(spread_digits(lines), dashes=True)):
        raise ValueError("it holds no numbers")
    if len(numbers[0].values) != 2 or max(numbers[0].values) < 2:
        return read_table(numbers)
    try:
        return alist_of_lines(numbers)
    except ValueError as error:
        raise ValueError(f"it begins with two sizes, as an alist does, but {error}") from None


def _lines(text: str) -> list[str]:
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(
            "it is neither text nor a NumPy or MATLAB file: save it with numpy.save, or from "
            "MATLAB with -v7"
        )
    check_bytes(len(text), _MAX_TEXT_BYTES)
    if len(lines := text.splitlines()) > _MAX_LINES:
        raise ValueError(f"it is too large, at {len(lines):,} lines: the limit is {_MAX_LINES:,}")
    return lines
