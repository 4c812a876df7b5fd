"""Running the scripts in examples/ and the adapters' snippets in docs/."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run_example(name, folder):
    """What the script prints, when run in `folder` with no arguments."""
    return _run([ROOT / "examples" / name], folder)


def run_section(heading, folder):
    """Run the code under a heading of docs/interop.md, which the plain tests cannot."""
    page = (ROOT / "docs" / "interop.md").read_text("utf-8")
    (section,) = (part for part in page.split("\n## ") if part.startswith(f"{heading}\n"))
    blocks = re.findall(r"^```py\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
    assert blocks
    return _run(["-c", "\n".join(blocks)], folder)


def _run(arguments, folder):
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=900
    )
    assert result.returncode == 0, result.stderr
    assert "LinkWarning" not in result.stderr
    return result.stdout
