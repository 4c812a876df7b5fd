"""The `harqflow` script's entry point, which also runs as `python -m harqflow.analysis.cli`.

It imports nothing slow until it can handle Ctrl-C.
"""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on `arguments`, by default the process's, and return its exit status."""
    try:
        with _ctrl_c_deferred():
            from .frontend.cli import app
        return app.main(arguments)
    except KeyboardInterrupt:
        if sys.stderr is not None:
            print("harqflow: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Raise KeyboardInterrupt only at the end. Within an import, it can become another error."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt


if __name__ == "__main__":
    raise SystemExit(main())
