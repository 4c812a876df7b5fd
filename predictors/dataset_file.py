"""The data set file: an uncompressed .npz archive, whose LLRs are mapped instead of read."""

import json
import math
import mmap
import os
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..blocks.core.ports import Array
from ..blocks.utils.files import FilePath, check_format, replacing

DATASET_FORMAT = 1
_KIND = "dataset"
_MAPPING_LOCKS_FILE = os.name == "nt"  # Windows can neither replace nor delete a mapped file
_ZIP_ENTRY = struct.Struct("<26xHH")  # a ZIP local header: the lengths of its name and extra
_ALIGNMENT = 64
_PADDING_FIELD = struct.Struct("<HH")
_ZIP64_FIELD_SIZE = 20


def take_rows(array: Array, rows: Array) -> Array:
    """A copy of `rows`. The pages of a mapped file are let go, or they would pile up in memory."""
    taken = np.asarray(array[rows])
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    is_read_only = getattr(array, "mode", None) == "r"
    if is_read_only and isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)
    return taken


def write_arrays(
    path: FilePath,
    settings: Mapping[str, Any],
    arrays: Mapping[str, Array],
    llr_shape: tuple[int, ...],
    llr_batches: Iterable[Array],
) -> None:
    """Store JSON `settings`, small `arrays`, and LLRs that arrive a batch at a time."""
    header = np.array(json.dumps({"format": DATASET_FORMAT, "type": _KIND, **settings}))
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        with archive.open(_aligned_first_entry("llr.npy"), "w", force_zip64=True) as entry:
            layout = {"descr": "<f4", "fortran_order": False, "shape": llr_shape}
            npy.write_array_header_1_0(entry, layout)
            for batch in llr_batches:
                entry.write(batch.astype("<f4", copy=False).data)
        for name, array in {"header": header, **arrays}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                npy.write_array(entry, array, allow_pickle=False)


def _aligned_first_entry(name: str) -> zipfile.ZipInfo:
    """An entry whose data starts on a cache line, as mapped floats must be aligned."""
    padding = -(_ZIP_ENTRY.size + len(name) + _PADDING_FIELD.size + _ZIP64_FIELD_SIZE) % _ALIGNMENT
    entry = zipfile.ZipInfo(name)
    # An extra field is an ID, a length and data. Readers skip an ID that they do not know.
    entry.extra = _PADDING_FIELD.pack(0xFFFF, padding) + bytes(padding)
    return entry


def read_arrays(path: FilePath, names: Collection[str]) -> dict[str, Any]:
    """Those of `names` that the file has, as arrays or in its header."""
    with open(path, "rb") as file:
        try:
            stored = _read_entries(file, {*names, "header"})
            header = json.loads(str(stored.pop("header"))) if "header" in stored else None
        except (zipfile.BadZipFile, zlib.error, struct.error, EOFError, ValueError) as error:
            raise ValueError(f"{path} is not a harqflow data set, or is damaged: {error}") from None
    if header is not None:
        check_format(header, _KIND, DATASET_FORMAT, path)
        stored |= {name: header[name] for name in names if name in header}
    for name in ("llr", "rvs_needed"):
        if name not in stored:
            raise ValueError(f"{path} is not a harqflow data set: it has no array {name!r}")
    return stored


def _read_entries(file: BinaryIO, names: Collection[str]) -> dict[str, Any]:
    stored: dict[str, Any] = {}
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            if name == "llr" and entry.compress_type == zipfile.ZIP_STORED:
                stored[name] = _map_entry(file, entry)
            elif name in names:
                with archive.open(entry) as stream:
                    stored[name] = npy.read_array(stream, allow_pickle=False)[()]
    return stored


def _map_entry(file: BinaryIO, entry: zipfile.ZipInfo) -> Array:
    """Memory-map an uncompressed .npy entry, which numpy.load cannot do inside an archive."""
    file.seek(entry.header_offset)
    start = file.seek(sum(_ZIP_ENTRY.unpack(file.read(_ZIP_ENTRY.size))), 1)
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(file)
    offset = file.tell()
    if dtype.hasobject:
        raise ValueError("llr holds Python objects, which would need pickle")
    if offset - start + dtype.itemsize * math.prod(shape) != entry.file_size:
        raise ValueError(f"llr does not have the size of its shape {shape}")
    order: Any = "F" if by_columns else "C"
    if not _MAPPING_LOCKS_FILE:
        return np.memmap(file, dtype, "r", offset, shape, order)
    with tempfile.TemporaryFile() as copy:  # it lasts as long as its mapping
        shutil.copyfileobj(file, copy)
        copy.flush()
        return np.memmap(copy, dtype, "r", 0, shape, order)
