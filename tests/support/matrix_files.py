"""Small matrix files of every form, written without harqflow, and ways to damage them."""

import gzip
import io
import os
import re
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

SHIFTS = np.array([[0, 2, -1, 1, 0], [1, -1, 2, 0, 0]])
LIFTING_SIZE = 3
H = np.block([[np.roll(np.eye(3, dtype=int), s, 1) * (s >= 0) for s in row] for row in SHIFTS])
ONES = np.argwhere(H.T)[:, ::-1] + 1


def table(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def written(write, *arguments, **options):
    write(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def octave(name, kind, body, **keywords):
    lines = [
        f"# {key}: {value}\n" for key, value in {"name": name, "type": kind, **keywords}.items()
    ]
    return "".join(lines) + body + "\n\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, contents in members.items():
            archive.writestr(zipfile.ZipInfo(name), contents, method)
    return stream.getvalue()


def compressed_mat(header, variable):
    packed = zlib.compress(variable)
    return header + struct.pack("=II", 15, len(packed)) + packed


_COLUMNS, _ROWS = ([np.flatnonzero(line) + 1 for line in each] for each in (H.T, H))
_SIZES = "15 6\n2 4\n"
_WEIGHTS = table([H.sum(axis=0), H.sum(axis=1)])
_MARKET = "%%MatrixMarket matrix "

TEXTS = {
    "alist": _SIZES + _WEIGHTS + table(_COLUMNS) + table(_ROWS),
    "alist of columns": _SIZES + table(_COLUMNS),
    "alist of weights and columns": _SIZES + _WEIGHTS + table(_COLUMNS),
    "zeros and ones": table(H),
    "qc": "5 2 3\n\n" + table(SHIFTS),
    "market": f"{_MARKET}coordinate integer general\n% made by hand\n\n6 15 24\n"
    + table([*one, 1] for one in ONES),
    "market pattern": f"{_MARKET}coordinate pattern general\n6 15 24\n" + table(ONES),
    "market array": f"{_MARKET}array real general\n6 15\n" + table(H.T.reshape(-1, 1) * 1.0),
    "octave": "# Created by Octave\n"
    + octave("rate", "scalar", "0.6")
    + octave("note", "string", "a code", elements=1, length=6)
    + octave("H", "matrix", table(H), rows=6, columns=15),
    "octave sparse": octave(
        "H", "sparse matrix", table([*one, 1] for one in ONES), nnz=24, rows=6, columns=15
    ),
    "octave logical": octave("H", "bool matrix", " 6 15\n" + table(H.T.reshape(-1, 1)), ndims=2),
}
_SPARSE = scipy.sparse.csc_matrix(H * 1.0)
_BESIDE = {"rate": 0.6, "note": "a code", "weights": H.sum(axis=0), "options": {"a": 1}}
BINARIES = {
    "npy": written(np.save, H),
    "npy by columns": written(np.save, np.asfortranarray(H, ">f4")),
    "npy of booleans": written(np.save, H > 0),
    "npz": written(np.savez_compressed, k=9, H=H),
    **{
        f"npz {form}": written(scipy.sparse.save_npz, _SPARSE.asformat(form))
        for form in ("csr", "csc", "coo", "dia")
    },
    "npz bsr": written(scipy.sparse.save_npz, _SPARSE.tobsr((3, 3))),
    "mat": written(scipy.io.savemat, {**_BESIDE, "H": H * 1.0}),
    "mat compressed": written(scipy.io.savemat, {"H": H > 0, **_BESIDE}, do_compression=True),
    "mat sparse": written(scipy.io.savemat, {"H": _SPARSE}),
    "mat sparse logical": written(scipy.io.savemat, {"checks": _SPARSE > 0}),
    "gzip": gzip.compress(TEXTS["market"].encode(), mtime=0),
}
# A .mat file begins with the time of writing, which a seeded test must not depend on.
BINARIES |= {n: b"MATLAB".ljust(116) + raw[116:] for n, raw in BINARIES.items() if "mat" in n}
FILES = {name: text.encode() for name, text in TEXTS.items()} | BINARIES

_WORDS = [b"0", b"-1", b"1", b"2", b"7", b"1.5", b"nan", b"1e400", b"9" * 9, b"9" * 19, b"", b"x"]
_FIELDS = [0, 1, 5, 8, 14, 15, 255, 2**16 + 5, 2**22, 2**31 - 1, 2**31, 2**32 - 1]


def damaged(raw, rng):
    """`raw` with a few changes. Half of the time they lie beneath its checksums, if it has any."""
    if raw.startswith(b"PK") and rng.random() < 0.5:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        members = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice(list(members))
        return zipped(members | {name: _changed(members[name], rng)})
    if raw.startswith(b"MATLAB") and raw[128] != 15 and rng.random() < 0.5:
        return compressed_mat(raw[:128], _changed(raw[128:], rng))
    return _changed(raw, rng)


def _changed(raw, rng):
    data = bytearray(raw)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at, kind = rng.randrange(len(data) + 1), rng.randrange(7)
        numbers = [found.span() for found in re.finditer(rb"\d+", data)]
        if kind == 0:
            data[at : at + 1] = rng.randbytes(1)
        elif kind in (1, 2):
            data[at - at % 4 : at - at % 4 + 4] = struct.pack("<I", rng.choice(_FIELDS))
        elif kind in (3, 4) and numbers:
            data[slice(*rng.choice(numbers[: rng.choice([6, 999])]))] = rng.choice(_WORDS)
        elif kind == 5:
            del data[at : at + rng.choice([1, 8, 9999])]
        else:
            data[at:at] = rng.choice([b"\n", b",", b";", b"\t", b"#", data[at // 2 : at]])
    return bytes(data)


def published_matrix(name):
    """Where one of AFF3CT's matrix files would be. They are not part of this project."""
    return Path(os.environ.get("HARQFLOW_TEST_MATRICES", "no-such-folder"), name)
