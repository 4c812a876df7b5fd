"""Builds objects from tables, going by the parameters that their factories declare."""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ...blocks.coding.code import Code
from ...blocks.coding.polynomial import CRC
from ...blocks.core.block import Block
from .catalog import Catalog, Entry, Kind, parameters_of
from .table import Key, ScenarioError, Table, as_table
from .values import Hook, MisfitError, new_converter


class Assembler:
    """Builds what `catalog` names. Paths are relative to `folder`.

    `context` has values, such as the code, for required parameters that a table leaves out.
    """

    def __init__(self, catalog: Catalog, folder: Path) -> None:
        self.catalog, self._folder = catalog, folder
        self.context: dict[str, Any] = {}
        self._converter, self._key = new_converter(), Key("")
        self.teach(Path, lambda value, _: self._path(value))
        self.teach(Block, lambda value, _: self.build("block", as_table(value, self._key)))
        self.teach(Code, lambda value, _: self.build("code", as_table(value, self._key)))
        self.teach(CRC, lambda value, _: self._crc(value))

    def teach(self, declared: type, hook: Hook) -> None:
        """Have `hook` make the values of parameters of this type or a subclass."""
        self._converter.register_structure_hook(declared, hook)

    def entry(self, kind: Kind, table: Table, type_key: str = "type") -> Entry:
        """The entry that `table` names."""
        if type_key not in table:
            misspelt = [name for name in table if _resembles(name, type_key)]
            table.without(*(set(table) - set(misspelt))).refuse_unknown([type_key])
            raise ScenarioError(f"[{table.name}] needs the key {type_key!r}", table.line)
        name = self.value(table, type_key, str)
        try:
            return self.catalog.find(kind, name)
        except ValueError as error:
            raise ScenarioError(str(error), table.key(type_key).line) from None

    def build(self, kind: Kind, table: Table) -> Any:
        """The object of the table's type, with its other keys as parameters."""
        entry = self.entry(kind, table)
        return self.call(entry.factory, table, entry.name, others=["type"])

    def call(
        self, factory: Callable[..., Any], table: Table, name: str, others: Collection[str] = ()
    ) -> Any:
        """Call `factory` with the values of `table`, whose keys `others` are not for it."""
        parameters = parameters_of(factory)
        table.refuse_unknown([*parameters, *others])
        arguments = self._from_context(parameters, table, name)
        for key in table:
            if key in parameters:
                arguments[parameters[key].name] = self.value(table, key, parameters[key].annotation)
        with table.blamed():
            return factory(**arguments)

    def value(self, table: Table, name: str, declared: Any, default: Any = None) -> Any:
        """The value under `name` as the type `declared`."""
        if name not in table:
            return default
        outer, self._key = self._key, table.key(name)
        try:
            return self._converter.structure(table[name], declared)
        except MisfitError as error:
            raise ScenarioError(f"{self._key.path} {error}", self._key.line) from None
        finally:
            self._key = outer

    def _from_context(
        self, parameters: Mapping[str, inspect.Parameter], table: Table, name: str
    ) -> dict[str, Any]:
        missing = [k for k, p in parameters.items() if p.default is p.empty and k not in table]
        for key in missing:
            if key not in self.context:
                needed = "a [code] section" if key == "code" else f"the key {key!r}"
                raise ScenarioError(f"{name} needs {needed}", table.line)
        return {parameters[key].name: self.context[key] for key in missing}

    def _path(self, value: Any) -> Path:
        if not isinstance(value, str):
            raise MisfitError(f"must be a file's name in quotes, got {value!r:.60}")
        path = self._folder / Path(value.replace("\\", "/")).expanduser()
        if not path.is_file():
            raise MisfitError(f"names {path}, but there is no such file")
        return path

    def _crc(self, value: Any) -> Any:
        if not isinstance(value, Table):
            raise MisfitError("must be a table")
        return self.call(CRC, value, "CRC")


def _resembles(name: str, intended: str) -> bool:
    return difflib.SequenceMatcher(None, name, intended).ratio() >= 0.7
