"""Builds the command, and turns its failures into one line each."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

from ...engine.runtime import harqflow_version
from .blocks import blocks
from .campaigns import report, simulate
from .curves import bler_curves
from .graph import graph
from .learning import dataset, evaluate, train
from .plans import plan
from .reproduce import reproduce
from .scenarios import check, init
from .table import table
from .timeline import plot_run

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def build_app() -> App:
    """The command with all its subcommands."""
    app = App(
        name="harqflow",
        help="Link-level simulation of 5G NR channel coding with HARQ.",
        version=harqflow_version,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    commands: list[Callable[..., object]] = [simulate, report, init, check, blocks, graph, plot_run]
    commands += [table, plan, bler_curves, dataset, train, evaluate, reproduce]
    for order, command in enumerate(commands):
        if isinstance(command, App):
            command.sort_key = order
            app.command(command)
        else:
            app.command(command, sort_key=order)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default the process's, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where, **more: _say(f"warning: {message}")
            status = build_app()(arguments, exit_on_error=False, print_error=False)
        if sys.stdout is not None:
            sys.stdout.flush()
    except CycloptsError as error:
        _say(f"error: {error}")
        return MISUSED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _say(f"error: {_explain(error)}")
        return FAILED
    except KeyboardInterrupt as interrupt:
        _say(". ".join(["interrupted", *getattr(interrupt, "__notes__", ())]))
        return INTERRUPTED
    return status if isinstance(status, int) else 0


def _explain(error: Exception) -> str:
    cause = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return ". ".join([cause, *getattr(error, "__notes__", ())])


def _say(message: str) -> None:
    line = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
    if sys.stderr is not None:  # or the line would go to standard output
        print(f"harqflow: {line}", file=sys.stderr)
