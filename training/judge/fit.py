"""Fits the judge's linear layer, exports the network, and scores the file that would ship."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.export import OPSET
from training.judge.backbone import Judge
from training.judge.examples import Example
from vidfix.analysis import networks
from vidfix.analysis.judge import SHAPE, Verdict, thumbnail
from vidfix.frame import Array, Frame

BATCH = 16
PENALTY = 0.003  # on the squared weights of standardised features
ITERATIONS = 60


def fit(network: Judge, examples: list[Example]) -> Tensor:
    """Set the network's head by a logistic regression for each field, and return its verdicts."""
    thumbnails = torch.from_numpy(_thumbnails(examples))
    features = torch.cat([network.features(batch) for batch in thumbnails.split(BATCH)])
    labels = torch.tensor([each.labels for each in examples])
    for field, column in enumerate(labels.T):
        known = ~column.isnan()
        weights, bias = logistic_regression(features[known], column[known])
        network.head.weight[field], network.head.bias[field] = weights, bias
    return network.head(features)


def logistic_regression(features: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """Return the weights and the bias that give the log-odds of a label of 1."""
    mean, spread = features.mean(0), features.std(0)
    spread += spread.mean() / 100  # A channel that is almost constant must not be magnified.
    standard = (features - mean) / spread
    weights = torch.zeros(len(mean), requires_grad=True)
    bias = torch.zeros((), requires_grad=True)
    search = torch.optim.LBFGS([weights, bias], max_iter=ITERATIONS, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        search.zero_grad()
        value = functional.binary_cross_entropy_with_logits(standard @ weights + bias, labels)
        value = value + PENALTY * weights.square().sum()
        value.backward()
        return value

    search.step(loss)
    scaled = weights.detach() / spread
    return scaled, bias.detach() - scaled @ mean


def export(network: Judge, path: Path) -> None:
    sample = torch.zeros((1, *SHAPE, 3), dtype=torch.uint8)
    torch.onnx.export(
        network, (sample,), path, input_names=["thumbnails"], opset_version=OPSET, dynamo=False
    )


def verdicts(path: Path, examples: list[Example]) -> Tensor:
    """Return the verdicts of an exported file."""
    networks.load.cache_clear()  # The file may have been written anew.
    feeds = ({"thumbnails": each[None]} for each in _thumbnails(examples))
    return torch.from_numpy(np.array([networks.load(path).run(None, feed)[0][0] for feed in feeds]))


def validate(odds: Tensor, examples: list[Example]) -> dict[str, float]:
    """Return, for each field of a `Verdict`, the area under the ROC curve."""
    labels = np.array([each.labels for each in examples])
    return {
        name: round(float(np.mean(found[truth == 1][:, None] > found[truth == 0])), 4)
        for name, found, truth in zip(Verdict._fields, odds.numpy().T, labels.T, strict=True)
    }


def _thumbnails(examples: list[Example]) -> Array:
    return np.array([thumbnail(Frame.from_bgr(each.image)) for each in examples])
