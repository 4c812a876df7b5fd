"""An LDPC code of your own, from a file with a table of shifts, under Chase combining."""

import tempfile
from pathlib import Path

import numpy as np

from harqflow.analysis import simulate
from harqflow.blocks import CustomLDPCCode, LDPCEncoder
from harqflow.chains import HarqController, StopAndWait, standard_link

# An array code. With a prime lifting size, these shifts leave no cycles of length 4.
shifts = np.outer(range(4), range(12))
with tempfile.TemporaryDirectory() as folder:
    np.savetxt(path := Path(folder, "shifts.csv"), shifts, fmt="%d", delimiter=",")
    code = CustomLDPCCode.from_file(path, lifting_size=53)
assert code == CustomLDPCCode.from_base_matrix(shifts, lifting_size=53)
checks, length = code.matrix.shape
print(f"{checks} checks of rank {length - code.k} on {length} bits, so k = {code.k}")

codeword = LDPCEncoder(code)(np.random.default_rng(1).integers(0, 2, code.k))
print(f"Checks that a codeword fails: {(code.matrix @ codeword % 2).sum()}")

harq = HarqController(standard_link(code), StopAndWait(rv_order=(0, 0)))
print(simulate(harq, ebn0_db=[-1, 0, 3], max_frames=500, seed=1))
