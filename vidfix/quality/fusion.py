"""Scores a fused image against the two that it was made from."""

import numpy as np

from vidfix.frame import BgrImage
from vidfix.lazy import cv2
from vidfix.quality.basics import grey
from vidfix.quality.fidelity import edge_preservation
from vidfix.quality.information import feature_information, mutual_information
from vidfix.quality.similarity import local_moments, similarity

NAMES = ("piella", "qabf", "mutual_information", "fmi", "yang_ssim")
WINDOW = 7  # pixels
REDUNDANT = 0.75  # SSIM from which Yang et al. take the sources to agree


def measure(first: BgrImage, second: BgrImage, fused: BgrImage) -> dict[str, float]:
    a, b, f = grey(first), grey(second), grey(fused)
    between = local_moments(a, b, WINDOW)
    salience_a, salience_b = (np.maximum(variance, 0) + 1e-6 for variance in between[2:4])
    kept_a, kept_b = (similarity(local_moments(source, f, WINDOW)) for source in (a, b))
    weighted = (salience_a * kept_a + salience_b * kept_b) / (salience_a + salience_b)
    chosen = np.where(similarity(between) >= REDUNDANT, weighted, np.maximum(kept_a, kept_b))
    values = (
        np.average(weighted, weights=np.maximum(salience_a, salience_b)),
        qabf(first, second, fused),
        mutual_information(a, f) + mutual_information(b, f),
        (feature_information(f, a) + feature_information(f, b)) / 2,
        chosen.mean(),
    )
    return dict(zip(NAMES, map(float, values), strict=True))


def qabf(first: BgrImage, second: BgrImage, fused: BgrImage) -> float:
    """Return the share of both sources' gradients that is kept (Xydeas and Petrović 2000).

    Channel by channel and with black beyond the border, as in the VIFB benchmark.
    """
    shares = []
    for *sources, result in zip(*map(cv2.split, (first, second, fused)), strict=True):
        pairs = [edge_preservation(source, result, cv2.BORDER_CONSTANT) for source in sources]
        total = sum(strength.sum(dtype=float) for _, strength in pairs)
        kept = sum((share * strength).sum(dtype=float) for share, strength in pairs)
        shares.append(kept / total if total else 1.0)
    return float(np.mean(shares))
