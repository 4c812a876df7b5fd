"""Other simulators' decoders, set up for the same codes. Each is None if it is not installed."""

import functools
import importlib.metadata
import importlib.util
from typing import Any

import numpy as np
from timing import Contender

from harqflow.blocks import LDPCCode, PolarCode
from harqflow.blocks.core.ports import Array

DISTRIBUTIONS = {"sionna": ("sionna-no-rt", "sionna"), "neoradium": ("neoradium",)}


def installed(module: str) -> bool:
    """Whether the peer can be imported."""
    return importlib.util.find_spec(module) is not None


def describe() -> str:
    """The version of each peer, or how to get it."""
    versions = {entry.name.lower(): entry.version for entry in importlib.metadata.distributions()}
    return "; ".join(
        f"{module} {next((versions[name] for name in names if name in versions), '')}"
        if installed(module)
        else f"{module} is MISSING (pip install {names[0]})"
        for module, names in DISTRIBUTIONS.items()
    )


@functools.cache
def _torch() -> Any:
    import torch

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    return torch


def sionna_ldpc(code: LDPCCode, batch: int = 8) -> Contender | None:
    """Flooding sum-product with 12 iterations, by the faster of Sionna's two exact rules."""
    if not installed("sionna"):
        return None
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    n = code.n // code.code_blocks
    encoder = LDPC5GEncoder(code.message_length, n, code.bits_per_symbol, bg=f"bg{code.base_graph}")
    decoder = LDPC5GDecoder(encoder, cn_update="boxplus", num_iter=12)
    return Contender("Sionna", lambda llrs: _torch().tensor(-llrs.reshape(-1, n)), decoder, batch)


def sionna_polar(code: PolarCode, list_size: int, batch: int = 200) -> Contender | None:
    """CRC-aided list decoding of a code with one length, a power of two."""
    if not installed("sionna"):
        return None
    from sionna.phy.fec.polar import PolarSCLDecoder

    frozen = np.flatnonzero(code.layouts[0].sources < 0)
    decoder = PolarSCLDecoder(frozen, code.n, list_size, crc_degree=f"CRC{code.crc}")
    return Contender("Sionna", lambda llrs: _torch().tensor(-llrs), decoder, batch)


def neoradium_ldpc(code: LDPCCode) -> Contender | None:
    """Layered min-sum with 12 iterations, for one code block in QPSK."""
    if not installed("neoradium"):
        return None
    from neoradium.ldpccodec import LdpcCodecCW

    # It assumes a 24-bit CRC, so this size gives it the same code block.
    codec = LdpcCodecCW("QPSK", code.rate, code.message_length - 24, 1, 12, 0)

    def decode(recovered: Array) -> Array:
        return np.asarray(codec.decodeCodeBlocks(recovered))[:, : code.message_length]

    return Contender("NeoRadium", lambda llrs: codec.recoverRate(llrs[0]), decode, batch=1)
