"""The torch side of CNNPredictor: the network and its training."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from ..blocks.core.ports import Array
from .dataset import Dataset
from .predictor import Examples

_CLIP = 10.0
_BATCH = 64
_LEARNING_RATE = 3e-3
_DROPOUT = 0.3


class ConvNet(nn.Module):
    """Three blocks of convolution, batch norm, ReLU and pooling, then a dense head.

    The scores have `shape`, (orders, classes), for each frame.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(self, shape: tuple[int, ...], mean: float = 0.0, deviation: float = 1.0) -> None:
        super().__init__()
        self.shape = shape
        self.register_buffer("mean", torch.tensor([mean]))
        self.register_buffer("deviation", torch.tensor([deviation]))
        self.layers = nn.Sequential(
            *_block(1, 16, kernel=7, stride=4),
            nn.AvgPool2d((1, 4), ceil_mode=True),
            *_block(16, 32, kernel=5),
            nn.AvgPool2d((1, 4), ceil_mode=True),
            *_block(32, 64, kernel=3),
            nn.AdaptiveAvgPool2d(1),
            nn.Flatten(),
            nn.Linear(64, 128),
            nn.ReLU(),
            nn.Dropout(_DROPOUT),
            nn.Linear(128, math.prod(shape)),
        )

    def forward(self, llrs: Tensor) -> Tensor:
        standardised = (llrs.clamp(-_CLIP, _CLIP) - self.mean) / self.deviation
        scores: Tensor = self.layers(standardised[:, None, None])
        return scores.reshape(-1, *self.shape)


def _block(inputs: int, outputs: int, kernel: int, stride: int = 1) -> list[nn.Module]:
    """A one-dimensional block on images of height 1, which torch can store channels last."""
    convolution = nn.Conv2d(inputs, outputs, (1, kernel), stride, (0, kernel // 2), bias=False)
    convolution.weight.data = convolution.weight.data.to(memory_format=torch.channels_last)
    return [convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]


def restore(weights: Mapping[str, Array], shape: tuple[int, ...]) -> ConvNet:
    """The network with `weights`, ready to predict."""
    with torch.random.fork_rng(devices=[]):
        network = ConvNet(shape).float()
    try:
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        raise ValueError(
            f"its weights do not fit the network: {' '.join(str(error).split())}"
        ) from None
    return network.eval()


def run(network: ConvNet, llrs: Array) -> Array:
    """The scores for a batch of any size."""
    scores = np.empty((len(llrs), *network.shape))
    with torch.inference_mode():
        for start in range(0, len(llrs), _BATCH):
            batch = slice(start, start + _BATCH)
            scores[batch] = network(torch.tensor(llrs[batch])).numpy()
    return scores


def train(
    dataset: Dataset,
    training: Examples,
    validation: Examples,
    seed: int,
    epochs: int,
    report: Callable[[float, str], None],
) -> tuple[dict[str, Array], list[tuple[float, ...]]]:
    """The weights with the least validation loss, and the fields of an Epoch for each epoch."""
    rng, least_loss = np.random.default_rng(seed), math.inf
    history: list[tuple[float, ...]] = []
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.manual_seed(int(rng.integers(2**63)))
        network = ConvNet(training.class_shares.shape, *_moments(dataset, training.rows)).float()
        optimiser = torch.optim.Adam(network.parameters(), _LEARNING_RATE)
        schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser, factor=0.5, patience=1)
        for epoch in range(epochs):
            rate = optimiser.param_groups[0]["lr"]
            fit = _run_epoch(network.train(), dataset, training, rng, optimiser)
            with torch.no_grad():
                loss, accuracy = _run_epoch(network.eval(), dataset, validation, rng, None)
            schedule.step(loss)
            history.append((rate, *fit, loss, accuracy))
            if loss < least_loss:
                least_loss = loss
                best = {name: value.numpy().copy() for name, value in network.state_dict().items()}
            report((epoch + 1) / epochs, f"epoch {epoch + 1}: validation accuracy {accuracy:.1%}")
    return best, history


def _moments(dataset: Dataset, rows: Array) -> tuple[float, float]:
    """One mean and deviation for all frames: each frame's own would hide its SNR."""
    sums = np.zeros(2)
    for batch in dataset.batches(rows):
        llrs = dataset.take(batch).clip(-_CLIP, _CLIP)
        sums += llrs.sum(dtype=np.float64), np.square(llrs).sum(dtype=np.float64)
    mean, square = (sums / (len(rows) * dataset.scope.length)).tolist()
    return mean, math.sqrt(max(square - mean**2, 1e-12))


def _stratified_batches(classes: Array, rng: np.random.Generator) -> list[Array]:
    """Random batches with the same mix of classes, or batch norm would blur the LLRs' scale."""
    shuffled = rng.permutation(len(classes))
    by_class = shuffled[np.argsort(classes[shuffled], kind="stable")]
    count = math.ceil(len(classes) / _BATCH)
    return [by_class[start::count] for start in range(count)]


def _run_epoch(
    network: ConvNet,
    dataset: Dataset,
    examples: Examples,
    rng: np.random.Generator,
    optimiser: torch.optim.Optimizer | None,
) -> tuple[float, float]:
    """The mean loss and accuracy over `examples`, learning from them if there is an optimiser."""
    totals = np.zeros(2)
    for batch in _stratified_batches(examples.classes[:, 0], rng):
        classes = torch.from_numpy(examples.classes[batch])
        weights = torch.from_numpy(examples.weights[batch]).float()
        scores = network(torch.from_numpy(dataset.take(examples.rows[batch]))).transpose(1, 2)
        loss = (nn.functional.cross_entropy(scores, classes, reduction="none") * weights).mean()
        if optimiser is not None:
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            optimiser.step()
        accuracy = ((scores.argmax(dim=1) == classes) * weights)[:, 0].mean()
        totals += loss.item() * len(batch), accuracy.item() * len(batch)
    mean_loss, mean_accuracy = (totals / len(examples.rows)).tolist()
    return mean_loss, mean_accuracy
