"""What a data set or a model is for: a code, an LLR length and RV orders."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from ..blocks.coding.code import Code
from ..blocks.core.parameters import instance, parameter, sequence, whole
from ..blocks.ldpc.code import LDPCCode

RvOrder = tuple[int, ...]


def code_parameters(label: str, value: Any) -> dict[str, Any]:
    """Check a code, or its `parameters()`, and give them as a file would."""
    described = instance(Code, Mapping)(label, value)
    described = described.parameters() if isinstance(described, Code) else dict(described)
    parameters: dict[str, Any] = json.loads(json.dumps(described))
    return parameters


def rv_order_list(label: str, value: Any) -> tuple[RvOrder, ...]:
    """Check any number of RV orders."""
    is_empty = isinstance(value, list | tuple) and not value
    return () if is_empty else tuple(sequence(sequence(whole(0)))(label, value))


def check_candidates(orders: Sequence[RvOrder], owner: str) -> None:
    """Raise an error unless one can choose among `orders` after the first transmission."""
    for order in orders[1:]:
        if order[0] != orders[0][0] or len(order) != len(orders[0]):
            raise ValueError(
                f"{owner}: other_orders must have the length and the first RV of rv_order "
                f"{orders[0]}, got {order}"
            )
    if len(set(orders)) < len(orders):
        raise ValueError(f"{owner}: an RV order is given twice in {tuple(orders)}")


@attrs.frozen
class Scope:
    """Frames of `length` LLRs from `code`, if known. The first of `rv_orders` is the usual one."""

    length: int = parameter(whole(1))
    rv_orders: tuple[RvOrder, ...] = parameter(sequence(sequence(whole(0))))
    code: dict[str, Any] | None = parameter(code_parameters, default=None, hash=False)

    def __attrs_post_init__(self) -> None:
        check_candidates(self.rv_orders, "Scope")

    @property
    def classes(self) -> int:
        """One for each RV of an order, and one for frames that all of them leave undecoded."""
        return len(self.rv_orders[0]) + 1

    @property
    def ldpc_code(self) -> LDPCCode | None:
        """The code, if it is an LDPCCode and the frames are its whole codewords."""
        parameters = dict(self.code or {})
        if parameters.pop("type", None) != "ldpc":
            return None
        code = LDPCCode(**parameters)
        return code if code.code_blocks * code.codeword_length == self.length else None

    def check_code(self, code: Code | Mapping[str, Any], owner: str, user: str) -> None:
        """Raise an error in the name of `owner` if `user` has another code."""
        if self.code is None:
            return
        ours, theirs = self.code, code_parameters(user, code)
        # The target rate only leads to the length and the base graph, which are compared.
        names = [n for n in {**ours, **theirs} if n != "rate" and ours.get(n) != theirs.get(n)]
        if names:
            names = ["type"] if "type" in names else names
            trained, found = (", ".join(f"{n}={c.get(n)}" for n in names) for c in (ours, theirs))
            raise ValueError(
                f"{owner} was trained for another code: it needs {trained}, but {user} has {found}"
            )

    def check_rv_order(self, rv_order: RvOrder, owner: str) -> None:
        """Raise an error in the name of `owner` unless `rv_order` is the usual one."""
        if rv_order != self.rv_orders[0]:
            raise ValueError(
                f"{owner} was trained for rv_order {self.rv_orders[0]}, not for {rv_order}"
            )
