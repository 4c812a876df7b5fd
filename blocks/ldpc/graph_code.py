"""What the LDPC encoder and decoders need to know of a code."""

from abc import abstractmethod

import numpy as np

from ..coding.code import USUAL_RV_ORDER, Code
from ..core.parameters import whole
from ..core.ports import Array
from .graph import LiftedGraph


class GraphCode(Code):
    """An LDPCCode or a CustomLDPCCode."""

    rv_order = USUAL_RV_ORDER

    @property
    @abstractmethod
    def graph(self) -> LiftedGraph:
        """The Tanner graph of one code block."""

    @abstractmethod
    def encode_blocks(self, messages: Array) -> Array:
        """The mother codeword for each row of `messages`."""

    def message_beliefs(self, beliefs: Array, undecided: np.generic) -> tuple[Array, Array | bool]:
        """The message's part of a decoder's `beliefs`, and which rows may be trusted.

        A belief below `undecided` is for a 1.
        """
        return beliefs, True

    def transmission_length(self, rv: int = 0, n: int | None = None) -> int:
        return super().transmission_length(whole(0, 3)("rv", rv), n)

    def check_length(self) -> None:
        """Raise an error in the class's name unless the code's own `n` can be sent."""
        try:
            self.transmission_length()
        except ValueError as error:
            raise ValueError(f"{type(self).__name__}: {error}") from None
