"""The contract of a block, over every block. Examples come from support/examples_*.py."""

import importlib
import inspect
import pickle
import pkgutil
from importlib.util import find_spec

import attrs
import pytest

from harqflow.blocks import Block
from harqflow.blocks.testing import check_block

import support

FOLDERS = ("blocks", "predictors", "chains", "analysis")
# Modules that cannot be imported without one of these are checked where it is installed.
OPTIONAL = {"torch", "safetensors", "distributed", "gnuradio", "sionna"}
# The first is checked in tests/interop, and the second wherever torch is installed.
# Decoder is a base, though not an abstract one, since a subclass may give either of two methods.
CHECKED_ELSEWHERE = {"Decoder", "SionnaChannel", *([] if find_spec("torch") else ["CNNPredictor"])}


def all_examples():
    """Pairs of a block and the keywords for check_block."""
    for module in pkgutil.iter_modules(support.__path__):
        if module.name.startswith("examples_"):
            for item in importlib.import_module(f"support.{module.name}").examples():
                yield item if isinstance(item, tuple) else (item, {})


EXAMPLES = list(all_examples())


def each(examples):
    return pytest.mark.parametrize(
        ("block", "options"), examples, ids=[block.name[:50] for block, _ in examples]
    )


def package_modules():
    for folder in FOLDERS:
        package = importlib.import_module(f"harqflow.{folder}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if module.name.endswith("__main__"):
                continue
            try:
                yield importlib.import_module(module.name)
            except ModuleNotFoundError as error:
                if error.name not in OPTIONAL:
                    raise


def missing_from(examples):
    """The names of public, concrete Block classes that have no example."""
    classes = {
        cls
        for module in package_modules()
        for name, cls in inspect.getmembers(module, inspect.isclass)
        if issubclass(cls, Block) and not inspect.isabstract(cls) and not name.startswith("_")
    }
    missing = classes - {type(block) for block, _ in examples}
    return sorted({cls.__name__ for cls in missing} - CHECKED_ELSEWHERE)


def test_every_block_has_an_example():
    assert missing_from(EXAMPLES) == [], "add these to a tests/support/examples_*.py"


def test_a_block_without_an_example_is_noticed():
    fewer = [example for example in EXAMPLES if type(example[0]).__name__ != "QPSK"]
    assert "QPSK" in missing_from(fewer)


@each(EXAMPLES)
def test_contract(block, options):
    check_block(block, **{"examples": 10, **options})


@each([example for example in EXAMPLES if example[0].input.kind == "llrs"])
def test_contract_on_extreme_llrs(block, options):
    check_block(block, **{"examples": 10, "extreme": True, **options})


@each(EXAMPLES)
def test_frozen_and_fit_for_plain_pickle(block, options):
    assert repr(pickle.loads(pickle.dumps(block))) == repr(block)
    with pytest.raises(attrs.exceptions.FrozenError):
        block.anything = 1
