"""The expected outputs in tests/data, each confirmed by the implementations in its `agree`."""

import hashlib
import json
from pathlib import Path

import numpy as np

DATA = Path(__file__).parent.parent / "data"


def cases(name):
    return [json.loads(line) for line in (DATA / f"{name}.jsonl").read_text().splitlines()]


def payload(name, k):
    """The payload bits of the case called `name`."""
    raw = hashlib.shake_128(name.encode()).digest((k + 7) // 8)
    return np.unpackbits(np.frombuffer(raw, np.uint8))[:k]


def digest(bits):
    return hashlib.sha256(bits.astype(np.uint8).tobytes()).hexdigest()[:16]


def as_text(bits):
    return "".join(map(str, bits))


def as_bits(text):
    return np.array(list(map(int, text)), np.uint8)
