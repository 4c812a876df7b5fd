"""Builds objects from settings, going by the parameters that their factories declare."""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ....blocks import CRC, Block, Code, ResourceGrid
from ....chains import FeedbackErrors
from ....predictors import load_table
from ....predictors.lookup.table import LookupTable
from ....predictors.predictor import Predictor, untrained_fields
from .catalog import Catalog, Entry, Kind, signature_parameters
from .settings import Key, ScenarioError, Settings, as_settings
from .values import BadValueError, Hook, new_converter


class Assembler:
    """Builds what `catalog` names. Paths are relative to `folder`.

    `context` has values, such as the code, for required parameters that the settings leave out.
    """

    def __init__(self, catalog: Catalog, folder: Path) -> None:
        self.catalog, self._folder = catalog, folder
        self.context: dict[str, Any] = {}
        self._converter, self._key = new_converter(), Key("")
        self.register(Path, lambda value, _: self._path(value))
        self.register(Block, lambda value, _: self.build("block", as_settings(value, self._key)))
        self.register(Code, lambda value, _: self.build("code", as_settings(value, self._key)))
        for described in CRC, FeedbackErrors, ResourceGrid:
            self.register(described, self._from_parameters)
        self.register(LookupTable, self._table)

    def register(self, declared: type, hook: Hook) -> None:
        """Have `hook` make the values of parameters of this type or a subclass."""
        self._converter.register_structure_hook(declared, hook)

    def entry(self, kind: Kind, settings: Settings, type_key: str = "type") -> Entry:
        """The entry that `settings` names."""
        if type_key not in settings:
            misspelt = [name for name in settings if _resembles(name, type_key)]
            settings.without(*(set(settings) - set(misspelt))).refuse_unknown([type_key])
            raise ScenarioError(f"[{settings.name}] needs the key {type_key!r}", settings.line)
        name = self.value(settings, type_key, str)
        try:
            return self.catalog.find(kind, name)
        except ValueError as error:
            raise ScenarioError(str(error), settings.key(type_key).line) from None

    def build(self, kind: Kind, settings: Settings, others: Collection[str] = ()) -> Any:
        """The object whose type `settings` names, from its keys but for `others`."""
        entry = self.entry(kind, settings)
        is_predictor_class = inspect.isclass(entry.factory) and issubclass(entry.factory, Predictor)
        if is_predictor_class and "code" in self.context:
            self.context |= untrained_fields(self.context["code"], self.context["rv_order"])
        return self.call(entry.factory, settings, entry.name, ["type", *others])

    def call(
        self,
        factory: Callable[..., Any],
        settings: Settings,
        name: str,
        others: Collection[str] = (),
    ) -> Any:
        """Call `factory` with the values of `settings`, whose keys `others` are not for it."""
        parameters = signature_parameters(factory)
        settings.refuse_unknown([*parameters, *others])
        arguments = self._from_context(parameters, settings, name)
        for key in settings:
            if key in parameters:
                arguments[parameters[key].name] = self.value(
                    settings, key, parameters[key].annotation
                )
        with settings.locating_errors():
            return factory(**arguments)

    def value(self, settings: Settings, name: str, declared: Any, default: Any = None) -> Any:
        """The value under `name` as the type `declared`."""
        if name not in settings:
            return default
        outer, self._key = self._key, settings.key(name)
        try:
            return self._converter.structure(settings[name], declared)
        except BadValueError as error:
            raise ScenarioError(f"{self._key.path} {error}", self._key.line) from None
        finally:
            self._key = outer

    def _from_context(
        self, parameters: Mapping[str, inspect.Parameter], settings: Settings, name: str
    ) -> dict[str, Any]:
        missing = [k for k, p in parameters.items() if p.default is p.empty and k not in settings]
        for key in missing:
            if key not in self.context:
                needed = "a [code] section" if key == "code" else f"the key {key!r}"
                raise ScenarioError(f"{name} needs {needed}", settings.line)
        return {parameters[key].name: self.context[key] for key in missing}

    def _path(self, value: Any) -> Path:
        if not isinstance(value, str):
            raise BadValueError(f"must be a file's name in quotes, got {value!r:.60}")
        path = self._folder / Path(value.replace("\\", "/")).expanduser()
        if not path.is_file():
            raise BadValueError(f"names {path}, but there is no such file")
        return path

    def _table(self, value: Any, needed: type[LookupTable]) -> LookupTable:
        path = self._path(value)
        try:
            table = load_table(path)
        except ValueError as error:
            raise ScenarioError(str(error), self._key.line) from error
        if not isinstance(table, needed):
            problem = f"{path} is a {table.kind} table, but the policy is {needed.kind}"
            raise ScenarioError(problem, self._key.line)
        return table

    def _from_parameters(self, value: Any, cls: type) -> Any:
        """An instance of `cls`, from a table of its parameters."""
        if not isinstance(value, Settings):
            raise BadValueError("must be a table")
        return self.call(cls, value, cls.__name__)


def _resembles(name: str, intended: str) -> bool:
    return difflib.SequenceMatcher(None, name, intended).ratio() >= 0.7
