"""What a table was measured with, so that it is not used with anything else."""

from collections.abc import Mapping
from typing import Any

import attrs

from ..blocks.core.parameters import instance, parameter, sequence, whole


@attrs.frozen
class Conditions:
    """The `code`'s parameters, those of each block that decodes, and the modulation's order.

    `n` is the code's own first transmission, in bits. The channel is always AWGN.
    """

    code: dict[str, Any] = parameter(instance(dict), hash=False)
    decoders: tuple[dict[str, Any], ...] = parameter(sequence(instance(dict)), hash=False)
    bits_per_symbol: int = parameter(whole(1))
    k: int = parameter(whole(1))
    n: int = parameter(whole(1))

    def __attrs_post_init__(self) -> None:
        if "type" not in self.code:  # it would match every link
            raise ValueError("Conditions: code must have a type")

    @property
    def spectral_efficiency(self) -> float:
        """Payload bits per symbol of the code's own first transmission."""
        return self.k * self.bits_per_symbol / self.n

    def code_mismatch(self, found: "Conditions") -> str | None:
        """How the code or modulation of `found` differs, if it does."""
        # An LDPC code's rate only picks n and the base graph, which are compared themselves.
        wanted = {name: value for name, value in self.code.items() if name != "rate"}
        return _mismatch(wanted, found.code) or _mismatch(
            {"bits_per_symbol": self.bits_per_symbol}, {"bits_per_symbol": found.bits_per_symbol}
        )

    def decoder_mismatch(self, found: "Conditions") -> str | None:
        """How the decoder of `found` differs, if it does."""
        same_count = len(self.decoders) == len(found.decoders)
        if same_count and not any(map(_mismatch, self.decoders, found.decoders)):
            return None
        return f"the table has {self.decoder_text}, but the link has {found.decoder_text}"

    @property
    def decoder_text(self) -> str:
        """The decoder, written as a call."""
        return " and ".join(map(_as_call, self.decoders))

    def __str__(self) -> str:
        return f"{_as_call(self.code)} with {self.decoder_text}"


def _mismatch(wanted: Mapping[str, Any], found: Mapping[str, Any]) -> str | None:
    """Only stored names count, so that old tables outlive the adding of a parameter."""
    for name, value in wanted.items():
        if found.get(name) != value:
            return f"the table has {name} = {value!r}, but the link has {found.get(name)!r}"
    return None


def _as_call(parameters: Mapping[str, Any]) -> str:
    given = {
        name: f"{value:.4g}" if isinstance(value, float) else repr(value)
        for name, value in parameters.items()
        if name != "type" and value is not None
    }
    return f"{parameters.get('type')}({', '.join(map('='.join, given.items()))})"
