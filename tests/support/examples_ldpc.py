"""The LDPC decoders with their options, for the contract suite."""

from harqflow.blocks import LDPCCode, MinSumDecoder, SPADecoder

SMALL = LDPCCode(k=40, rate=1 / 3)


def examples():
    yield SPADecoder(SMALL, 3, soft="extrinsic", schedule="layered", keep_state=True)
    yield MinSumDecoder(SMALL, 3, soft="codeword", offset=0, factor=0.75)
    yield MinSumDecoder(SMALL, 2, soft="codeword", keep_state=True) >> MinSumDecoder(SMALL, 2)
