"""What both kinds of polar code share."""

from .decoder import SCLDecoder
from .encoder import PolarEncoder
from .layout import LayoutCode


class PolarFamily(LayoutCode):
    """A polar code with its encoder and decoder, which themselves know only its layouts."""

    def encoder(self) -> PolarEncoder:
        return PolarEncoder(self)

    def decoder(self) -> SCLDecoder:
        return SCLDecoder(self)
