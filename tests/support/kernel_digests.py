"""Prints the CPU that numba compiles for, then a digest of every stage of some noisy links."""

import hashlib

import numpy as np
from numba.core.registry import cpu_target

from harqflow.blocks import (
    AWGN,
    LDPCCode,
    MinSumDecoder,
    NRPolarCode,
    PolarCode,
    RayleighFading,
    SCLDecoder,
    Signal,
    SPADecoder,
)
from harqflow.chains import standard_link

CASES = [
    (SPADecoder(LDPCCode(70, 1 / 2)), 2, AWGN()),
    (SPADecoder(LDPCCode(1500, 0.8, bits_per_symbol=8)), 21, AWGN()),
    (MinSumDecoder(LDPCCode(70, 1 / 2)), 5, RayleighFading(4) >> AWGN()),
    (MinSumDecoder(LDPCCode(400, 1 / 2, bits_per_symbol=4)), 10, RayleighFading(7) >> AWGN()),
    (MinSumDecoder(LDPCCode(3816, 308 / 1024)), -1.6, AWGN()),
    (MinSumDecoder(LDPCCode(70, 1 / 2), offset=0.1, factor=0.825), 2, AWGN()),
    (SPADecoder(LDPCCode(70, 1 / 2), schedule="layered"), 2, AWGN()),
    (SCLDecoder(PolarCode(128, (200, 100))), 1, AWGN()),
    (SCLDecoder(NRPolarCode(15, 60, "uplink"), 1), 0, AWGN()),
]


def soft_digest(decoder):
    """Of two passes of a loop in which the input changes."""
    rng, state, digest = np.random.default_rng(0), None, hashlib.sha256()
    for _ in range(2):
        llrs = rng.integers(-300, 900, (9, decoder.input.length)) / 100
        signal = decoder.process(llrs, decoder_state=state)
        state = signal.tags["decoder_state"]
        digest.update(signal.data.tobytes() + state.tobytes())
    return digest.hexdigest()


if __name__ == "__main__":
    print(cpu_target.target_context.codegen().magic_tuple()[1])
    for decoder, esn0_db, channel in CASES:
        link, rng = standard_link(decoder.code, decoder, channel=channel), np.random.default_rng(0)
        bits, digest, carried = rng.integers(0, 2, (37, link.k)), hashlib.sha256(), {}
        for rv in range(1 if isinstance(decoder.code, NRPolarCode) else 2):
            signal = Signal(bits, {"rv": rv, "esn0_db": esn0_db - 2, "rng": rng, **carried})
            for block in link.chain:
                signal = block.process(signal)
                digest.update(signal.data.tobytes())
            digest.update(signal.tags["iterations"].tobytes())
            carried = {"soft_buffer": signal.tags["soft_buffer"]}
        print(decoder, digest.hexdigest())
    for family in (SPADecoder, MinSumDecoder):
        decoder = family(LDPCCode(70, 1 / 2), 3, soft="extrinsic", keep_state=True)
        print(decoder, soft_digest(decoder))
