"""Watching each block as it runs, however deep it lies in chains, graphs or users' containers."""

from abc import ABC, abstractmethod
from contextvars import ContextVar
from typing import Any, Self

_active: ContextVar["Observer | None"] = ContextVar("observer", default=None)


class Observer(ABC):
    """Is told of every block that runs inside its `with` statement. An inner one takes over."""

    def __enter__(self) -> Self:
        self._token = _active.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _active.reset(self._token)

    @abstractmethod
    def observe(self, node: Any, taken: Any, given: Any, seconds: float) -> None:
        """`node` has turned the 2-D array `taken` into `given`. For a junction, its first ones."""


active_observer = _active.get
"""Gives the observer of the enclosing `with` statement, or None."""
