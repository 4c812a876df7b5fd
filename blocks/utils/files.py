"""Reading and writing users' files: atomic writes, versioned JSON, safe CSV, figures."""

import codecs
import csv
import io
import json
import os
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from .glyphs import one_glyph_warning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_RETRY_SECONDS = (0.02, 0.1, 0.3, 0.6)
_FORMULA_STARTS = ("=", "+", "-", "@")


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Write `path` atomically: a temporary file takes its place once it is complete and on disk."""
    target = Path(path)
    if target.exists() and not target.is_file() and not target.is_dir():  # a pipe or a device
        with target.open("wb") as stream:
            yield stream
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    """Rename, with retries, since Windows refuses while another program has `target` open."""
    for pause in _RETRY_SECONDS:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    draft.replace(target)


def write_text(path: FilePath, text: str) -> None:
    """Replace `path` with `text` in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())


def save_figure(figure: "Figure", path: FilePath) -> None:
    """Store `figure` at exactly `path`, in the format of its suffix or else as PNG."""
    with one_glyph_warning(), replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=200)


def decode_text(raw: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16, with or without a BOM, or else Windows-1252."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:  # an ASCII character in UTF-16 has a zero byte
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_document(path: FilePath, document: Mapping[str, Any]) -> None:
    """Store a JSON object, which should have a "format" number and a "type"."""
    write_text(path, json.dumps(document, indent=2, allow_nan=False) + "\n")


@contextmanager
def read_document(path: FilePath, kind: str, newest_format: int) -> Iterator[dict[str, Any]]:
    """The JSON object of type `kind` in `path`. Errors in the `with` body name the file."""
    try:
        document = json.loads(decode_text(Path(path).read_bytes()))
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not a harqflow {kind} file: it is not JSON ({error})"
        ) from None
    check_format(document, kind, newest_format, path)
    with naming_damage(path):
        yield document


@contextmanager
def naming_damage(path: FilePath) -> Iterator[None]:
    """Turn an error in interpreting a file's contents into a ValueError that names the file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {damage_text(error)}") from error


def damage_text(error: BaseException) -> str:
    """What an error in reading a file's contents says about them."""
    return f"it lacks {error}" if isinstance(error, KeyError) else str(error)


def check_format(header: Any, kind: str, newest_format: int, path: FilePath) -> None:
    """Raise an error unless `header` has the "type" `kind` and a "format" that we can read."""
    found = header.get("type") if isinstance(header, dict) else None
    if found != kind:
        cause = 'it has no "type"' if found is None else f"its type is {found!r}"
        raise ValueError(f"{path} is not a harqflow {kind} file: {cause}")
    with naming_damage(path):
        if type(version := header["format"]) is not int or version < 1:
            raise ValueError(f"format must be a whole number from 1 on, got {version!r:.40}")
    if version > newest_format:
        raise ValueError(
            f"{path} has format {version}, but this harqflow reads up to "
            f"{newest_format}: upgrade harqflow"
        )


def write_csv(path: FilePath, rows: Sequence[Mapping[str, Any]]) -> None:
    """Export rows under all their keys. Text that looks like a formula gets a leading '."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_escape_formula, columns))
    writer.writerows([_escape_formula(row.get(name)) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def _escape_formula(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
