"""harqflow blocks as Sionna blocks, and Sionna channels as harqflow blocks."""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from ...blocks import Block, Port, Signal, as_column
from ...blocks.core.block import SameLengthBlock
from ...blocks.core.errors import LengthError, TagError
from ...blocks.core.parameters import parameter
from ...blocks.core.ports import Array, to_array
from ...blocks.core.tags import as_tag, per_symbol
from .peer import check_adaptable, import_peer, with_other_sign

_generators_in_use = threading.RLock()


def to_sionna(block: Block, *, tag_outputs: Sequence[str] = (), **tags: Any) -> Any:
    """`block` as a `sionna.phy.Block` on tensors, with Sionna's LLR sign and its float bits.

    `tags` hold for all calls, and a call may add others by keyword. With `tag_outputs`, such as
    ["crc_ok"], a call returns a tuple of the output and these tags. No gradient flows through it.
    """
    check_adaptable(block, tags, tag_outputs, "to_sionna")
    return _block_class()(block, tags, tuple(tag_outputs))


@functools.cache
def _block_class() -> Any:
    """Defined on first use, since its base class needs Sionna."""
    phy = import_peer("sionna.phy", "to_sionna")
    import torch

    class HarqflowBlock(phy.Block):  # type: ignore[misc, name-defined]
        def __init__(self, block: Block, tags: dict[str, Any], outputs: tuple[str, ...]) -> None:
            super().__init__()
            self._block, self._tags, self._tag_outputs = block, tags, outputs

        @torch.compiler.disable  # type: ignore[untyped-decorator]
        def call(self, x: Any, **tags: Any) -> Any:
            block = self._block
            data = with_other_sign(_from_tensor(x), block.input, block.name)
            given = {n: _from_tensor(v) if torch.is_tensor(v) else v for n, v in tags.items()}
            result = block.process(data, **self._tags | given)
            y = torch.as_tensor(
                with_other_sign(result.data, block.output, block.name),
                dtype=self.cdtype if block.output.kind == "symbols" else self.dtype,
                device=self.device,
            )
            found = (np.array(result.tags[name]) for name in self._tag_outputs)
            tensors = [torch.as_tensor(value, device=self.device) for value in found]
            return (y, *tensors) if tensors else y

        def extra_repr(self) -> str:
            return repr(self._block)

    return HarqflowBlock


def _check_channel(label: str, value: Any) -> Any:
    if not callable(value) or isinstance(value, type | Block):
        raise TypeError(f"{label} must be a Sionna block or a function, got {value!r}")
    import_peer("sionna.phy", "SionnaChannel")
    return value


@attrs.frozen(repr=False)
class SionnaChannel(SameLengthBlock):
    """Sends (..., length) symbols through a Sionna `channel`, which must add the noise.

    `channel` is Sionna's AWGN, a FlatFadingChannel with one antenna at each end, or a function
    `channel(x, no)` on tensors of shapes (frames, length) and (frames,). That returns `y` like
    `x`, or `(y, h)` with a gain of mean power 1 per frame or per symbol.

    Reads `esn0_db`, and `rng`, from which it seeds Sionna, so that a simulation repeats on any
    number of threads. Sets `noise_var`, and `gain` if there is one.
    """

    channel: Callable[..., Any] = parameter(_check_channel)
    input = output = Port("symbols")
    writes = ("noise_var", "gain")

    def work(
        self,
        symbols: Array,
        esn0_db: Any,
        rng: np.random.Generator,
        gain: Any = None,
        noise_var: Any = 0.0,
    ) -> Signal:
        frames, length = symbols.shape
        added_var = np.broadcast_to(10 ** (-np.asarray(esn0_db) / 10), frames)
        if not frames:
            return Signal(symbols, {"noise_var": added_var})
        with _seeded(rng):  # a sounding has no symbols, but needs a gain
            received, fading = self._send(symbols if length else np.zeros((frames, 1)), added_var)
        earlier_var = as_column(noise_var)
        if fading is not None:  # noise from earlier blocks fades too, by |h|²
            earlier_var = earlier_var * np.abs(fading) ** 2 if earlier_var.any() else earlier_var
            gain = as_tag(fading * as_column(1 if gain is None else gain), frames, fading)
        total_var = as_tag(earlier_var + as_column(added_var), frames, added_var)
        return Signal(received[:, :length], {"noise_var": total_var, "gain": gain})

    def _send(self, symbols: Array, noise_var: Array) -> tuple[Array, Array | None]:
        """The received symbols, and the channel's gain if it returns one."""
        import torch

        phy = import_peer("sionna.phy", self.name)
        x = torch.tensor(symbols, dtype=phy.config.cdtype, device=phy.config.device)
        no = torch.tensor(noise_var, dtype=phy.config.dtype, device=phy.config.device)
        is_flat = isinstance(self.channel, phy.channel.FlatFadingChannel)
        with torch.no_grad():
            result = _flat_fading(self.channel, x, no) if is_flat else self.channel(x, no)
        y, h = result if isinstance(result, tuple) else (result, None)
        if tuple(y.shape) != symbols.shape:
            raise LengthError(
                f"SionnaChannel needs y of x's shape {symbols.shape}, got {tuple(y.shape)}"
            )
        if h is None:
            return _from_tensor(y), None
        if h.shape[:1] != y.shape[:1]:
            raise TagError(f"SionnaChannel needs h for each frame, got shape {tuple(h.shape)}")
        return _from_tensor(y), per_symbol("gain", _from_tensor(h), symbols.shape, self.name)


def _flat_fading(channel: Any, x: Any, no: Any) -> tuple[Any, Any]:
    """(y, h) with a gain for each symbol. Sionna draws one per batch item, so each is an item."""
    result = None
    if channel.generate(1).shape == (1, 1, 1):
        result = channel(x.reshape(-1, 1), no.repeat_interleave(x.shape[1]))
    if not isinstance(result, tuple):
        raise ValueError("SionnaChannel needs FlatFadingChannel(1, 1, return_channel=True)")
    return result[0].reshape(x.shape), result[1].reshape(x.shape)


@contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seed Sionna's global generators for one thread at a time, and put them back afterwards."""
    import torch

    config = import_peer("sionna.phy", "SionnaChannel").config
    *torch_seeds, numpy_seed, python_seed = rng.integers(0, 2**63, 4).tolist()
    with _generators_in_use:
        generators = config.torch_rng(), torch.default_generator
        states = [generator.get_state() for generator in generators]
        numpy_bits, python_rng = config.np_rng.bit_generator, config.py_rng
        numpy_state, python_state = numpy_bits.state, python_rng.getstate()
        try:
            for generator, seed in zip(generators, torch_seeds, strict=True):
                generator.manual_seed(seed)
            numpy_bits.state = type(numpy_bits)(numpy_seed).state
            python_rng.seed(python_seed)
            yield
        finally:
            for generator, state in zip(generators, states, strict=True):
                generator.set_state(state)
            numpy_bits.state = numpy_state
            python_rng.setstate(python_state)


def _from_tensor(value: Any) -> Array:
    return to_array(value.cpu() if hasattr(value, "cpu") else value, "The Sionna adapter")
