"""Lets two copies of harqflow take turns, each in a process of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Callable


def serve(measure: Callable[..., float]) -> None:
    """Answer each line of standard input, a list of arguments, with what `measure` gives."""
    for line in sys.stdin:
        print(measure(*json.loads(line)), flush=True)


def keep_to_one_core() -> None:
    """For this process and its servers, since a virtual machine's cores can differ in speed."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def start_server(script: str, **environment: str) -> subprocess.Popen[str]:
    """A process of `script`, which must call `serve` when it is given --serve."""
    command, pipe = [sys.executable, script, "--serve"], subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, env=os.environ | environment
    )


def ask(server: subprocess.Popen[str], *case: object) -> float:
    """One turn."""
    print(json.dumps(case), file=server.stdin, flush=True)
    return float(server.stdout.readline())
