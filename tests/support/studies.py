"""A small link for the tests of studies."""

from harqflow.blocks import LDPCCode, PolarCode
from harqflow.chains import standard_link

CODE = LDPCCode(k=100, rate=1 / 2)
LINK = standard_link(CODE)
POLAR = PolarCode(k=20, lengths=(64,), crc="6")
