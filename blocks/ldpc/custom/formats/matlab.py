"""MATLAB's .mat files of versions 5 to 7.

scipy's reader trusts the types and sizes in a file, and crashes if they are wrong. It is therefore
given only the chosen variable, unpacked within the limits, and with its subelements checked.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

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
)

_HEADER = 128
_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")
_MOST_VARIABLES = 10_000
_ENOUGH_FOR_A_NAME = 1024  # bytes, with the flags and the shape before it
# The types of data elements
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_DTYPES |= {12: "i8", 13: "u8"}
_INT32, _MATRIX, _COMPRESSED = 5, 14, 15
# A variable's flags
_CLASS_BITS, _COMPLEX, _SPARSE, _NUMERIC_CLASSES = 0xFF, 0x800, 5, range(5, 16)


class _Element(NamedTuple):
    """Tagged data, in the byte `order` of its file."""

    kind: int
    data: memoryview
    order: str

    def numbers(self) -> Array:
        if self.kind not in _DTYPES or len(self.data) % np.dtype(_DTYPES[self.kind]).itemsize:
            raise _damaged()
        return np.frombuffer(self.data, self.order + _DTYPES[self.kind])

    def indices(self) -> Array:
        if self.numbers().dtype.kind == "f":
            raise _damaged()
        return self.numbers()


def is_matlab(raw: bytes) -> bool:
    """Whether `raw` has the header of version 5 or later."""
    return raw[_HEADER - 4 : _HEADER] in (*_ORDERS, *_VERSION_7_3)


def read_matlab(raw: bytes, name: str | None) -> Sparse | Array:
    """The variable called `name`, or the only matrix."""
    from scipy.io import loadmat  # slow to import

    if not (order := _ORDERS.get(raw[_HEADER - 4 : _HEADER])):
        raise ValueError("it is a MATLAB 7.3 file, which is HDF5: save it with -v7")
    numeric = list(_numeric_variables(memoryview(raw)[_HEADER:], order))
    variable, element = numeric[choose([variable for variable, _ in numeric], name)]
    shape, contents = checked_shape(variable.shape), _contents(element)
    _check_subelements(list(islice(_elements(contents, order), 7)), shape)
    alone = b"".join([raw[:_HEADER], struct.pack(f"{order}II", _MATRIX, len(contents)), contents])
    with library_reading("MATLAB"):
        matrix = loadmat(io.BytesIO(alone))[variable.name]
        if isinstance(matrix, np.ndarray):
            return matrix
        ones = matrix.tocoo()
    return Sparse(shape, ones.row, ones.col, ones.data)


def _damaged() -> ValueError:
    return ValueError("it is a damaged MATLAB file: the types or sizes of its elements do not fit")


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    while len(data):
        if len(data) < 8:
            raise _damaged()
        kind, size = struct.unpack_from(f"{order}II", data)
        start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # the short form, with up to four bytes inside the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(data)):
            raise _damaged()
        yield _Element(kind, data[start : start + size], order)
        data = data[end:]


def _numeric_variables(data: memoryview, order: str) -> Iterator[tuple[Variable, _Element]]:
    for count, element in enumerate(_elements(data, order)):
        if count == _MOST_VARIABLES:
            raise ValueError(f"it has over {_MOST_VARIABLES:,} variables: save only the matrix")
        subelements = _elements(_beginning(element), order)
        if _flags(next(subelements, None)) & _CLASS_BITS not in _NUMERIC_CLASSES:
            continue
        shape, name = next(subelements, None), next(subelements, None)
        if shape is None or name is None:
            raise _damaged()
        if name.data:  # MATLAB keeps its own data in a variable without a name
            sizes = tuple(shape.indices().tolist())
            yield Variable(bytes(name.data).decode("latin-1"), sizes), element


def _flags(subelement: _Element | None) -> int:
    if subelement is None or len(subelement.data) != 8:  # scipy takes this size for granted
        raise _damaged()
    return int(np.frombuffer(subelement.data, f"{subelement.order}u4")[0])


def _beginning(variable: _Element) -> memoryview:
    if variable.kind == _MATRIX:
        return variable.data[:_ENOUGH_FOR_A_NAME]
    if variable.kind != _COMPRESSED:
        raise _damaged()
    with library_reading("MATLAB"):
        return memoryview(zlib.decompressobj().decompress(variable.data, _ENOUGH_FOR_A_NAME))[8:]


def _contents(variable: _Element) -> memoryview:
    """The subelements of a variable. A compressed one must pass its checksum."""
    if variable.kind == _MATRIX:
        return variable.data
    with library_reading("MATLAB"):
        _, size = struct.unpack(
            f"{variable.order}II", zlib.decompressobj().decompress(variable.data, 8)
        )
    check_bytes(size)
    stream = zlib.decompressobj()
    with library_reading("MATLAB"):
        unpacked = stream.decompress(variable.data, size + 16)
    if not stream.eof:
        raise _damaged()
    return memoryview(unpacked)[8:]


def _check_subelements(subelements: list[_Element], shape: tuple[int, int]) -> None:
    flags, arrays = _flags(subelements[0]), subelements[3:]
    if flags & _COMPLEX:
        raise ValueError("its matrix is complex")
    is_sparse = flags & _CLASS_BITS == _SPARSE
    if len(arrays) != (3 if is_sparse else 1):
        raise _damaged()
    if is_sparse:
        _check_sparse(*arrays, shape=shape)
    elif len(arrays[0].numbers()) != math.prod(shape):
        raise _damaged()


def _check_sparse(
    rows: _Element, starts: _Element, values: _Element, *, shape: tuple[int, int]
) -> None:
    # MATLAB stores a logical matrix's values in bytes but calls them doubles: hence no length.
    if {rows.kind, starts.kind} != {_INT32} or values.kind not in _DTYPES:
        raise _damaged()
    if len(starts.numbers()) != shape[1] + 1:
        raise _damaged()
    check_starts(starts.numbers(), len(rows.numbers()))
    check_ones(int(starts.numbers()[-1]))
