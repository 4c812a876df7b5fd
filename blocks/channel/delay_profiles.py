"""Power delay profiles: TR 38.901 7.7.2, TS 38.104 annex G and TS 38.101-4 annex B."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..coding.standard import read_standard
from ..core.parameters import decibels, number, sequence
from ..core.ports import Array

DelayProfile = str | tuple[tuple[float, float], ...]
"""A standard profile's name, or pairs of delay in ns and power in dB."""
MAX_TAPS = 256
delay_ns = number(0, 1e9)
_LIKE_SECONDS_NS = 0.01
_LIKE_MICROSECONDS_NS = 10  # of the longest delay; TDL-A's is 97 ns at its shortest usual spread
_LIKE_MICROSECONDS_SPREAD_NS = 5  # that spread is 10 ns
_LONGEST_USUAL_US = 20  # as in ITU's Vehicular B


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


def delay_profile_warnings(
    profile: DelayProfile, delay_spread_ns: float | None, owner: str
) -> Iterator[str]:
    """A warning for each unit or layout of a checked `profile` that is almost surely a mistake."""
    if isinstance(profile, str):
        if delay_spread_ns and delay_spread_ns < _LIKE_MICROSECONDS_SPREAD_NS:
            yield _wrong_unit(f"{owner}'s delay spread", delay_spread_ns)
        return
    delays, powers_db = np.transpose(profile)
    if _has_delays_in_first_row(profile):
        yield (
            f"{owner} has a tap of {powers_db[0]:g} dB at {delays[0]:g} ns and one of "
            f"{powers_db[1]:g} dB at {delays[1]:g} ns, which look like a row of delays and a row "
            "of powers: give a pair (delay, power) for each tap, as list(zip(delays, powers))"
        )
        return
    has_fraction_of_ns = ((delays > 0) & (delays < 1)).any()
    longest = delays.max()
    if 0 < longest < _LIKE_MICROSECONDS_NS or (has_fraction_of_ns and longest <= _LONGEST_USUAL_US):
        yield _wrong_unit(f"{owner}'s longest delay", longest)
    if len(delays) > 1 and longest == 0:
        yield (
            f"{owner}'s taps all have the delay 0, so its fading is flat: give each tap's delay "
            "in ns first, and then its power in dB"
        )
    if 0 < powers_db.min() < powers_db.max() <= 1:
        yield (
            f"{owner}'s tap powers all lie between 0 and 1 dB, so they are nearly equal: give "
            "powers in dB, as 10 log10 of the linear ones"
        )
    if len(delays) > 2 and powers_db[0] == 0 and (np.diff(powers_db) > 0).all():
        yield (
            f"{owner}'s taps grow ever stronger, from 0 to {powers_db[-1]:g} dB: if those are "
            "attenuations, give them a minus sign"
        )


def _has_delays_in_first_row(taps: tuple[tuple[float, float], ...]) -> bool:
    """Whether two taps make more sense as a row of delays above a row of powers."""
    if len(taps) != 2:
        return False
    (first_delay, second_delay), (first_power, _) = taps
    as_pairs_are_flat = first_power < _LIKE_MICROSECONDS_NS
    is_no_power = second_delay >= _LIKE_MICROSECONDS_NS or first_power == first_delay
    return first_delay < second_delay and as_pairs_are_flat and is_no_power


def _wrong_unit(subject: str, value_ns: float) -> str:
    unit = "seconds" if value_ns < _LIKE_SECONDS_NS else "microseconds"
    return (
        f"{subject} is {value_ns:.3g} ns, so its fading is nearly flat: give delays in "
        f"nanoseconds, not in {unit}"
    )


def _tap(label: str, value: Any) -> tuple[float, float]:
    if np.shape(value) != (2,):
        raise ValueError(
            f"{label} must be a pair of delay in ns and power in dB, got {value!r:.40}. For a list "
            "of delays and a list of powers, give list(zip(delays, powers))"
        )
    return delay_ns(f"{label}, the delay in ns,", value[0]), decibels(
        f"{label}, the power in dB,", value[1]
    )


def _table() -> Array:
    return read_standard(__package__, "tdl.csv", str)


def _folded(name: str) -> str:
    """`name` without its letter case and punctuation, so that "tdl_a" finds "TDL-A"."""
    return "".join(filter(str.isalnum, name)).casefold()
