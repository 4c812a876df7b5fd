"""The converter between attrs classes and JSON values."""

import json
import re

import attrs
import numpy as np
import pytest

from harqflow.blocks.core.parameters import parameter, whole
from harqflow.blocks.core.ports import Array
from harqflow.blocks.utils.files import read_document
from harqflow.blocks.utils.stored import Stored, from_stored, to_stored


@attrs.frozen
class Entry:
    count: int
    share: float
    name: str
    done: bool = False
    offset: int = parameter(whole(-9), default=0, kw_only=True)


@attrs.frozen
class Sheet(Stored):
    entries: tuple[Entry, ...]
    notes: list[str]
    first: Entry | None

    def to_dict(self):
        return {"version": 2, **super().to_dict()}

    @classmethod
    def from_dict(cls, stored):
        return super().from_dict({"first": None} | stored)


ENTRY = {"count": 3, "share": 0.5, "name": "a", "done": True, "offset": -2}
SHEET = {"version": 2, "entries": [ENTRY], "notes": ["b"], "first": None}


def test_nested_classes_go_there_and_back():
    sheets = [Sheet((Entry(3, 0.5, "a", True, offset=-2),), ["b"], None)]
    assert json.dumps(to_stored(sheets)) == json.dumps([SHEET])
    assert from_stored([SHEET], list[Sheet]) == sheets


def test_a_nested_class_migrates_itself():
    assert from_stored([{"entries": [], "notes": []}], list[Sheet]) == [Sheet((), [], None)]


def test_arrays_become_lists():
    layers = attrs.make_class("Layers", {"weights": attrs.field(type=tuple[Array, ...])})
    assert json.dumps(to_stored(layers((np.eye(1),)))) == '{"weights": [[[1.0]]]}'


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("count", value) for value in ("3", 2.5, True, -1, None)),
        *(("share", value) for value in ("0.5", True, np.nan, np.inf, 10**400)),
        *(("name", value) for value in (None, 3)),
        *(("done", value) for value in ("no", 1)),
    ],
    ids=lambda value: str(value)[:9],
)
def test_nothing_is_coerced(key, value):
    with pytest.raises(ValueError, match=rf"^entries\[1\]\.{key}: "):
        Sheet.from_dict(SHEET | {"entries": [ENTRY, ENTRY | {key: value}]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"notes": "abc"}, "notes: the value must be an instance of list"),
        ({"entries": {}}, "entries: the value must be an instance of list"),
        ({"first": []}, "first: the value must be an object"),
        ({"first": ENTRY | {"ofset": 1}}, "first: it has the unknown key 'ofset'"),
        ({"first": ENTRY | {"offset": -10}}, "first: Entry: offset must be at least -9"),
    ],
)
def test_an_error_gives_the_place_and_the_cause(changes, message):
    with pytest.raises(ValueError, match=f"^{re.escape(message)}"):
        Sheet.from_dict(SHEET | changes)


def test_only_a_keyword_only_field_may_be_absent():
    def without(key):
        return from_stored({name: ENTRY[name] for name in ENTRY if name != key}, Entry)

    assert without("offset").offset == 0
    with pytest.raises(ValueError, match=r"^it lacks 'done'$"):
        without("done")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"format": 1}, 'not a harqflow plan file: it has no "type"'),
        ({"type": "plan"}, "damaged: it lacks 'format'"),
        ({"type": "plan", "format": "1"}, "damaged: format must be a whole number"),
        ({"type": "plan", "format": 0}, "damaged: format must be a whole number from 1 on"),
        ({"type": "plan", "format": 1.0}, "damaged: format must be a whole number"),
    ],
)
def test_a_bad_header_is_explained(header, message, tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(header))
    with pytest.raises(ValueError, match=f"p.json is {message}"), read_document(path, "plan", 1):
        pass
