"""Time spent in each block."""

import threading
import time
from collections import defaultdict
from typing import Any, Self

from ..utils.display import Displayed, DisplayParts
from .observer import Observer


class Profile(Observer, Displayed):
    """Adds up the time in each kind of block, for all that runs inside a `with` statement.

    `seconds` and `frames` map block names to totals over all threads of a simulation.
    Run the code once beforehand, or loading the kernels will dominate.

    >>> from harqflow.blocks import QPSK
    >>> with Profile() as profile:
    ...     symbols = QPSK()([[0, 1], [1, 1]])
    >>> profile.frames["QPSK"]
    2
    """

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.frames: dict[str, int] = defaultdict(int)
        self.elapsed = 0.0
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        self._start = time.perf_counter()
        return super().__enter__()

    def __exit__(self, *exception: object) -> None:
        self.elapsed += time.perf_counter() - self._start
        super().__exit__(*exception)

    def display_parts(self) -> DisplayParts:
        inside = sum(self.seconds.values())
        total = max(inside, self.elapsed)
        rows = [
            [
                name,
                f"{self.frames[name]:,}",
                f"{1e6 * seconds / max(self.frames[name], 1):.2f}",
                f"{seconds / total:.1%}",
            ]
            for name, seconds in self.seconds.items()
        ]
        if total > inside:
            rows.append(["outside the blocks", "", "", f"{1 - inside / total:.1%}"])
        return [(["block", "frames", "us/frame", "share"], rows)]

    def charge(self, name: str, frames: int, seconds: float) -> None:
        """Add the `seconds` that the block `name` took for so many `frames`."""
        with self._lock:
            self.seconds[name] += seconds
            self.frames[name] += frames

    def observe(self, node: Any, taken: Any, given: Any, seconds: float) -> None:
        self.charge(node.name, len(taken), seconds)
