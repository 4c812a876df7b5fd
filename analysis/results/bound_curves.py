"""The finite-length bounds that a scenario asks for, kept with its results to be drawn later."""

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ...blocks import QAM, Constellation
from ...blocks.core.errors import TagError
from ...blocks.core.parameters import number, one_of, parameter, sequence, whole
from ...blocks.core.ports import Array
from ...blocks.core.walk import find
from ...blocks.modem.mapper import Mapper
from ...chains import Feedback, HarqController, Link, Policy, Request, SlotController
from .bounds import normal_approximation, rcu_bound


class Bound(NamedTuple):
    """A bound's name in figures, and its function."""

    label: str
    bler: Callable[..., Any]


BOUNDS = {
    "normal-approximation": Bound("normal approximation", normal_approximation),
    "rcu": Bound("RCU bound", rcu_bound),
}
_SEARCHED_DB = (-60.0, 60.0)
_HIGHEST_BLER = 0.9
_POINTS_PER_CURVE = 20


def _modulation(label: str, value: Any) -> Any:
    """Check QAM's bits per symbol, or a list of points as (real, imaginary) pairs."""
    if isinstance(value, int):
        return QAM(value).bits_per_symbol
    return sequence(sequence(number(-1e3, 1e3)))(label, value)


@attrs.frozen
class BoundCurves:
    """The `names` of some BOUNDS, for a first transmission of `k` bits in `symbols` symbols.

    `modulation` is the bits per symbol of QAM, or else each point as a (real, imaginary) pair.
    """

    names: tuple[str, ...] = parameter(sequence(one_of(BOUNDS)))
    k: int = parameter(whole(1))
    symbols: int = parameter(whole(1))
    modulation: Any = parameter(_modulation)

    @classmethod
    def of(cls, names: Sequence[str], controller: HarqController | SlotController) -> Self:
        """The bounds for what `controller` sends first. A bound that does not apply is an error."""
        policy, *others = (
            controller.policies if isinstance(controller, SlotController) else [controller.policy]
        )
        if others:
            raise ValueError("bounds are for one code, but link adaptation chooses among several")
        request = _first_request(policy, controller.link)
        link = request.link or controller.link
        mappers = find(link.tx, Mapper)
        if len(mappers) != 1:
            raise ValueError(f"bounds need a tx with one mapper, but it has {len(mappers)}")
        (mapper,), symbols = mappers, sum(link.sizes(*part).symbols for part in request.parts)
        for name in names:  # so that it fails before the run, and not in the report
            BOUNDS[name].bler(link.k, symbols, [], mapper)
        points = [(point.real, point.imag) for point in mapper.constellation.tolist()]
        is_qam = isinstance(mapper, QAM) and mapper.constellation is _qam_points(mapper)
        return cls(tuple(names), link.k, symbols, mapper.bits_per_symbol if is_qam else points)

    def curve(self, name: str, lowest_bler: float) -> tuple[Array, Array]:
        """Es/N0 values in dB along the bound's waterfall down to `lowest_bler`, and their BLERs."""
        return _curve(self, name, min(lowest_bler, _HIGHEST_BLER / 10))


def _qam_points(mapper: QAM) -> Array:
    """The standard points, which a subclass may have replaced."""
    return QAM(mapper.bits_per_symbol).constellation


def _first_request(policy: Policy, link: Link) -> Request:
    request = None
    with suppress(TagError, KeyError):  # the policy reads tags that only a real frame has
        request = policy.request(Feedback(np.arange(1), (), link, {}))
    if not isinstance(request, Request):
        raise ValueError(
            f"bounds are for one size of the first transmission, but {type(policy).__name__} "
            "chooses that frame by frame"
        )
    return request


@functools.lru_cache(maxsize=64)  # a report draws each curve in several figures
def _curve(bounds: BoundCurves, name: str, lowest_bler: float) -> tuple[Array, Array]:
    stored = bounds.modulation
    mapper = QAM(stored) if isinstance(stored, int) else Constellation(stored)
    bler = functools.partial(BOUNDS[name].bler, bounds.k, bounds.symbols, modulation=mapper)
    first, last = (_esn0_db_at(bler, end) for end in (_HIGHEST_BLER, lowest_bler))
    if last is None:  # more bits than the symbols can carry, so there is no waterfall
        return np.empty(0), np.empty(0)
    esn0_db = np.linspace(last - 10 if first is None else first, last, _POINTS_PER_CURVE)
    return esn0_db, bler(esn0_db)


def _esn0_db_at(bler: Callable[[float], float], target: float) -> float | None:
    """Where the falling function `bler` meets `target`; None if not within _SEARCHED_DB."""
    from scipy.optimize import bisect  # slow to import

    low, high = _SEARCHED_DB
    if not bler(low) > target > bler(high):
        return None
    return float(bisect(lambda snr: bler(snr) - target, low, high, xtol=0.005))
