"""The warning for a set-up that is almost surely a mistake, and its way to the user."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class LinkWarning(UserWarning):
    """A set-up is almost surely a mistake, but could be a study. The run goes on."""


class _Collector(NamedTuple):
    texts: list[str]
    show: bool


_collectors: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


def warn(*texts: str) -> None:
    """Give a LinkWarning for each of `texts`, which should name a cause and its remedy."""
    for text in texts:
        for collector in _collectors.get():
            if text in collector.texts:
                break
            collector.texts.append(text)
            if not collector.show:
                break
        else:
            warnings.warn(text, LinkWarning, stacklevel=_depth_of_users_code())


@contextmanager
def collecting(texts: list[str] | None = None, *, show: bool = True) -> Iterator[list[str]]:
    """Add each new warning from inside to `texts`, and pass it on once if `show`.

    >>> with collecting(show=False) as texts:
    ...     warn("twice", "twice")
    >>> texts
    ['twice']
    """
    collector = _Collector([] if texts is None else texts, show)
    token = _collectors.set((collector, *_collectors.get()))
    try:
        yield collector.texts
    finally:
        _collectors.reset(token)


def _depth_of_users_code() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame and str(frame.f_globals.get("__name__")).startswith(("harqflow.", "attr.")):
        frame, depth = frame.f_back, depth + 1
    return depth
