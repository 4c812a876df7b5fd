"""What a data set or a model is for: a code, an LLR length and RV orders."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from ..blocks import Code, LDPCCode
from ..blocks.core.parameters import ADVISORY, instance, parameter, sequence, whole
from ..blocks.utils.stored import Stored
from .conditions import Conditions, as_conditions, parameter_difference

RvOrder = tuple[int, ...]
rv_order_list = sequence(sequence(whole(0)), may_be_empty=True)


def code_parameters(label: str, value: Any) -> dict[str, Any]:
    """Check a code, or its `parameters()`, and give them as a file would."""
    described = instance(Code, Mapping)(label, value)
    described = described.parameters() if isinstance(described, Code) else dict(described)
    parameters: dict[str, Any] = json.loads(json.dumps(described))
    return parameters


def check_candidates(orders: Sequence[RvOrder], owner: str) -> None:
    """Raise an error unless `orders` are distinct, equally long, and begin with the same RV."""
    for order in orders[1:]:
        if order[0] != orders[0][0] or len(order) != len(orders[0]):
            raise ValueError(
                f"{owner}: other_orders must have the length and the first RV of rv_order "
                f"{orders[0]}, got {order}"
            )
    if len(set(orders)) < len(orders):
        raise ValueError(f"{owner}: an RV order is given twice in {tuple(orders)}")


@attrs.frozen
class Scope(Stored):
    """Frames of `length` LLRs from `code`, if known.

    The first of `rv_orders` is the main one, and a predictor may choose any of the others instead.
    `conditions` describe the link that the frames came from, if that is known.
    """

    length: int = parameter(whole(1))
    rv_orders: tuple[RvOrder, ...] = parameter(sequence(sequence(whole(0))))
    code: dict[str, Any] | None = parameter(code_parameters, default=None, hash=False)
    conditions: Conditions | None = parameter(
        as_conditions, default=None, kw_only=True, eq=False, metadata=ADVISORY
    )

    def __attrs_post_init__(self) -> None:
        check_candidates(self.rv_orders, "Scope")

    @property
    def classes(self) -> int:
        """One for each RV of an order, and one for frames that all of them leave undecoded."""
        return len(self.rv_orders[0]) + 1

    @property
    def ldpc_code(self) -> LDPCCode | None:
        """The code, if it is an LDPCCode and the frames are its whole codewords."""
        code = LDPCCode.from_parameters(self.code or {})
        return code if code and code.code_blocks * code.codeword_length == self.length else None

    def check_code(self, code: Code | Mapping[str, Any], owner: str, user: str) -> None:
        """Raise an error in the name of `owner` if `user` has another code."""
        if difference := parameter_difference(self.code or {}, code_parameters(user, code)):
            raise ValueError(
                f"{owner} was trained for another code: it needs {difference.stored}, but {user} "
                f"has {difference.found}"
            )

    def check_rv_order(self, rv_order: RvOrder, owner: str) -> None:
        """Raise an error in the name of `owner` unless `rv_order` is the main one."""
        if rv_order != self.rv_orders[0]:
            raise ValueError(
                f"{owner} was trained for rv_order {self.rv_orders[0]}, not for {rv_order}"
            )
