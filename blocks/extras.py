"""Optional dependencies."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import `module`, or say that `feature` needs the extra `extra` and how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{feature} needs {error.name or module}, from the extra harqflow[{extra}]: "
            f'run pip install ".[{extra}]" in a clone of harqflow',
            name=error.name,
        ) from error
