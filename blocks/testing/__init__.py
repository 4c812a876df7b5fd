"""Checks for blocks, codes, decoders and predictors, and strategies for frames and codes."""

from ..utils.extras import import_extra

import_extra("hypothesis", "testing", "harqflow.blocks.testing")

from .components import check_code, check_decoder, check_predictor  # noqa: E402
from .contract import check_block  # noqa: E402
from .strategies import bits, codes, ldpc_codes, llrs, nr_polar_codes, polar_codes, symbols  # noqa: E402

__all__ = [
    "bits",
    "check_block",
    "check_code",
    "check_decoder",
    "check_predictor",
    "codes",
    "ldpc_codes",
    "llrs",
    "nr_polar_codes",
    "polar_codes",
    "symbols",
]
