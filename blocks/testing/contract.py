"""Running the contract of a block under hypothesis."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import attrs
import hypothesis
import numpy as np
from hypothesis import strategies as st

from ..core.block import Block
from ..core.errors import KindError, TagError, suggestion
from ..core.parameters import flag, instance, number, whole
from .case import BlockCase
from .inputs import cases
from .rules import RULES, ContractError


def check_block(
    block: Block,
    *,
    inputs: st.SearchStrategy[Any] | None = None,
    tags: Mapping[str, Any] | None = None,
    extreme: bool = False,
    examples: int = 20,
    tolerance: float = 1e-4,
) -> None:
    """Raise an AssertionError that names the fault, unless `block` keeps the contract of a block.

    It keeps its declared lengths and types, leaves its input alone, repeats itself for one seed,
    keeps frames apart, survives pickling, and takes every form of batch and array. If it carries
    tags, all this also holds in a second round.

    Frames and the standard tags are made up to fit, with infinite, huge and all-zero LLRs if
    `extreme`. `inputs` is a strategy for the frames instead, and `tags` gives values or
    strategies for tags. Floats may differ between batches by `tolerance` times their frame's
    largest. The `examples` are the same in every run.

    >>> from harqflow.blocks import Map
    >>> check_block(Map(lambda llrs: llrs / 2, "llrs"), examples=2)
    >>> check_block(Map(lambda llrs: llrs - llrs.mean(), "llrs"))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: Map(<lambda>) leaks between frames: ...
    """
    instance(Block)("check_block: block", block)
    if inputs is not None:
        instance(st.SearchStrategy)("check_block: inputs", inputs)
    for name in tags or ():
        if name == "rng":
            raise TagError("check_block seeds the tag 'rng' itself: leave it out of tags")
        if name not in block.reads:
            raise TagError(f"{block.name} reads no tag {name!r}; {suggestion(name, block.reads)}")
    search = _Search(
        block,
        cases(block, inputs, tags or {}, flag("check_block: extreme", extreme)),
        whole(1)("check_block: examples", examples),
        number(0, 1)("check_block: tolerance", tolerance),
    )
    if hypothesis.currently_in_test_context():
        # Hypothesis refuses a search within a search of the same thread, as in a test over codes.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(search.run).result()
    else:
        search.run()


@attrs.define
class _Search:
    """Hypothesis's search for a case that breaks a rule. It keeps the `smallest`, and its error."""

    block: Block
    cases: st.SearchStrategy[BlockCase]
    examples: int
    tolerance: float
    smallest: tuple[BlockCase, Exception] | None = None

    def run(self) -> None:
        @hypothesis.settings(
            max_examples=self.examples,
            derandomize=True,
            database=None,
            deadline=None,
            phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
            report_multiple_bugs=False,
            suppress_health_check=list(hypothesis.HealthCheck),
            verbosity=hypothesis.Verbosity.quiet,
        )
        @hypothesis.given(self.cases)
        def keeps_contract(case: BlockCase) -> None:
            self._check(case)
            if self.block.carries:
                self._check(self._next_round(case))

        try:
            keeps_contract()
        except Exception:
            # A random or stateful fault may not recur, and hypothesis then reports only that.
            if self.smallest is None:
                raise
        if self.smallest is not None:
            case, error = self.smallest
            cause = error.__cause__ if isinstance(error, ContractError) else error
            raise AssertionError(_report(self.block, case, error)) from cause

    def _check(self, case: BlockCase) -> None:
        try:
            for rule in RULES:
                rule(self.block, case, self.tolerance)
        except Exception as error:
            self.smallest = case, error
            raise

    def _next_round(self, case: BlockCase) -> BlockCase:
        """A case with the tags that the block carries out of `case`, and other data."""
        tags = case.run(self.block).signal.tags
        carried = {name: tags[name] for name in self.block.carries if name in tags}
        counted = {"round": 1} if "round" in case.tags else {}
        return BlockCase(
            np.roll(case.data, 1, axis=0), case.tags | carried | counted, case.seed + 1
        )


def _report(block: Block, case: BlockCase, error: Exception) -> str:
    if isinstance(error, ContractError):
        fault = str(error)
    elif isinstance(error, KindError):
        fault = f"has the wrong type: {error}"
    else:
        fault = (
            f"fails on input that it should take: {type(error).__name__}: {error}\n"
            "If it takes less, narrow its input port, or give check_block inputs="
        )
    with np.printoptions(threshold=24, edgeitems=3):
        return (
            f"{block.name} {fault}\nInput of shape {case.data.shape}:\n{case.data}\n"
            f"Tags: {case.tags}\nSeed of rng: {case.seed}"
        )
