"""Scores a fused image against the two that it was made from."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import call
from typing import Any

import numpy as np

from vidfix.frame import BgrImage, Plane
from vidfix.lazy import cv2
from vidfix.quality.basics import grey
from vidfix.quality.fidelity import edge_preservation, gradient
from vidfix.quality.information import feature_information, mutual_information
from vidfix.quality.similarity import local_moments, similarity

NAMES = ("piella", "qabf", "mutual_information", "fmi", "yang_ssim")
WINDOW = 7  # pixels
REDUNDANT = 0.75  # SSIM from which Yang et al. take the sources to agree


def measure(
    first: BgrImage,
    second: BgrImage,
    fused: BgrImage,
    mapping: Callable[..., Iterable[Any]] = map,
) -> dict[str, float]:
    """Return the scores of NAMES. With an executor's `mapping`, they are taken in parallel."""
    a, b, f = grey(first), grey(second), grey(fused)
    tasks = (
        partial(qabf, first, second, fused),
        partial(_structure_kept, a, b, f),
        partial(feature_information, f, a),
        partial(feature_information, f, b),
    )
    edges, (piella, yang), *features = mapping(call, tasks)
    levels = mutual_information(a, f) + mutual_information(b, f)
    return dict(zip(NAMES, (piella, edges, levels, sum(features) / 2, yang), strict=True))


def _structure_kept(a: Plane, b: Plane, fused: Plane) -> tuple[float, float]:
    """Return the scores of Piella and Heijmans (2003), and of Yang et al. (2008)."""
    between, *with_fused = local_moments((a, b, fused), WINDOW)
    salience_a, salience_b = (np.maximum(variance, 0) + 1e-6 for variance in between[2:4])
    kept_a, kept_b = map(similarity, with_fused)
    weighted = (salience_a * kept_a + salience_b * kept_b) / (salience_a + salience_b)
    chosen = np.where(similarity(between) >= REDUNDANT, weighted, np.maximum(kept_a, kept_b))
    salience = np.maximum(salience_a, salience_b)
    return cv2.mean(weighted * salience)[0] / cv2.mean(salience)[0], cv2.mean(chosen)[0]


def qabf(first: BgrImage, second: BgrImage, fused: BgrImage) -> float:
    """Return the share of both sources' gradients that is kept (Xydeas and Petrović 2000).

    Channel by channel and with black beyond the border, as in the VIFB benchmark.
    """
    shares = []
    for planes in zip(*map(cv2.split, (first, second, fused)), strict=True):
        *sources, result = (gradient(plane, cv2.BORDER_CONSTANT) for plane in planes)
        total = sum(cv2.mean(each.strength)[0] for each in sources)
        kept = sum(cv2.mean(edge_preservation(each, result) * each.strength)[0] for each in sources)
        shares.append(kept / total)
    return float(np.mean(shares))
