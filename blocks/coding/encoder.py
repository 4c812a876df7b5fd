"""What all encoders share."""

import functools
from typing import TYPE_CHECKING

from ..core.block import Block
from ..core.errors import LengthError
from ..core.ports import Port
from .code import Code
from .crc import CRCAttach


class Encoder(Block):
    """Encodes (..., code blocks * message length) bits to (..., code blocks * codeword length)."""

    if TYPE_CHECKING:

        @property
        def code(self) -> Code: ...

    @functools.cached_property
    def input(self) -> Port:
        return Port("bits", self.code.code_blocks * self.code.message_length)

    @functools.cached_property
    def output(self) -> Port:
        return Port("bits", self.code.code_blocks * self.code.codeword_length)

    def check_source(self, source: Block) -> None:
        if isinstance(source, CRCAttach) and self.code.code_blocks > 1:
            raise LengthError(
                f"{self.name} has {self.code.code_blocks} code blocks, so it needs a Segmenter "
                "after CRCAttach"
            )
