"""Reading a predictor's file: JSON, or for the CNN safetensors with that JSON as metadata."""

import gc
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..blocks.core.parameters import one_of
from ..blocks.utils.files import FilePath, check_format, naming_damage, read_document
from .cnn import METADATA_KEY, CNNPredictor, safetensors
from .features import FeaturePredictor
from .predictor import MODEL_FORMAT, MODEL_KIND, Predictor
from .scope import Scope
from .snr import SNRPredictor

_PREDICTORS: dict[str, type[Predictor]] = {
    kind.__name__: kind for kind in (SNRPredictor, CNNPredictor, FeaturePredictor)
}
_LENGTH_BYTES = 8  # safetensors begins with the length of its JSON header


def load_predictor(path: FilePath) -> Predictor:
    """The predictor that `save` stored at `path`. The file holds only data, and none is run.

    A subclass of your own is found by its name, and so must have been imported.
    """
    with open(path, "rb") as file:
        start = file.read(_LENGTH_BYTES + 1)
    if start[4:] == b"\0\0\0\0{":
        return _load_tensors(path)
    with read_document(path, MODEL_KIND, MODEL_FORMAT) as stored:
        return _build(stored)


def _build(stored: dict[str, Any]) -> Predictor:
    in_use = [cls.__name__ for cls in _subclasses(Predictor) if _is_in_use(cls)]
    if stored["predictor"] not in in_use:
        gc.collect()  # unpickling can leave an empty copy of a class among the subclasses
    kinds = {cls.__name__: cls for cls in sorted(_subclasses(Predictor), key=_is_in_use)}
    kinds |= _PREDICTORS
    kind = kinds[
        one_of(kinds)("predictor (import the class, if it is your own)", stored["predictor"])
    ]
    return kind.from_contents(Scope.from_dict(stored), stored["class_shares"], stored)


def _subclasses(base: type[Predictor]) -> Iterator[type[Predictor]]:
    """Oldest first, so that a class that was defined again in a notebook wins."""
    for cls in base.__subclasses__():
        yield cls
        yield from _subclasses(cls)


def _is_in_use(cls: type) -> bool:
    """Whether its name in its module stands for it, and not for another class of that name."""
    found: Any = sys.modules.get(cls.__module__)
    for name in cls.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is cls


def _load_tensors(path: FilePath) -> Predictor:
    raw, reader = Path(path).read_bytes(), safetensors()
    from safetensors import SafetensorError

    try:
        weights = reader.load(raw)
        header = raw[_LENGTH_BYTES:][: int.from_bytes(raw[:_LENGTH_BYTES], "little")]
        stored = json.loads(json.loads(header).get("__metadata__", {}).get(METADATA_KEY, "{}"))
    except (SafetensorError, ValueError, KeyError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    check_format(stored, MODEL_KIND, MODEL_FORMAT, path)
    with naming_damage(path):
        return _build(stored | {"weights": weights})
