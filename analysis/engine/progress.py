"""A progress bar: on standard error when that is a terminal, or in a notebook's cell."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

Report = Callable[[float, str], None]
"""Takes the share of the work that is done, and a line about its state."""

_NOTEBOOK_UPDATE_SECONDS = 0.25


def progress_bar(shown: bool | None = None) -> AbstractContextManager[Report]:
    """Gives a function that updates the bar. `shown` overrides the test for a place to show it."""
    if (shown is None or shown) and _in_notebook():
        # Unless it was asked for, a short run leaves the cell's output alone.
        return _notebook_bar(first_after=0 if shown else _NOTEBOOK_UPDATE_SECONDS)
    # A program without a console, as under pythonw, has no standard error.
    if sys.stderr is not None and (sys.stderr.isatty() if shown is None else shown):
        return _terminal_bar()
    return nullcontext(lambda share, text: None)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")  # a kernel has loaded it, and others should not have to
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar(first_after: float) -> Iterator[Report]:
    """An output that is replaced in place. rich would need ipywidgets for that."""
    display, handle = sys.modules["IPython.display"].display, None
    due = time.monotonic() + first_after

    def report(share: float, text: str) -> None:
        nonlocal due, handle
        if time.monotonic() < due:
            return
        due = time.monotonic() + _NOTEBOOK_UPDATE_SECONDS
        if handle is None:
            handle = display(_bar_output(share, text), raw=True, display_id=True)
        else:
            handle.update(_bar_output(share, text), raw=True)

    try:
        yield report
    finally:
        if handle is not None:
            handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _bar_output(share: float, text: str) -> dict[str, Any]:
    line = f"{share:.0%} {text}"
    bar = f'<progress value="{share:.3f}"></progress> {html.escape(line)}'
    return {
        "text/plain": line,
        "text/html": f'<div class="tex2jax_ignore mathjax_ignore">{bar}</div>',
    }


@contextmanager
def _terminal_bar() -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    console = Console(stderr=True, force_terminal=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda share, text: bar.update(task, completed=share, description=text)
