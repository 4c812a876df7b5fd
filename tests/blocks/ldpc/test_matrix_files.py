"""Matrix files of every form, against the matrices that they were written from."""

import gzip
import io
import pickle
import random
import struct
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from harqflow.blocks import CustomLDPCCode

from support.matrix_files import (
    BINARIES,
    FILES,
    SHIFTS,
    TEXTS,
    H,
    compressed_mat,
    damaged,
    octave,
    table,
    written,
    zipped,
)

MARKET, COLUMNS = TEXTS["market"], TEXTS["alist of columns"]
PUNCTURED_QC = TEXTS["qc"] + "\n1 0 1 1 1\n"


@pytest.fixture
def load(tmp_path):
    def load(contents, **options):
        path = tmp_path / "code.dat"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return CustomLDPCCode.from_file(path, **options)

    return load


def assert_is_h(code):
    np.testing.assert_array_equal(code.matrix.toarray(), H)


def npy_header(shape):
    header = {"descr": "|u1", "fortran_order": False, "shape": shape}
    return written(np.lib.format.write_array_header_1_0, header)


def sparse_npz(**changes):
    return written(np.savez, **(dict(np.load(io.BytesIO(BINARIES["npz csr"]))) | changes))


def changed_mat(name, offset, value):
    raw = BINARIES[name]
    return raw[:offset] + struct.pack("=i", value) + raw[offset + 4 :]


@pytest.mark.parametrize("form", FILES)
def test_every_form(load, form):
    assert_is_h(load(FILES[form]))


@pytest.mark.parametrize("form", TEXTS)
def test_encodings_line_ends_and_separators_do_not_matter(load, form):
    lines = TEXTS[form].splitlines()
    for encoding, end, separator in [
        ("utf-8-sig", "\r\n", ","),
        ("utf-16", "\r", "\t"),
        ("utf-16-be", " \n\n", ";"),
        ("utf-32", "\n", ", "),
        ("cp1252", "\r\n", " \xa0"),
    ]:
        changed = (x if x[:1] in "#%" else x.strip().replace(" ", separator) for x in lines)
        assert_is_h(load(end.join(changed).encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        table(H, ""),
        written(np.savetxt, H, delimiter=",", header="H"),
        table(H * 1.0, ";").replace(".", ","),
        table(H * 1.0, "\t").replace(".", ","),
        table(H > 0, ","),
        table([[f'"{bit}"' for bit in row] for row in H], ","),
        table([["", *row, "", ""] for row in H], ","),
        "Our code of 2024\n" + table([[f"bit{i}" for i in range(15)], *H], ","),
        table([range(15), *H], ","),
        table([["", *range(15)], *([i, *row] for i, row in enumerate(H))], ","),
        TEXTS["alist"].replace("\n", " "),
    ],
    ids=range(11),
)
def test_tables_as_spreadsheets_and_pandas_write_them(load, text):
    assert_is_h(load(text))


def test_a_symmetric_market_file(load):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n2 1\n3 1\n3 2\n"
    assert load(text).matrix.toarray().tolist() == [[0, 1, 1], [1, 0, 1], [1, 1, 0]]


@pytest.mark.parametrize(
    "contents",
    [table(SHIFTS), written(np.save, SHIFTS), written(scipy.io.savemat, {"B": SHIFTS * 1.0})],
    ids=["text", "npy", "mat"],
)
def test_bare_shifts_need_a_lifting_size(load, contents):
    with pytest.raises(ValueError, match=r"2 in row 1, column 2.*give lifting_size"):
        load(contents)
    assert_is_h(load(contents, lifting_size=3))
    assert load(contents, lifting_size=3) == CustomLDPCCode.from_base_matrix(SHIFTS, 3)
    with pytest.warns(UserWarning, match="shifts up to 2, which are taken modulo"):
        load(contents, lifting_size=2)


def test_a_qc_files_last_row_marks_punctured_columns(load):
    code = load(PUNCTURED_QC, lifting_size=3)
    assert_is_h(code)
    assert (code.punctured, code.n) == ((3, 4, 5), 12)
    assert load(PUNCTURED_QC, punctured=()).n == 15


@pytest.mark.parametrize(
    "contents",
    [
        written(scipy.io.savemat, {"G": H[:2], "H": H}),
        written(np.savez, G=H[:2], H=H),
        octave("G", "matrix", table(H[:2]), rows=2, columns=15) + TEXTS["octave sparse"],
    ],
    ids=["mat", "npz", "octave"],
)
def test_one_of_several_matrices_must_be_named(load, contents):
    with pytest.raises(ValueError, match=r"'G' \(2 x 15\), 'H' \(6 x 15\): give .* variable"):
        load(contents)
    with pytest.raises(ValueError, match=r"no numeric variable called 'h'.*'H'"):
        load(contents, variable="h")
    assert_is_h(load(contents, variable="H"))


def test_a_matrix_with_a_check_per_column(load):
    with pytest.raises(ValueError, match="transposed=True"):
        load(table(H.T))
    assert_is_h(load(table(H.T), transposed=True))
    assert_is_h(load(table(SHIFTS.T), transposed=True, lifting_size=3))
    assert load(table(np.tile(H, (3, 1))), transposed=False).k == load(table(H)).k


REFUSED = [
    ("", {}, "no numbers"),
    ("1 0 1 1\n0 1 1\n", {}, "line 2 has 3 numbers, where 4"),
    ("x 0 1 1\n0 1 1 1\n", {}, "line 1 has 'x'"),
    ("NaN NaN 1 2\n0 1 1 1\n", {}, "line 1 has 'NaN'"),
    ("#N/A,0,1,1\n0,1,1,1\n", {}, "line 1 has '#N/A'"),
    ("1;0;1;#REF!\n0;1;1;#REF!\n", {}, "line 1 has '#REF!'"),
    ("1 0.5 1 1\n", {}, "line 1 has '0.5'"),
    ("1 0 1 1; 0 1 1 0\n", {}, "line 1 has '1 0 1 1'"),
    ("1,0,1,1;0,1,1,0\n", {}, "line 1 has"),
    ("1,,1,1,1\n1,1,,1,1\n", {}, "empty cells"),
    ("1\t\t1\t1\t1\n1\t1\t\t1\t1\n", {}, "empty cells"),
    ("1 0\n1 1\n", {}, "no message bits"),
    (table([range(5), *SHIFTS]), {"lifting_size": 9}, "first row counts up"),
    (table([i, 5, 0, 2] for i in range(3)), {"lifting_size": 9}, "first column counts up"),
    (table(H), {"lifting_size": 3}, "leave out lifting_size"),
    (table(H), {"variable": "H"}, "leave out variable"),
    (TEXTS["alist"], {"lifting_size": 3}, "leave out lifting_size"),
    (TEXTS["alist"][:-4], {}, "alist.*call for 48 indices"),
    (COLUMNS.replace("6", "0").replace("15 0", "15 6"), {}, "no column lists row 6"),
    (COLUMNS.replace("2 4\n", "2 5\n", 1), {}, "largest weights"),
    (TEXTS["qc"], {"lifting_size": 4}, "lifting size 3, but lifting_size is 4"),
    (TEXTS["qc"].replace("5 2 3", "5 3 3"), {}, "3 rows.*but 2 rows follow"),
    (TEXTS["qc"] + "1 2 0 0 1\n", {}, "line 5 follows the 2 rows"),
    (PUNCTURED_QC, {"transposed": True}, "cannot be transposed"),
    (MARKET.replace("\n1 1 1\n", "\n1 1 1.5\n"), {}, "line 5 has '1.5'"),
    (MARKET.replace("\n1 1 1\n", "\n1 1 2\n"), {}, "2 in row 1, column 1"),
    (MARKET.replace("\n1 1 1\n", "\n0 1 1\n"), {}, "line 5 lies outside"),
    (MARKET.replace(" 24", " 25") + "1 1 1\n", {}, "second entry"),
    (MARKET.replace(" 24", " 23"), {}, "calls for 23 entries"),
    (MARKET.replace("integer", "complex"), {}, "kind is 'coordinate complex general'"),
    (TEXTS["octave"].replace("rows: 6", "rows: 7"), {}, "calls for 7 lines"),
    (TEXTS["octave sparse"].replace("rows: 6", "rows: 5"), {}, "outside its 5 by 15"),
    (BINARIES["npy"] * 2, {}, "bytes follow"),
    (written(np.save, np.ones((2, 3, 4))), {}, "not a matrix"),
    (written(np.save, H * 1j), {}, "complex128"),
    (sparse_npz(indptr=np.array([0, 99, 0, 0, 0, 0, 0])), {}, "start out of order"),
    (sparse_npz(indices=np.full(24, 0.5)), {}, "wrong kind"),
    (zipped({"xl/workbook.xml": b""}), {}, "as CSV"),
    (zipped({"H.npy": BINARIES["npy"]}, zipfile.ZIP_BZIP2), {}, "compressed otherwise"),
    (written(scipy.io.savemat, {"H": H * 1j}), {}, "complex"),
    (written(scipy.io.savemat, {"H": H}, format="4"), {}, "with -v7"),
    (b"MATLAB 7.3".ljust(124) + b"\0\2IM", {}, "with -v7"),
    (changed_mat("mat sparse", 176, 99), {}, "damaged MATLAB"),  # the type of the row indices
    (changed_mat("mat sparse", 292, 10**9), {}, "start out of order"),
]


@pytest.mark.parametrize(("contents", "options", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_a_doubtful_file_is_refused_by_name(load, contents, options, message):
    with pytest.raises(ValueError, match=f"code.dat: .*{message}"):
        load(contents, **options)


class Unpickled:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(load):
    objects = np.full((2, 3), Unpickled())
    for contents in (
        pickle.dumps(Unpickled()),
        written(np.save, objects),
        written(np.savez, H=objects),
        sparse_npz(data=objects),
    ):
        with pytest.raises(ValueError, match=r"pickle|Python objects"):
            load(contents)


def zip_that_claims(size):
    raw = zipped({"H.npy": npy_header((2**15, 2**15)) + bytes(2**15)})
    at = raw.rindex(b"PK\1\2") + 24
    return raw[:at] + struct.pack("<I", size) + raw[at + 4 :]


HUGE = {
    "alist": "999999999 999999999\n1 1\n",
    "alist of columns": "2 999999999\n1 1\n1\n2\n",
    "qc": "5 2 999999999\n" + table(SHIFTS),
    "qc with many ones": "400 200 220\n" + table([[0] * 400] * 200),
    "market": MARKET.replace("6 15 24", "999999 999999 24"),
    "market entries": MARKET.replace("6 15 24", "6 15 999999999"),
    "market array": TEXTS["market array"].replace("6 15", "60000 60000"),
    "octave": TEXTS["octave sparse"].replace("columns: 15", "columns: 999999999"),
    "npy": npy_header((60000, 60000)),
    "npz": zip_that_claims(2**30),
    "npz sparse": sparse_npz(shape=np.array([6, 10**9])),
    "mat": changed_mat("mat sparse", 160, 2**31 - 1),
    "mat compressed": compressed_mat(
        BINARIES["mat"][:128], struct.pack("=II", 14, 2**31) + BINARIES["mat sparse"][136:]
    ),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_size_is_refused_before_it_is_allocated(load, name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"code\.dat"):
            load(HUGE[name])
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_unpacking_stops_at_the_limit(load):
    with pytest.raises(ValueError, match="over 64 MiB"):
        load(gzip.compress(bytes(2**20)) * 10_000)


@pytest.mark.parametrize("form", FILES)
def test_a_damaged_file_gives_a_code_or_an_error_with_its_name(load, form):
    rng, errors = random.Random(form), []
    for _ in range(60):
        try:
            assert load(damaged(FILES[form], rng)).k > 0
        except ValueError as error:
            errors.append(str(error))
    assert errors
    assert all("code.dat: " in error for error in errors)


def test_scipy_is_imported_only_for_its_forms():
    program = "import sys, harqflow.blocks; print('scipy.io' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


@pytest.mark.parametrize("dash", ["-", "\u2013"])
@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
def test_a_dash_is_an_all_zero_block(load, dash, separator):
    text = "- 2 0 -\n1 - 3 0\n".replace("-", dash).replace(" ", separator)
    expected = CustomLDPCCode.from_base_matrix([[-1, 2, 0, -1], [1, -1, 3, 0]], 4).matrix.toarray()
    for code in load(text, lifting_size=4), load("4 2 4\n" + text):
        np.testing.assert_array_equal(code.matrix.toarray(), expected)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("a b c d\n- - - -\n1 - 3 0\n", {"lifting_size": 4}, "line 2 has only dashes"),
        ("1 - 1 1\n- 1 1 -\n", {}, "a dash counts as -1"),
    ],
)
def test_dashes_that_may_mean_something_else_are_refused(load, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        load(text, **options)
