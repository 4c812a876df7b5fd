"""An LDPC code of your own, from a table of shifts, under Chase combining."""

import numpy as np

from harqflow.analysis import simulate
from harqflow.blocks import CustomLDPCCode, LDPCEncoder
from harqflow.chains import HarqController, StopAndWait, standard_link

# An array code. With a prime lifting size, these shifts leave no cycles of length 4.
shifts = np.outer(range(4), range(12))
code = CustomLDPCCode.from_base_matrix(shifts, lifting_size=53)
checks, length = code.matrix.shape
print(f"{checks} checks of rank {length - code.k} on {length} bits, so k = {code.k}")

codeword = LDPCEncoder(code)(np.random.default_rng(1).integers(0, 2, code.k))
print(f"Checks that a codeword fails: {(code.matrix @ codeword % 2).sum()}")

harq = HarqController(standard_link(code), StopAndWait(rv_order=(0, 0)))
print(simulate(harq, ebn0_db=[-1, 0, 3], max_frames=500, seed=1))
