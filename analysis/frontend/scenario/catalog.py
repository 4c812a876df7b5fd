"""The names that a scenario file may use. Nothing outside this catalog can be built from one."""

import inspect
import typing
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Literal, TypeVar

import attrs

from ....blocks import Block, Code
from ....blocks.core.errors import suggestion
from ....chains import LinkAdaptation, Policy
from .plugins import import_plugin, installed_entry_points, load_entry_point
from .settings import Settings, fold_key, fold_name

Kind = Literal["code", "block", "policy", "adaptation", "traffic"]
BUILT_IN = "harqflow"
_Factory = TypeVar("_Factory", bound=Callable[..., Any])
_BASES: dict[Kind, type] = {
    "code": Code,
    "block": Block,
    "policy": Policy,
    "adaptation": LinkAdaptation,
}
KINDS_IN_WORDS = "block, code, policy or adaptation"


@attrs.frozen
class Entry:
    """Something that `factory` builds from its parameters. `origin` is its package or plugin."""

    name: str
    kind: Kind
    factory: Callable[..., Any]
    aliases: tuple[str, ...] = ()
    origin: str = BUILT_IN
    instance: Any = None
    """What `factory` returns, where a plugin gives an object and not a class."""
    prepare: Callable[[Settings, Code | None], Settings] = lambda settings, code: settings
    """Completes or refuses a policy's settings, given the scenario's code."""
    makes: Any = attrs.field()
    """The class of what `factory` builds, which says what a policy needs before one is built."""

    @makes.default
    def _declared_class(self) -> Any:
        is_class = inspect.isclass(self.factory)
        return self.factory if is_class else inspect.signature(self.factory).return_annotation

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The factory's parameters, by their keys in a file."""
        return signature_parameters(self.factory)


def signature_parameters(factory: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters that `factory` takes by name, by their keys in a file."""
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:  # an annotation is imported only for type checking
        signature = inspect.signature(factory)
    return {
        fold_key(name): parameter.replace(annotation=_declared_type(parameter))
        for name, parameter in signature.parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def with_keys_of(
    *sources: Callable[..., Any], without: str = "", optional: bool = False
) -> Callable[[_Factory], _Factory]:
    """Declare a factory's `**keys` as the parameters of `sources`, but for the one in `without`.

    A new parameter of a source can thus be written in a file at once. If `optional`, a file may
    leave out those that a source requires.
    """

    def declare(factory: _Factory) -> _Factory:
        every: list[Callable[..., Any]] = [*sources, factory]
        keys = {k: p for each in every for k, p in signature_parameters(each).items()}
        parameters = [
            p.replace(
                kind=p.KEYWORD_ONLY,
                default=None if optional and p.default is p.empty else p.default,
            )
            for key, p in keys.items()
            if key != without
        ]
        factory.__signature__ = inspect.signature(factory).replace(parameters=parameters)  # type: ignore[attr-defined]
        return factory

    return declare


def _declared_type(parameter: inspect.Parameter) -> Any:
    missing = parameter.annotation is parameter.empty or isinstance(parameter.annotation, str)
    return typing.Any if missing else parameter.annotation


def entry_for(name: str, value: Any, origin: str) -> Entry | None:
    """The entry for a class of one of these kinds, or for an instance such as a Map."""
    for kind, base in _BASES.items():
        if isinstance(value, base):
            return Entry(
                name, kind, lambda: value, origin=origin, instance=value, makes=type(value)
            )
        if inspect.isclass(value) and issubclass(value, base) and not inspect.isabstract(value):
            return Entry(name, kind, value, origin=origin)
    return None


class Catalog:
    """`entries`, what `plugins` define, and installed packages' entry points.

    An entry point is imported only once its name is asked for.
    """

    def __init__(self, entries: Iterable[Entry], plugins: Iterable[str] = ()) -> None:
        self._entries: dict[tuple[Kind, str], Entry] = {}
        for entry in entries:
            self._add(entry)
        for plugin in dict.fromkeys(plugins):
            self._add_plugin(plugin)

    def find(self, kind: Kind, name: str) -> Entry:
        """The entry with this name, in any letter case."""
        if (kind, fold_name(name)) not in self._entries:
            self.load_installed(name)
        if entry := self._entries.get((kind, fold_name(name))):
            return entry
        entries = (entry for entry in self._entries.values() if entry.kind == kind)
        known = [name for entry in entries for name in (entry.name, *entry.aliases)]
        advice = suggestion(name, [*known, *self.installed_names()])
        raise ValueError(f"unknown {kind} {name!r:.60} (one of your own needs --plugin); {advice}")

    def entries(self) -> list[Entry]:
        """The entries so far, which lack entry points that were not asked for."""
        return list({id(entry): entry for entry in self._entries.values()}.values())

    def installed_names(self) -> list[str]:
        """The names of all entry points."""
        return sorted({point.name for point in installed_entry_points()})

    def load_installed(self, name: str) -> None:
        """Import the entry points called `name`."""
        for point in installed_entry_points():
            if fold_name(point.name) == fold_name(name):
                origin = point.dist.name if point.dist else point.module
                if (entry := entry_for(point.name, load_entry_point(point), origin)) is None:
                    raise TypeError(f"The entry point {point.value} is no {KINDS_IN_WORDS}")
                self._add(entry)

    def _add_plugin(self, plugin: str) -> None:
        module = import_plugin(plugin)
        names = getattr(module, "__all__", [n for n in vars(module) if not n.startswith("_")])
        found = [
            entry
            for name in names
            if not _is_our_class(value := getattr(module, name))
            and (entry := entry_for(name, value, plugin))
        ]
        if not found:
            raise ValueError(f"The plugin {plugin} defines no {KINDS_IN_WORDS}")
        for entry in found:
            self._add(entry)

    def _add(self, entry: Entry) -> None:
        for name in (entry.name, *entry.aliases):
            present = self._entries.setdefault((entry.kind, fold_name(name)), entry)
            if present.factory is not entry.factory:
                raise ValueError(
                    f"{entry.origin} and {present.origin} both have a {entry.kind} called {name!r}"
                )


def _is_our_class(value: Any) -> bool:
    return inspect.isclass(value) and value.__module__.startswith("harqflow.")
