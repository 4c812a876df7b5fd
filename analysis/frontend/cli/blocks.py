"""The command that lists what scenario files can name."""

import functools
import inspect
import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ....blocks import Block, Code, LDPCCode, PolarCode, Port, ResourceGrid
from ....blocks.core.errors import suggestion
from ....predictors.predictor import Predictor
from ..scenario.builtin import FROM_THE_CHANNEL, built_in_entries, code_context
from ..scenario.catalog import BUILT_IN, KINDS_IN_WORDS, Catalog, Entry
from ..scenario.settings import fold_name
from .options import PluginOption

_HEADINGS = {
    "code": "Codes",
    "block": "Blocks",
    "policy": "Policies",
    "adaptation": "Link adaptation",
    "traffic": "Traffic",
}
_SAMPLE_PARAMETERS = {
    "points": (1, -1),
    "grid": ResourceGrid(),
    "antennas": 1,
    "doppler_hz": 0,
    "profile": "TDLA30",
}


def blocks(name: str | None = None, /, *, plugin: PluginOption = ()) -> None:
    """List all that scenario files can name, with ports and parameters.

    Parameters
    ----------
    name
        Show only this one, with its whole description.
    """
    entries = _all_entries(Catalog(built_in_entries(), plugin))
    if name is not None:
        named = [e for e in entries if fold_name(name) in map(fold_name, (e.name, *e.aliases))]
        if not named:
            advice = suggestion(name, [entry.name for entry in entries])
            raise ValueError(f"There is no {KINDS_IN_WORDS} {name!r}; {advice}")
        print("\n\n".join("\n".join(_lines(entry, whole=True)) for entry in named))
        return
    for kind, heading in _HEADINGS.items():
        print(f"{heading}\n{'-' * len(heading)}")
        for entry in (entry for entry in entries if entry.kind == kind):
            print("\n".join(_lines(entry, whole=False)), end="\n\n")
    print("A parameter in (brackets) comes from the rest of the scenario unless it is given.")


def _all_entries(catalog: Catalog) -> list[Entry]:
    for installed in catalog.installed_names():
        try:
            catalog.load_installed(installed)
        except (ImportError, TypeError, ValueError) as error:  # one package must not hide the rest
            warnings.warn(str(error), stacklevel=1)
    return catalog.entries()


def _lines(entry: Entry, whole: bool) -> Iterator[str]:
    """The listing of `entry`. If `whole`, with all its description and its tags."""
    names = ", ".join([entry.name, *entry.aliases])
    origin = "" if entry.origin == BUILT_IN else f"  (from {entry.origin})"
    sample = _sample(entry) if entry.kind == "block" else None
    yield f"{names}: {_ports(entry, sample)}{origin}" if entry.kind == "block" else names + origin
    description = inspect.cleandoc(entry.factory.__doc__ or "").partition("\n\n>>>")[0]
    for line in description.splitlines()[: None if whole else 1]:
        yield f"    {line}".rstrip()
    parameters = [_parameter_text(key, p.default) for key, p in entry.parameters.items()]
    yield f"    parameters: {', '.join(parameters) or 'none'}"
    if whole and sample is not None:
        yield f"    reads tags: {', '.join(sorted(sample.reads)) or 'none'}"
        yield f"    sets tags: {', '.join(sorted(sample.writes)) or 'none'}"


def _parameter_text(key: str, default: Any) -> str:
    if default is inspect.Parameter.empty:
        in_context = (*code_context(_sample_codes()[0]), *FROM_THE_CHANNEL, "esn0_db", "seed")
        return f"({key})" if key in in_context else key
    if default is None or not isinstance(default, int | float | str | tuple):
        return f"{key} (optional)"
    return f"{key} = {json.dumps(default, default=repr)}"


@functools.cache
def _sample_codes() -> tuple[Code, ...]:
    return LDPCCode(k=40, rate=1 / 3), PolarCode(k=16, lengths=(64,))


def _sample(entry: Entry) -> Block | None:
    """An instance to read ports from, if its parameters can be made up."""
    for code in _sample_codes():
        context = code_context(code) | _SAMPLE_PARAMETERS
        needed = (p for p in entry.parameters.values() if p.default is p.empty)
        with suppress(KeyError, TypeError, ValueError, OSError):
            block: Block = entry.factory(**{p.name: context[p.name] for p in needed})
            return block
    return None


def _ports(entry: Entry, sample: Block | None) -> str:
    if issubclass(entry.makes, Predictor):  # their ports depend on the model only in length
        return "LLRs -> LLRs"
    ports = (getattr(sample or entry.factory, side, None) for side in ("input", "output"))
    return " -> ".join(port.noun if isinstance(port, Port) else "as configured" for port in ports)
