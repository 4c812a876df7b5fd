"""The tags by which any block is a predictor."""

import numpy as np

from ..core.errors import TagError
from ..core.ports import Array
from ..core.tags import Tags

PREDICTION_TAGS = ("class_probabilities", "rvs_needed")
"""A block that sets either of these is a predictor."""


def class_probabilities(tags: Tags, frames: int, classes: int, owner: str) -> Array:
    """A prediction as (frames, classes). A predictor that gives only `rvs_needed` is believed."""
    if "class_probabilities" in tags:
        given = np.asarray(tags["class_probabilities"], np.float64)
    else:
        given = np.asarray(tags.get("rvs_needed", 0))[..., None] == np.arange(1, classes + 1)
    fits = given.shape in ((classes,), (frames, classes))
    if not fits or not (abs(given.sum(axis=-1) - 1) < 1e-3).all() or (given < 0).any():
        raise TagError(
            f"{owner} needs {classes} class_probabilities that sum to 1, or an rvs_needed from 1 "
            f"to {classes}"
        )
    return np.broadcast_to(given, (frames, classes)).astype(np.float64)
