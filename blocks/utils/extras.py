"""Optional dependencies."""

import importlib
from types import ModuleType


def import_optional(module: str, feature: str, advice: str) -> ModuleType:
    """Import `module`, or raise "<feature> needs <module><advice>" if it is not installed."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        message = f"{feature} needs {error.name or module}{advice}"
        raise ModuleNotFoundError(message, name=error.name) from error


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, which comes with harqflow's extra `extra`."""
    install = f'run pip install ".[{extra}]" in a clone of harqflow'
    return import_optional(module, feature, f", from the extra harqflow[{extra}]: {install}")
