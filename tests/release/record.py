"""Stores what the installed harqflow gives for the released programs.

tests/data/release-0.2.0 came from running this with commit ff8a180 installed, on Python 3.11:
PYTHONPATH=tests python tests/release/record.py

tests/data/release-0.1.0 came from this file as ff8a180 has it, with commit e169b4f installed.
"""

import json
import shutil
import tempfile
from pathlib import Path

from support import released_api
from support import released_programs_0_2 as programs
from support.released_programs_0_2 import DATA


def store(name, entries):
    """One entry to a line, so that a difference is easy to find."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (DATA / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def store_campaign(name):
    with tempfile.TemporaryDirectory() as folder:
        programs.campaign(name, programs.frames_of(name)[0], out=folder)
        (DATA / "campaigns" / name).mkdir(parents=True, exist_ok=True)
        for file in Path(folder, "campaign.json"), *Path(folder).glob("plan-*.json"):
            shutil.copy(file, DATA / "campaigns" / name)


if __name__ == "__main__":
    programs.store_files()
    store("api.json", released_api.public_api())
    store("flags.json", {command: released_api.flags(command) for command in released_api.COMMANDS})
    store("studies.json", programs.studies())
    names = programs.CAMPAIGNS
    store("counts.json", {n: programs.campaign(n, programs.frames_of(n)[1]) for n in names})
    for name in names:
        store_campaign(name)
