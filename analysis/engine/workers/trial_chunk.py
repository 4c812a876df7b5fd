"""The trial chunk: a worker's counts are trusted once a chunk has given the same ones here.

A worker process, local or on a cluster, gets a pickled copy of each job. That copy can behave
differently, since a block may read what does not travel with it: an environment variable, a
setting of an installed package, or a module that the worker imports from its file.
"""

import io
import pickle
import weakref
from typing import Any

import numpy as np

from .jobs import Job

_ROUNDING = 1e-5  # NumPy's functions round differently on other CPUs


class Timing(float):
    """A measured time among a job's counts. The trial chunk does not compare it."""


class TrialChunks:
    """Keeps track of which workers and jobs have had their trial chunk in a run."""

    def __init__(self) -> None:
        self._tried: set[tuple[type, str]] = set()
        self._tried_measurements: weakref.WeakSet[Any] = weakref.WeakSet()

    def claim(self, job: Job, environment: str, measurement: Any, has_users_code: bool) -> bool:
        """Whether `job`, which ran in a worker's `environment`, is to be a trial chunk.

        There is one for each class of job in each environment. Users' code has one in each
        measurement too, since it may read a value only at some SNRs, or in some variants.
        """
        is_due = (type(job), environment) not in self._tried
        is_due |= has_users_code and measurement not in self._tried_measurements
        self._tried.add((type(job), environment))
        self._tried_measurements.add(measurement)
        return is_due


def same_counts(first: Any, second: Any) -> bool:
    """Whether two jobs gave the same, apart from any Timing and the rounding of real numbers.

    >>> same_counts([3, 0.3, Timing(1)], [3, 3 * 0.1, Timing(2)]), same_counts([3], [4])
    (True, False)
    """
    one, other = _Flattened(first), _Flattened(second)
    return one.stream.getvalue() == other.stream.getvalue() and all(
        np.allclose(a, b, rtol=_ROUNDING, atol=0, equal_nan=True)
        for a, b in zip(one.reals, other.reals, strict=True)
    )


class _Flattened(pickle.Pickler):
    """Any value as a pickle in `stream`, with its real numbers and arrays kept apart in `reals`."""

    def __init__(self, value: Any) -> None:
        self.stream = io.BytesIO()
        self.reals: list[Any] = []
        super().__init__(self.stream, protocol=4)
        self.fast = True  # or the pickle would tell which equal values are one object
        self.dump(value)

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, Timing):
            return "timing"
        is_array = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fc"
        if is_array or isinstance(value, float):
            self.reals.append(value)
            return str(np.shape(value))
        return None
