"""Tests each score against a value worked out on paper, or against scikit-image."""

import math

import cv2
import numpy as np
import pytest
from skimage import color, metrics

from vidfix import VidfixError, score
from vidfix.quality import catalogue, fidelity, fusion, information

RANDOM = np.random.default_rng(5)
PHOTO = cv2.resize(
    RANDOM.integers(0, 256, (12, 16, 3), np.uint8), (128, 96), interpolation=cv2.INTER_CUBIC
)
NOISY = np.clip(PHOTO + RANDOM.normal(0, 12, PHOTO.shape), 0, 255).astype(np.uint8)


def one(name, *images):
    return score(*(np.asarray(image, np.uint8) for image in images), names=name)[name]


def flat(*bgr):
    return np.full((16, 16, 3), bgr)


def test_michelson():
    blocks = np.full((16, 32), 50)
    blocks[0, 0] = 150  # one block has (150 − 50) / 200, the other 0
    assert one("michelson", blocks) == 0.25


def test_gcf_of_a_checkerboard():
    """Neighbours differ by 100. Even scales are flat; at 25 a cell is 312 or 313 of 625."""
    board = np.indices((400, 400)).sum(0) % 2 * 255
    first, sixth = ((-0.406385 * n / 9 + 0.334573) * n / 9 + 0.0877526 for n in (1, 6))
    assert one("gcf", board) == pytest.approx(
        100 * first + sixth * 4 * (313**0.5 - 312**0.5), rel=1e-4
    )


def test_colourfulness():
    assert one("colourfulness", flat(0, 0, 200)) == pytest.approx(0.3 * math.hypot(200, 100))
    red_and_green = np.hstack([flat(0, 0, 200), flat(0, 200, 0)])
    assert one("colourfulness", red_and_green) == pytest.approx(200 + 0.3 * 100)


def test_piqe():
    assert one("piqe", flat(9, 9, 9)) == 100  # no active block: (0 + 1) / (0 + 1)
    # In a checkerboard each coefficient is ±127.5/128.5 and every block is pure noise.
    variance = (127.5 / 128.5) ** 2 * 256 / 255
    assert one("piqe", np.indices((320, 320)).sum(0) % 2 * 255) == pytest.approx(
        100 * variance, abs=0.3
    )
    grain = np.clip(
        cv2.GaussianBlur(np.random.default_rng(1).normal(128, 90, (128, 128)), (0, 0), 0.9), 0, 255
    )
    blocky = np.kron(grain[::8, ::8], np.ones((8, 8)))
    assert one("piqe", blocky) > one("piqe", grain) + 20


def test_against_scikit_image():
    greys = [cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in (NOISY, PHOTO)]
    distance = color.deltaE_cie76(*(color.rgb2lab(image[..., ::-1]) for image in (NOISY, PHOTO)))
    ours = score(NOISY, PHOTO, names=["all"])
    assert ours["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(PHOTO, NOISY))
    assert ours["psnr_luma"] == pytest.approx(metrics.peak_signal_noise_ratio(*greys))
    assert ours["ssim"] == pytest.approx(
        metrics.structural_similarity(*greys, gaussian_weights=True, use_sample_covariance=False)
    )
    assert ours["delta_e"] == pytest.approx(distance.mean(), rel=0.01)
    assert ours["psnr_lab"] == pytest.approx(10 * np.log10(100**2 / np.mean(distance**2)), abs=0.1)


def test_hue_is_circular():
    magenta, yellow = flat(255, 0, 255), flat(0, 255, 255)  # 300° and 60°
    assert one("delta_e_hsi", magenta, yellow) == pytest.approx(1 / 3)
    assert one("psnr_hsi", magenta, yellow) == pytest.approx(10 * math.log10(9))


def test_wavelet_weights():
    """The transform keeps energy: an error of 10 in three channels is 300 a pixel, in one band."""
    base, sign = np.full((16, 16), 100), np.indices((16, 16)) % 2 * 2 - 1
    assert one("wavelet", base + 10, base) == pytest.approx(300 * 0.008)
    assert one("wavelet", base + 10 * sign[0], base) == pytest.approx(300 * 0.25)
    assert one("wavelet", base + 10 * sign[0] * sign[1], base) == pytest.approx(300 * 0.3)


def test_qe_of_a_ramp_at_half_the_slope():
    ramp = np.tile(np.arange(100), (20, 1))
    assert one("qe", ramp, 2 * ramp) == pytest.approx(0.5 * (1 + math.exp(-7.5)), rel=1e-5)


def test_fmi_of_windows_worked_by_hand():
    def window(first, second):
        return one_feature(*(np.uint8(values).reshape(3, 3) for values in (first, second)))

    def one_feature(a, b):
        return information.feature_information(a, b, lambda plane: plane)

    assert window(range(9), range(10, 28, 2)) == 1  # the same density
    assert window(range(9), [5] * 9) == 0
    # Two halves, with a correlation of 5/14 against the bound's 1: joint shares of 19/56 and 9/56.
    entropy = -sum(2 * p * math.log2(p) for p in (19 / 56, 9 / 56))
    assert window([1, 1, 0, 0, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0, 0, 0, 0]) == pytest.approx(
        2 - entropy
    )


@pytest.mark.parametrize("name", ["fmi", "fmi_dct", "fmi_wavelet", "qe", "ssim"])
def test_similarity_falls_with_distortion(name):
    assert pytest.approx(one(name, PHOTO, PHOTO)) == 1 and 0 < one(name, NOISY, PHOTO) < 0.95


def test_q():
    assert catalogue.overall(0.312, 35.01, 0.789, 32.05) == pytest.approx(0.508, abs=5e-4)
    ours = score(NOISY, PHOTO)
    assert ours["q"] == catalogue.overall(
        *(ours[n] for n in ("michelson", "colourfulness", "ssim", "piqe"))
    )


def test_detection():
    clean, wet = np.zeros((1, 14), np.uint8), np.uint8([[9] * 4 + [0] * 10])
    mask = np.uint8([[0] + [255] * 4 + [0] * 9])
    assert fidelity.detection(mask, wet, clean) == {"K1": 10, "K2": 25, "power": 75}


def test_mutual_information():
    rows, columns = np.indices((16, 16), np.uint8)
    assert information.mutual_information(rows, 255 - rows) == pytest.approx(4)
    assert information.mutual_information(rows, columns) == pytest.approx(0)


def test_fusion_scores():
    perfect = fusion.measure(PHOTO, PHOTO, PHOTO)
    assert [perfect[name] for name in ("piella", "fmi", "yang_ssim")] == pytest.approx([1, 1, 1])
    assert perfect["qabf"] == pytest.approx(
        0.9994 / (1 + math.exp(-7.5)) * 0.9879 / (1 + math.exp(-4.4))
    )
    empty = np.zeros_like(PHOTO)
    kept, lost = fusion.measure(PHOTO, empty, PHOTO), fusion.measure(PHOTO, empty, empty)
    assert kept["piella"] == pytest.approx(1) and lost["piella"] < 0.01 and lost["qabf"] < 0.01


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (5, 5), (17, 33)])
@pytest.mark.parametrize("level", [0, 255, None])
def test_every_score_is_finite(shape, level):
    image = (
        NOISY[: shape[0], : shape[1]].copy()
        if level is None
        else np.full((*shape, 3), level, np.uint8)
    )
    for other in (image, PHOTO[: shape[0], : shape[1]].copy()):
        values = score(image, other, names=["all"]) | fusion.measure(image, other, image)
        assert all(map(math.isfinite, values.values())), values


def test_refusals():
    with pytest.raises(VidfixError, match="needs a reference"):
        score(PHOTO, names=["ssim"])
    with pytest.raises(VidfixError, match="but the reference is"):
        score(PHOTO, PHOTO[1:])
