"""Digests of controllers, by which a folder knows its own scenario from any other.

A digest is the same in every process. It covers every parameter, the contents of arrays, tables
and models, and the code of classes and functions that are neither harqflow's nor a library's.
A computed number may differ in its last bits on another machine, so each digest has a `Sketch`.
"""

import dis
import enum
import functools
import hashlib
import json
import sys
import types
from collections.abc import Iterator, Mapping, Set
from typing import Any

import attrs
import numpy as np

from ....blocks import Block, Code
from ....blocks.core.introspection import attributes_of
from ....blocks.core.parameters import ADVISORY
from ....blocks.core.ports import Array
from ....chains import HarqController, LinkAdaptation, Policy, SlotController
from ...results.user_metrics import UserMetrics
from ..chunk_size import Controller
from ..users_code import imported_by, is_installed, is_known_library
from .sketch import Sketch

METRIC_PREFIX = "the metric "
_EXTENSIBLE = (Block, Policy, Code, LinkAdaptation)
_PICKLE_PROTOCOL = 4
_MODULES = "'s imported code"
# What Python adds to a class by itself.
_GENERATED = ("_abc_impl", "_is_protocol")
_DEFINING_METHODS = ("__init__", "__call__", "__attrs_post_init__", "__post_init__")


def fingerprint(controller: Controller, metrics: UserMetrics | None = None) -> dict[str, str]:
    """A digest for each component of `controller` and each metric, so that a refusal can name it.

    The members of the user's modules that a component uses get a digest of their own.
    """
    digests = {}
    for name, component in _components(controller, metrics).items():
        describer = _Describer()
        digests[name] = _sha(json.dumps(describer.describe(component)).encode())
        if members := describer.members_of_modules():
            digests[name + _MODULES] = _sha(json.dumps(members).encode())
    return digests


def sketches(controller: Controller, metrics: UserMetrics | None = None) -> dict[str, Sketch]:
    """A sketch for each digest in the `fingerprint`."""
    found = {}
    for name, component in _components(controller, metrics).items():
        outliner = _Outliner()
        found[name] = outliner.sketch(outliner.describe(component))
        if members := outliner.members_of_modules():
            found[name + _MODULES] = outliner.sketch(members)
    return found


def _components(controller: Controller, metrics: UserMetrics | None) -> dict[str, Any]:
    own = {METRIC_PREFIX + repr(name): metric for name, metric in (metrics or {}).items()}
    if isinstance(controller, SlotController):
        return _slot_components(controller) | own
    return _harq_components(controller) | own


def _slot_components(controller: SlotController) -> dict[str, Any]:
    """Each part of all the links, and every other parameter that is set."""
    links = controller.links
    components: dict[str, Any] = {"the number of links": len(links), "policy": controller.policies}
    for part in ("k", "tx", "channel", "rx", "sounding"):
        components[part] = [getattr(link, part) for link in links]
    settings = _fields(controller).items()
    return components | {name: held for name, held in settings if name not in ("links", "policy")}


def _harq_components(controller: HarqController) -> dict[str, Any]:
    link = controller.link
    components = {"k": link.k, "tx": link.tx, "channel": link.channel, "rx": link.rx}
    components |= {"sounding": link.sounding, "policy": controller.policy, "rtt": controller.rtt}
    newer = {"rtt_ms": controller.rtt_ms, "feedback_errors": controller.feedback_errors}
    newer["slot_ms"] = controller.slot_ms
    return components | {name: each for name, each in newer.items() if each is not None}


def differing_components(stored: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """The components in which two fingerprints differ. Release 0.1 stored no digest of modules."""
    compared = (name for name in {**new, **stored} if name in stored or not name.endswith(_MODULES))
    return [name for name in compared if stored.get(name) != new.get(name)]


def digest(value: Any) -> str:
    """A digest of what `value` holds, wherever in memory it lies.

    >>> digest({"gains": np.ones(2000)}) == digest({"gains": np.ones(2000)})
    True
    """
    return _sha(json.dumps(_Describer().describe(value)).encode())


def _sha(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()[:32]


class _Describer:
    """Turns any value into nested lists of strings, which do not depend on where it is in memory.

    A value is plain data, a definition (a module, class or function) or an instance. Stored
    folders hold digests of these descriptions, so any change to one stops them from resuming.
    """

    def __init__(self) -> None:
        self._enclosing: list[int] = []  # the values being described, to recognise a cycle
        self._definitions: dict[int, tuple[Any, Any]] = {}
        self._modules: dict[str, types.ModuleType] = {}
        self._names: set[str] = set()  # all by which that code may look up a module's member

    def members_of_modules(self) -> list[Any]:
        """What the code described so far may use of the user's modules, as in `helper.f(x)`."""
        found: dict[tuple[str, str], Any] = {}
        while new := sorted(self._named_members() - found.keys()):
            for module, name in new:  # each may lead to further modules and names
                found[module, name] = self.describe(vars(self._modules[module])[name])
        return sorted(found.items())

    def _named_members(self) -> set[tuple[str, str]]:
        return {
            (key, name)
            for key, module in self._modules.items()
            for name in self._names & vars(module).keys()
            if not name.startswith("__")
        }

    def _note_module(self, module: types.ModuleType) -> None:
        if _is_users_module(module.__name__):
            self._modules[module.__name__] = module

    def describe(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, complex, str):
            self._names.update([value] if isinstance(value, str) else [])  # as getattr takes them
            return repr(value)
        if id(value) in self._enclosing:
            return ["cycle", self._enclosing[::-1].index(id(value))]
        self._enclosing.append(id(value))
        try:
            return self._data(value) or self._definition(value) or self._instance(value)
        finally:
            self._enclosing.pop()

    def _data(self, value: Any) -> Any:
        """The description of an array or a container, or None for anything else."""
        if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):  # a torch tensor
            value = value.detach().cpu().numpy()
        if isinstance(value, np.ndarray | np.generic):
            contents = self.describe(value.tolist()) if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, self.describe(contents)]
        if isinstance(value, bytes | bytearray):
            return ["bytes", _sha(bytes(value))]
        if isinstance(value, list | tuple):
            return ["list", *map(self.describe, value)]
        if isinstance(value, Set):
            return ["set", *sorted(map(digest, value))]
        if isinstance(value, Mapping):
            items = sorted(value.items(), key=lambda item: json.dumps(self.describe(item[0])))
            return ["mapping", *map(self.describe, items)]
        return None

    def _definition(self, value: Any) -> Any:
        """The description of a module, a class or a function, or None for anything else."""
        if isinstance(value, types.ModuleType):
            self._note_module(value)
            return ["module", value.__name__]
        if isinstance(value, types.CodeType):
            self._names.update(value.co_names)
            return ["code", _sha(value.co_code), value.co_names, self.describe(value.co_consts)]
        if isinstance(value, types.MethodType):
            return ["method", self.describe([value.__func__, value.__self__])]
        if isinstance(value, property | functools.cached_property):
            return self.describe(value.fget if isinstance(value, property) else value.func)
        if callable(value) or isinstance(value, classmethod):
            # Under numba's and functools' wrappers lies the plain function.
            value = value if isinstance(value, type) else getattr(value, "__wrapped__", value)
        if not isinstance(value, type | types.FunctionType):
            return None
        if id(value) not in self._definitions:
            self._definitions[id(value)] = value, value.__qualname__  # ends recursion
            body = self._class(value) if isinstance(value, type) else self._function(value)
            self._definitions[id(value)] = value, _sha(json.dumps(body).encode())
        return ["definition", value.__qualname__, self._definitions[id(value)][1]]

    def _class(self, cls: type) -> Any:
        """A library's class is known by its package, unless it extends one of ours."""
        is_extension = issubclass(cls, _EXTENSIBLE) and not _is_ours(cls)
        if not is_extension and not _is_users(cls):
            return _package(cls)
        members = {name: each for name, each in vars(cls).items() if _is_written(cls, name, each)}
        return self.describe([cls.__bases__, members, _moved_properties(cls)])

    def _function(self, function: types.FunctionType) -> Any:
        """Its closure; unless it is harqflow's, its code; and for a user's, the globals read."""
        enclosed = _enclosed(function)
        if _is_ours(function):
            return self.describe(enclosed)
        scope = function.__globals__ if _is_users(function) else {}
        used = {name: scope[name] for name in sorted(_globals_read(function.__code__) & set(scope))}
        for module in imported_by(function.__code__, scope.get("__package__")) if scope else ():
            self._note_module(module)
        defaults = function.__defaults__, function.__kwdefaults__
        return self.describe([function.__code__, defaults, enclosed, used])

    def _instance(self, value: Any) -> Any:
        """Its class and its parameters or, where those are unknown, what pickle would store."""
        cls = type(value)
        if isinstance(value, Code) and _is_ours(cls):
            given = {name: held for name, held in value.parameters().items() if held is not None}
            return self.describe([cls, given])
        if isinstance(value, enum.Enum):
            return self.describe([cls, value.name])
        if attrs.has(cls):
            held = _fields(value) | attributes_of(value) | _values_of_lost_properties(value)
            return self.describe([cls, held])
        has_slots = any(vars(base).get("__slots__") for base in cls.__mro__)
        if isinstance(value, _EXTENSIBLE) and not has_slots:
            return self.describe([cls, attributes_of(value)])
        try:
            recipe = value.__reduce_ex__(_PICKLE_PROTOCOL)
        except TypeError:  # a lock or an open file, which holds no parameters
            return self.describe([cls, getattr(value, "__name__", None)])
        if isinstance(recipe, str):
            return ["global", recipe]
        pieces = [list(piece) if isinstance(piece, Iterator) else piece for piece in recipe]
        if any(_package(base) == "sionna" for base in cls.__mro__):
            pieces = [_before_first_call(piece) for piece in pieces]
        return self.describe(pieces)


class _Outliner(_Describer):
    """Describes a value without its real numbers, and collects those for a Sketch."""

    def __init__(self) -> None:
        super().__init__()
        self._reals: list[Array] = []

    def sketch(self, outline: Any) -> Sketch:
        """The sketch of what has been described since the last one, as `outline`."""
        reals, self._reals = self._reals, []
        return Sketch.of(_sha(json.dumps(outline).encode()), reals)

    def describe(self, value: Any) -> Any:
        if type(value) in (float, complex):  # a Constellation's points have single precision
            is_single = type(value) is complex and 1e-30 < abs(value) < 1e30
            value = np.array(value, np.complex64 if is_single else None)
        if isinstance(value, np.ma.MaskedArray):
            return self.describe([np.ma.getmaskarray(value), value.filled()])
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.kind in "fc":
                self._reals.append(np.asarray(value))
                return [str(value.dtype), value.shape]
            if value.dtype == np.int32:  # NumPy 1's default on Windows
                value = value.astype(np.int64)
        return super().describe(value)

    def _function(self, function: types.FunctionType) -> Any:
        """A function such as `np.copy` is the same in other versions of its library."""
        if is_known_library(str(function.__globals__.get("__name__"))):
            return [_package(function), self.describe(_enclosed(function))]
        return super()._function(function)


def _before_first_call(state: Any) -> Any:
    """A Sionna block's state without its note of having run."""
    return state | {"_built": False} if isinstance(state, dict) and "_built" in state else state


def _fields(value: Any) -> dict[str, Any]:
    """The fields of an attrs instance.

    In harqflow's classes, those at their default are left out, so that a later release can add a
    parameter and still resume a folder. So are those that serve only warnings.
    """
    fields = {}
    for field in attrs.fields(type(value)):
        held = getattr(value, field.name, None)
        is_plain = held is None or isinstance(held, int | float | str | tuple)
        is_default = is_plain and repr(held) == repr(field.default)
        counts = (field.init or field.eq) and field.metadata != ADVISORY
        if counts and not (is_default and _is_ours(type(value))):
            fields[field.name] = held
    return fields


def _package(definition: Any) -> str:
    return str(definition.__module__).partition(".")[0]


def _is_ours(definition: Any) -> bool:
    return _package(definition) == "harqflow"


def _is_users(definition: Any) -> bool:
    return _is_users_module(str(definition.__module__))


def _is_users_module(name: str) -> bool:
    """Whether it is a script, a notebook or a working copy, and so may be edited."""
    if name.partition(".")[0] in ("harqflow", *sys.stdlib_module_names):
        return False
    return not is_installed(getattr(sys.modules.get(name), "__file__", None))


def _is_written(cls: type, name: str, member: Any) -> bool:
    """Whether the author of `cls` wrote this member, and it can bear on results."""
    if name == "__init__" and "__attrs_attrs__" in vars(cls):
        return "__attrs_init__" in vars(cls)  # attrs' name for its own, if the author has one
    if name.startswith("__"):
        return name in _DEFINING_METHODS
    return name not in _GENERATED and not isinstance(member, types.MemberDescriptorType)


def _moved_properties(cls: type) -> list[dict[str, Any]]:
    """The functions of a slotted class's cached properties, which attrs takes out of the class.

    It keeps them in the defaults of a `__getattr__`, but does not promise to.
    """
    defaults = getattr(vars(cls).get("__getattr__"), "__defaults__", None) or ()
    return [default for default in defaults if isinstance(default, dict)]


def _values_of_lost_properties(value: Any) -> dict[str, Any]:
    """For cached properties whose functions cannot be found, their values stand in."""
    fields = attrs.fields_dict(type(value))
    return {
        name: getattr(value, name, None)
        for cls in type(value).__mro__
        if attrs.has(cls) and _is_users(cls) and not _moved_properties(cls)
        if "__getattr__" in vars(cls)
        for name in vars(cls).get("__slots__", ())
        if name not in fields and not name.startswith(("__", "_attrs"))
    }


def _enclosed(function: types.FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]


def _is_filled(cell: types.CellType) -> bool:
    try:
        _ = cell.cell_contents
    except ValueError:
        return False
    return True


def _globals_read(code: types.CodeType) -> set[str]:
    nested = (inner for inner in code.co_consts if isinstance(inner, types.CodeType))
    loads = (step for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    return {step.argval for step in loads}.union(*map(_globals_read, nested))
