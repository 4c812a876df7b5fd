"""A small LDPC code, and a way to list the blocks inside a container."""

from harqflow import blocks as b

LDPC = b.LDPCCode(k=100, rate=1 / 2)


def leaves(block):
    return [place.node.name for place in b.walk(block) if place.is_leaf]
