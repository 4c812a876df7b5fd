"""Power delay profiles: TR 38.901 7.7.2, TS 38.104 annex G and TS 38.101-4 annex B."""

from typing import Any, NamedTuple

import numpy as np

from ..coding.standard import read_standard
from ..core.parameters import decibels, number, sequence
from ..core.ports import Array

DelayProfile = str | tuple[tuple[float, float], ...]
"""A standard profile's name, or pairs of delay in ns and power in dB."""
MAX_TAPS = 256
delay_ns = number(0, 1e9)


class Taps(NamedTuple):
    """Each tap's delay, its share of the power, and whether it is a line of sight."""

    delays_ns: Array
    powers: Array
    is_direct: Array


def check_delay_profile(label: str, value: Any) -> DelayProfile:
    """A standard profile's name in any letter case, or pairs of delay in ns and power in dB."""
    if not isinstance(value, str):
        taps: DelayProfile = sequence(_tap)(
            label, value.tolist() if isinstance(value, np.ndarray) else value
        )
        if len(taps) > MAX_TAPS:
            raise ValueError(f"{label} has {len(taps)} taps; the limit is {MAX_TAPS}")
        return taps
    names = {_folded(name): str(name) for name in _table()[:, 0]}
    if _folded(value) not in names:
        known = ", ".join(names.values())
        raise ValueError(f"{label} must be a list of taps or one of {known}, got {value!r:.40}")
    return names[_folded(value)]


def taps_of(profile: DelayProfile, delay_spread_ns: float | None, owner: str) -> Taps:
    """The taps of a checked `profile`. TDL-A to TDL-E need a delay spread. Errors name `owner`."""
    if isinstance(profile, str):
        _, _, delays, units, powers_db, kinds = _table()[_table()[:, 0] == profile].T
        is_scaled, is_direct = units[0] == "normalised", kinds == "LOS"
    else:
        delays, powers_db = np.transpose(profile)
        is_scaled, is_direct = False, np.zeros(len(profile), np.bool_)
    if is_scaled and delay_spread_ns is None:
        raise ValueError(f"{owner}: {profile} needs a delay_spread_ns, such as 100")
    if not is_scaled and delay_spread_ns is not None:
        subject = profile if isinstance(profile, str) else "a list of taps"
        raise ValueError(f"{owner}: {subject} has fixed delays, so leave out delay_spread_ns")
    powers = 10 ** (powers_db.astype(float) / 10)
    scale = 1.0 if delay_spread_ns is None else delay_spread_ns
    return Taps(delays.astype(float) * scale, powers / powers.sum(), is_direct)


def _tap(label: str, value: Any) -> tuple[float, float]:
    if np.shape(value) != (2,):
        raise ValueError(
            f"{label} must be a pair of delay in ns and power in dB, got {value!r:.40}"
        )
    return delay_ns(f"{label}, the delay in ns,", value[0]), decibels(
        f"{label}, the power in dB,", value[1]
    )


def _table() -> Array:
    return read_standard(__package__, "tdl.csv", str)


def _folded(name: str) -> str:
    """`name` without its letter case and punctuation, so that "tdl_a" finds "TDL-A"."""
    return "".join(filter(str.isalnum, name)).casefold()
