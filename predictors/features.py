"""Prediction from a few statistics of the LLRs."""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from ..blocks import LDPCCode
from ..blocks.core.parameters import flag, instance, one_of, parameter, sequence, whole
from ..blocks.core.ports import Array
from ..blocks.ldpc.graph import LiftedGraph
from ..blocks.modem.qam import BITS_PER_SYMBOL
from ..blocks.utils.stored import from_stored, to_stored
from .conditions import Conditions
from .dataset import Dataset
from .llr_statistics import llr_statistics
from .network import Network, check_shapes, class_scores, fit_classifier
from .parity_checks import check_agreement
from .predictor import Examples, Predictor
from .pretrained.information import ITERATIONS
from .pretrained.model import WaterfallModel
from .pretrained.waterfalls import Waterfalls
from .scope import Scope, check_candidates, rv_order_list

_HIDDEN_UNITS = 16
_PENALTIES = (0.003, 0.03, 0.3)


@attrs.frozen(eq=False)
class FittedModel:
    """A network for each RV order, on `llr_statistics` and, with `graph`, `check_agreement`."""

    networks: tuple[Network, ...]
    graph: LiftedGraph | None = None

    def scores(self, llrs: Array, class_shares: Array) -> Array:
        """As Predictor.scores."""
        return class_scores(self.networks, _features(llrs, self.graph))

    def check(self, scope: Scope) -> None:
        """Raise an error unless the model fits `scope`."""
        inputs = _features(np.zeros((0, scope.length), np.float32), self.graph).shape[1]
        check_shapes(self.networks, (len(scope.rv_orders), inputs, scope.classes), "the model")


@attrs.frozen(eq=False, repr=False)
class FeaturePredictor(Predictor):
    """A small model on the LLRs' mutual information and moments, which needs no other input.

    `fit` trains one for a data set, and `pretrained` gives one for any LDPCCode at once. Tags
    are as for every Predictor.

    >>> from harqflow.blocks import LDPCCode
    >>> predictor = FeaturePredictor.pretrained(LDPCCode(k=3816, rate=308 / 1024))
    >>> predictor.process(np.full((2, 19_200), [[9.0], [0.0]])).tags["rvs_needed"].tolist()
    [1, 5]
    """

    model: FittedModel | Waterfalls = parameter(instance(FittedModel, Waterfalls))

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        self.model.check(self.scope)

    @classmethod
    def fit(cls, dataset: Dataset, seed: int = 0, *, parity_checks: bool = False) -> Self:
        """Train on the training split, with the weight penalty that suits the validation split.

        `parity_checks` adds statistics of an LDPC code's checks, which cost far more to compute.
        """
        owner = "FeaturePredictor.fit"
        train, seed = Examples.of(dataset, "train", owner), whole(0)(f"{owner}: seed", seed)
        validation = Examples.of(dataset, "validation", owner)
        graph = _graph(dataset.scope) if flag(f"{owner}: parity_checks", parity_checks) else None
        batches = map(dataset.take, dataset.batches(dataset.rows("all")))
        features = np.concatenate([_features(llrs, graph) for llrs in batches])
        networks = tuple(
            _best_network(features, train, validation, order, seed)
            for order in range(len(train.class_shares))
        )
        return cls(dataset.scope, train.class_shares, FittedModel(networks, graph))

    @classmethod
    def pretrained(
        cls,
        code: LDPCCode,
        rv_order: Sequence[int] = (0, 2, 3, 1),
        other_orders: Sequence[Sequence[int]] = (),
        *,
        model: WaterfallModel | None = None,
    ) -> Self:
        """The shipped model for all MCSs and sizes, or another `model`, set up for `code`.

        It was trained for AWGN, exact LLRs and 12 sum-product iterations, with RV 0 sent first.
        """
        owner = "FeaturePredictor.pretrained"
        instance(LDPCCode)(f"{owner}: code", code)
        one_of(BITS_PER_SYMBOL)(f"{owner} knows only QAM, so bits_per_symbol", code.bits_per_symbol)
        rvs = sequence(whole(0, 3))(f"{owner}: rv_order", rv_order)
        orders = (rvs, *rv_order_list(f"{owner}: other_orders", other_orders))
        check_candidates(orders, owner)
        if rvs[0] != 0:
            raise ValueError(f"{owner} needs an rv_order that starts with 0, got {rvs}: use fit")
        model = instance(WaterfallModel)(f"{owner}: model", model or WaterfallModel.shipped())
        waterfalls = model.waterfalls(code, orders)
        scope = Scope(code.code_blocks * code.codeword_length, orders, code.parameters())
        return cls(_as_pretrained(scope), waterfalls.class_shares(), waterfalls)

    def scores(self, llrs: Array, **tags: Any) -> Array:
        return self.model.scores(llrs, self.class_shares)

    def contents(self) -> dict[str, Any]:
        if isinstance(self.model, Waterfalls):
            return {"waterfalls": to_stored(self.model)}
        networks = to_stored(list(self.model.networks))
        return {"networks": networks, "parity_checks": self.model.graph is not None}

    @classmethod
    def from_contents(cls, scope: Scope, class_shares: Any, stored: dict[str, Any]) -> Self:
        if "waterfalls" in stored:
            waterfalls = from_stored(stored["waterfalls"], Waterfalls, "waterfalls")
            return cls(_as_pretrained(scope), class_shares, waterfalls)
        networks = from_stored(stored["networks"], tuple[Network, ...], "networks")
        graph = _graph(scope) if flag("parity_checks", stored["parity_checks"]) else None
        return cls(scope, class_shares, FittedModel(networks, graph))


def _as_pretrained(scope: Scope) -> Scope:
    """`scope` with the conditions under which every model for all MCSs is trained."""
    if scope.code is None:
        return scope
    decoder = {"type": "SPADecoder", "iterations": ITERATIONS}
    return attrs.evolve(scope, conditions=Conditions.on_awgn(scope.code, decoder, "LDPCCode"))


def _features(llrs: Array, graph: LiftedGraph | None) -> Array:
    """The networks' inputs. The statistics go in as logarithms, which follow the SNR in dB."""
    features: Array = np.log(llr_statistics(llrs) + 1e-12)
    return features if graph is None else np.hstack([features, check_agreement(llrs, graph)])


def _graph(scope: Scope) -> LiftedGraph:
    if (code := scope.ldpc_code) is None:
        raise ValueError("parity_checks needs an LDPCCode, and the LLRs of its whole codewords")
    return code.graph


def _best_network(
    features: Array, train: Examples, validation: Examples, order: int, seed: int
) -> Network:
    """Of a perceptron for each L2 penalty, the one with the least validation cross-entropy."""
    from scipy.special import log_softmax
    from sklearn.neural_network import MLPClassifier  # slow to import

    shares = train.class_shares[order]

    def fitted(penalty: float) -> Network:
        model = MLPClassifier(
            (_HIDDEN_UNITS,), "tanh", solver="lbfgs", alpha=penalty, max_iter=500, tol=1e-6
        ).set_params(random_state=seed % 2**32)
        examples = features[train.rows], train.classes[:, order], train.weights[:, order]
        return fit_classifier(model, *examples, len(shares), margin=0.0)

    def loss(network: Network) -> float:
        scores = np.where(shares > 0, network(features[validation.rows]), -1e3)
        right = np.take_along_axis(log_softmax(scores, 1), validation.classes[:, [order]], axis=1)
        return float(-right[:, 0] @ validation.weights[:, order])

    return min(map(fitted, _PENALTIES), key=loss)
