"""NR LDPC codes, their encoder and their belief-propagation decoders.

From the block down: decoders.py has the blocks; min_sum.py and sum_product.py are their
algorithms; those call the *_kernel.py files, which all run the loop in groups.py on the memory
layout of rings.py.

A row or a column is one of the base matrix, and stands for `lifting_size` checks or bits. A belief
is a bit's posterior, and a message goes from a check to a bit.
"""
