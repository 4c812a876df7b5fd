"""Prediction from the receiver's SNR alone."""

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import attrs
import numpy as np

from ..blocks.core.errors import TagError
from ..blocks.core.parameters import instance, parameter, sequence, whole
from ..blocks.core.ports import Array
from ..blocks.core.tags import receiver_esn0_db
from ..blocks.utils.files import FilePath, save_figure
from ..blocks.utils.stored import from_stored, to_stored
from .dataset import Dataset
from .network import Network, check_shapes, class_scores, fit_classifier
from .predictor import Examples, Predictor
from .scope import Scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN_DB = 3.0
"""Further than this beyond the SNRs trained on, the probabilities stay as they are."""


class Region(NamedTuple):
    """The class predicted from one Es/N0 to another."""

    rvs_needed: int
    low_db: float
    high_db: float


@attrs.frozen(eq=False, repr=False)
class SNRPredictor(Predictor):
    """Logistic regression on the Es/N0 in dB, which gives each class one contiguous region.

    Reads `noise_var` and any `gain`. Other tags are as for every Predictor.

    >>> snr_db = np.repeat([-1.0, 1.0], 50)
    >>> labels, noise_var = np.where(snr_db > 0, 1, 2), 10 ** (-snr_db / 10)
    >>> data = Dataset(np.ones((100, 4)), labels, noise_var=noise_var, rv_order=(0,))
    >>> print(SNRPredictor.fit(data))
    class 2: Es/N0 below 0.00 dB
    class 1: Es/N0 above 0.00 dB
    """

    networks: tuple[Network, ...] = parameter(sequence(instance(Network)))

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        check_shapes(self.networks, (len(self.class_shares), 1, self.scope.classes), self.name)

    @classmethod
    def fit(cls, dataset: Dataset, seed: int = 0) -> Self:
        """Train on the training split. The result does not depend on `seed`."""
        from sklearn.linear_model import LogisticRegression  # slow to import

        whole(0)("SNRPredictor.fit: seed", seed)
        train = Examples.of(dataset, "train", "SNRPredictor.fit")
        if dataset.noise_var is None:
            raise ValueError("SNRPredictor.fit needs a data set with noise_var")
        snr_db = receiver_esn0_db(dataset.noise_var[train.rows])[:, None]
        # Waterfalls are steep, so the usual penalty on the slopes would blur them.
        model = LogisticRegression(C=1e5, tol=1e-8, max_iter=5000)
        networks = tuple(
            fit_classifier(model, snr_db, classes, weights, dataset.scope.classes, _MARGIN_DB)
            for classes, weights in zip(train.classes.T, train.weights.T, strict=True)
        )
        return cls(dataset.scope, train.class_shares, networks)

    @property
    def reads(self) -> Collection[str]:
        return (*super().reads, "noise_var", "gain")

    def scores(self, llrs: Array, noise_var: Any = None, gain: Any = 1.0, **tags: Any) -> Array:
        if noise_var is None:
            raise TagError("SNRPredictor needs the tag 'noise_var'")
        snr_db = np.broadcast_to(receiver_esn0_db(noise_var, gain), len(llrs))
        return class_scores(self.networks, snr_db[:, None])

    @property
    def regions(self) -> tuple[Region, ...]:
        """Where each class is the `rvs_needed`, from the lowest Es/N0 up."""
        # Each class's score is a line in Es/N0, so this walks along their upper envelope.
        network, present = self.networks[0], np.flatnonzero(self.class_shares[0])
        slopes, offsets = network.weights[0][0, present], network.biases[0][present]
        leader = int(np.argmax(slopes * network.low[0] + offsets))
        regions, start = [], -math.inf
        while len(steeper := np.flatnonzero(slopes > slopes[leader])):
            crossings = (offsets[leader] - offsets[steeper]) / (slopes[steeper] - slopes[leader])
            if crossings.min() >= network.high[0]:
                break
            regions.append(Region(int(present[leader]) + 1, start, float(crossings.min())))
            leader, start = int(steeper[crossings.argmin()]), regions[-1].high_db
        return (*regions, Region(int(present[leader]) + 1, start, math.inf))

    def __str__(self) -> str:
        return "\n".join(f"class {r.rvs_needed}: Es/N0 {_span(r)}" for r in self.regions)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """The regions and the class probabilities against Es/N0, saved to `path` if given."""
        from ..blocks.drawing.figure import DisplayedFigure  # matplotlib is slow to import

        figure = DisplayedFigure(figsize=(6, 3.4), layout="constrained")
        self.draw(figure.subplots())
        if path is not None:
            save_figure(figure, path)
        return figure

    def draw(self, panel: "Axes") -> None:
        """Draw what `plot` shows in `panel`."""
        snr_db = np.linspace(*self.shade_regions(panel), 1000)
        scores = self.networks[0](snr_db[:, None])
        probabilities = self.probabilities(scores[:, None])[:, 0]
        for index in np.flatnonzero(self.class_shares[0]):
            panel.plot(snr_db, probabilities[:, index], f"C{index}", label=f"class {index + 1}")
        panel.set(xlabel="Es/N0 (dB)", ylabel="Probability of the class")
        panel.legend(fontsize="small", loc="center right")

    def shade_regions(self, panel: "Axes") -> tuple[float, float]:
        """Colour the regions, and give the panel the range of Es/N0 that is returned."""
        low, high = float(self.networks[0].low[0]), float(self.networks[0].high[0])
        for region in self.regions:
            span = max(region.low_db, low), min(region.high_db, high)
            panel.axvspan(*span, color=f"C{region.rvs_needed - 1}", alpha=0.15, linewidth=0)
        panel.set_xlim(low, high)
        return low, high

    def contents(self) -> dict[str, Any]:
        return {"networks": to_stored(list(self.networks))}

    @classmethod
    def from_contents(cls, scope: Scope, class_shares: Any, stored: dict[str, Any]) -> Self:
        networks = from_stored(stored["networks"], tuple[Network, ...], "networks")
        return cls(scope, class_shares, networks)


def _span(region: Region) -> str:
    low, high = (f"{round(edge, 2) + 0.0:.2f}" for edge in region[1:])
    if math.isinf(region.low_db):
        return "of any value" if math.isinf(region.high_db) else f"below {high} dB"
    return f"above {low} dB" if math.isinf(region.high_db) else f"from {low} to {high} dB"
