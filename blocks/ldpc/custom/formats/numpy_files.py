"""NumPy's .npy and .npz files, and scipy.sparse's .npz. Nothing in them is unpickled."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np

from ....core.ports import Array
from .stored import (
    Sparse,
    Variable,
    check_bytes,
    check_ones,
    check_starts,
    checked_shape,
    choose,
    library_reading,
    refuse_variable,
)

NPY_MARK, ZIP_MARK = b"\x93NUMPY", b"PK\x03\x04"
_NUMERIC = "biuf"
_MOST_MEMBERS = 10_000
_LONGEST_HEADER = 2**14
# zipfile unpacks its other methods without a bound.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_INDICES = {"shape", "indices", "indptr", "row", "col", "coords", "offsets"}


def read_npy(raw: bytes) -> Array:
    """The array in a .npy file. Its header must agree with the file's size."""
    stream = io.BytesIO(raw[:_LONGEST_HEADER])
    shape, by_columns, dtype = _header(stream)
    if dtype.kind not in _NUMERIC + "SU":
        raise ValueError(
            f"it holds {'Python objects' if dtype.hasobject else str(dtype)[:40]}, not real "
            "numbers: save an array with numpy.save, or a sparse one with scipy.sparse.save_npz"
        )
    data = memoryview(raw)[stream.tell() :]
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(
            f"its header gives the shape {shape!r:.60} of {dtype}, but {len(data):,} bytes follow"
        )
    with library_reading("NumPy"):
        return np.frombuffer(data, dtype).reshape(shape, order="F" if by_columns else "C")


def read_npz(raw: bytes, name: str | None) -> Sparse | Array:
    """The sparse matrix, or the array called `name`, or the only matrix."""
    with library_reading("zip"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    members = _members(archive)
    if {"format", "shape", "data"} <= members.keys():
        refuse_variable(name)
        check_bytes(sum(member.file_size for member in members.values()))
        return _sparse({key: _array(archive, member) for key, member in members.items()})
    headers = {
        key: _header(io.BytesIO(_unpacked(archive, member, _LONGEST_HEADER)))
        for key, member in members.items()
    }
    variables = [Variable(key, shape) for key, (shape, _, _) in headers.items()]
    if any(dtype.hasobject for _, _, dtype in headers.values()) and name is None:
        raise ValueError(
            "it holds Python objects, which are not read: save a sparse matrix with "
            "scipy.sparse.save_npz, or give the name of a plain array as variable"
        )
    chosen = variables[choose(variables, name)]
    checked_shape(chosen.shape)
    return _array(archive, members[chosen.name])


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    with library_reading("NumPy"):
        if np.lib.format.read_magic(stream) == (1, 0):
            return np.lib.format.read_array_header_1_0(stream)
        return np.lib.format.read_array_header_2_0(stream)


def _members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    listed = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in listed):
        raise ValueError("it is a zip archive but no .npz: unpack it, or save a spreadsheet as CSV")
    members = {member.filename.removesuffix(".npy"): member for member in listed}
    if len(members) != len(listed) or len(listed) > _MOST_MEMBERS:
        raise ValueError("it has too many arrays, or two of one name: save only the matrix")
    if any(member.compress_type not in _METHODS for member in listed):
        raise ValueError("it is compressed otherwise than by numpy.savez_compressed")
    return members


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int) -> bytes:
    with library_reading("zip"), archive.open(member) as stream:
        return stream.read(size)


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    check_bytes(member.file_size)
    return read_npy(_unpacked(archive, member, member.file_size))


def _sparse(arrays: dict[str, Array]) -> Sparse:
    from scipy.sparse import load_npz  # slow to import

    _check_sparse(arrays)
    shape = checked_shape(arrays["shape"].tolist())
    checked = io.BytesIO()
    with library_reading("scipy.sparse"):
        np.savez(checked, **arrays)  # type: ignore[arg-type]
        checked.seek(0)
        matrix = load_npz(checked)
        if "indptr" in arrays:
            matrix.check_format(full_check=True)
        ones = matrix.tocoo()
    return Sparse(shape, ones.row, ones.col, ones.data)


def _check_sparse(arrays: dict[str, Array]) -> None:
    """What scipy would take on trust, or convert without a word."""
    indices = [array for key, array in arrays.items() if key in _INDICES]
    if (
        any(each.dtype.kind not in "iu" or not _fits_32_bits(each) for each in indices)
        or any(arrays[key].ndim != 1 for key in arrays.keys() & {"shape", "indices", "indptr"})
        or arrays["data"].dtype.kind not in _NUMERIC
    ):
        raise ValueError("its sparse matrix is damaged: its indices or values are of a wrong kind")
    check_ones(arrays["data"].size)
    if "indptr" in arrays:
        check_starts(arrays["indptr"], len(arrays.get("indices", ())))


def _fits_32_bits(indices: Array) -> bool:
    """With room to add a row or a column."""
    return int(indices.min(initial=0)) > -(2**30) and int(indices.max(initial=0)) < 2**30
