"""A fingerprint tells apart all that can change a result, and nothing else."""

import functools
import os
import subprocess
import sys
import threading

import attrs
import numpy as np
import pytest

from harqflow.analysis.engine.campaign.fingerprint import digest, fingerprint
from harqflow.blocks import AWGN, LDPCCode, Map, PolarCode, SNRError, SPADecoder
from harqflow.chains import HarqController

from support.studies import LINK

SOURCE = """
import dataclasses, enum, functools
import attrs, numba, numpy as np
from harqflow.blocks import Block, Map, Port

LIMIT = 8.0

class Mode(enum.Enum):
    SOFT = "soft"

@dataclasses.dataclass
class Settings:
    names: frozenset = frozenset("abcdef")
    mode: Mode = Mode.SOFT

@numba.njit
def scaled(x):
    return x * 2.0

@attrs.frozen
class Clip(Block):
    weights: np.ndarray = attrs.field(factory=lambda: np.ones(5000), repr=False, eq=False)
    settings: Settings = attrs.Factory(Settings)
    input = output = Port("llrs")

    @functools.cached_property
    def offset(self):
        return 0.25

    def work(self, llrs):
        return np.clip(scaled(llrs), -LIMIT, LIMIT) + self.offset

class Plain(Block):
    input = output = Port("llrs")

    def __init__(self):
        self.gain = 3.0

    @functools.cached_property
    def twice(self):
        return 2 * self.gain

    def work(self, llrs):
        return llrs * self.twice

def shifter(shift):
    return lambda llrs: llrs + shift

chain = Clip() >> Plain() >> Map(shifter(1.5), "llrs") >> Map(np.signbit, "llrs", "bits")
"""


def chain_of(source):
    scope = {"__name__": __name__}
    exec(source, scope)
    return scope["chain"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("8.0", "9.0"),
        ("x * 2.0", "x * 3.0"),
        ("x * 2.0", "x / 2.0"),
        ("np.ones(5000)", "np.where(np.arange(5000) == 2500, 2.0, 1.0)"),
        ("abcdef", "abcdeg"),
        ("0.25", "0.5"),
        ("gain = 3.0", "gain = 4.0"),
        ("shifter(1.5)", "shifter(2.5)"),
        ("np.signbit", "np.isnan"),
        ("np.clip", "np.fmod"),
    ],
)
def test_an_edit_to_a_users_block_shows(old, new):
    assert digest(chain_of(SOURCE.replace(old, new))) != digest(chain_of(SOURCE))


def test_comments_and_use_do_not_show():
    used = chain_of(f"# a remark\n\n{SOURCE}")
    used(np.ones(4))
    assert digest(used) == digest(chain_of(SOURCE))


def test_a_cached_property_shows_wherever_attrs_keeps_it(monkeypatch):
    monkeypatch.setattr(f"{digest.__module__}._moved_properties", lambda cls: [])
    used = chain_of(SOURCE)
    used(np.ones(4))
    edited = chain_of(SOURCE.replace("0.25", "0.5"))
    assert digest(used) == digest(chain_of(SOURCE)) != digest(edited)


def test_only_an_init_that_the_author_wrote_shows():
    def made(init):
        return chain_of(f"import attrs\n@attrs.define\nclass A:\n  x: int = 1\n{init}\nchain = A()")

    generated, rewritten = made(""), made("")
    type(rewritten).__init__ = lambda self: None  # as another release of attrs might write it
    assert digest(generated) == digest(rewritten)
    own = "  def __init__(self):\n    self.__attrs_init__()\n    y = 2"
    assert digest(made(own)) != digest(made(own.replace("2", "3")))


def test_every_process_gets_the_same_digest():
    script = (
        f"{SOURCE}\nfrom harqflow.analysis.engine.campaign.fingerprint import digest\n"
        "print(digest(chain))"
    )
    digests = [
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": s}
        )
        for s in "12"
    ]
    assert digests[0] == digests[1]


def test_codes_are_told_apart_beyond_their_reprs():
    codes = [LDPCCode(k=3000, rate=rate, n=4480) for rate in (0.67, 0.670001)]
    assert repr(codes[0]) == repr(codes[1])
    assert digest(SPADecoder(codes[0])) != digest(SPADecoder(codes[1]))
    assert digest(PolarCode(20, (64,), "6")) != digest(PolarCode(20, (64,), "11"))


def test_partial_functions_cycles_and_locks():
    @attrs.define
    class Holder:
        parts: list

    def holder(limit):
        held = Holder([threading.Lock(), Map(functools.partial(np.minimum, limit))])
        held.parts.append(held)
        return held

    assert digest(holder(1)) == digest(holder(1)) != digest(holder(2))


def test_a_networks_weights_show():
    torch = pytest.importorskip("torch")
    network = torch.nn.Linear(100, 100)
    before = digest(network)
    network(torch.ones(100))
    assert digest(network) == before
    network.weight.data[50, 50] += 1
    assert digest(network) != before


def test_another_sounding_is_another_scenario():
    plain, mistaken = (
        fingerprint(HarqController(attrs.evolve(LINK, sounding=sounding)))
        for sounding in (AWGN(), AWGN() >> SNRError(0.5))
    )
    assert [name for name in plain if plain[name] != mistaken[name]] == ["sounding"]
