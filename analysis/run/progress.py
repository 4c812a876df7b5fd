"""A progress bar on standard error, when that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float, str], None]
"""Takes the share of the work that is done, and a line about its state."""


@contextmanager
def progress_bar(shown: bool | None = None) -> Iterator[Report]:
    """A function that updates the bar. `shown` overrides the test for a terminal."""
    if not (sys.stderr.isatty() if shown is None else shown):
        yield lambda share, text: None
        return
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
