"""The warning for a set-up that is almost surely a mistake, and its way to the user."""

import inspect
import itertools
import warnings
from collections.abc import Iterator
from contextvars import ContextVar


class LinkWarning(UserWarning):
    """A set-up is almost surely a mistake, but could be a study. The run goes on."""


_collectors: ContextVar[tuple["collecting", ...]] = ContextVar("collectors", default=())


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


class collecting:  # noqa: N801 (used as a function, like `suppress`)
    """Add each new warning from inside to `texts`, and pass it on once if `show`.

    >>> with collecting(show=False) as texts:
    ...     warn("twice", "twice")
    >>> texts
    ['twice']
    """

    def __init__(self, texts: list[str] | None = None, *, show: bool = True) -> None:
        self.texts, self.show = [] if texts is None else texts, show

    def __enter__(self) -> list[str]:
        self._token = _collectors.set((self, *_collectors.get()))
        return self.texts

    def __exit__(self, *exception: object) -> None:
        _collectors.reset(self._token)


def is_inside_a_run() -> bool:
    """Whether harqflow called the user's code that is calling it now, such as a block's `work`."""
    return any(itertools.dropwhile(bool, _callers_are_harqflows()))


def _depth_of_users_code() -> int:
    return sum(itertools.takewhile(bool, _callers_are_harqflows()))


def _callers_are_harqflows() -> Iterator[bool]:
    """For each frame of the stack, from the caller's outwards, whether its code is harqflow's."""
    frame = inspect.currentframe()
    while frame and (frame := frame.f_back):
        yield str(frame.f_globals.get("__name__")).startswith(("harqflow.", "attr."))
