"""Lists every score by name, for configs, `vidfix compare` and the Python API."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from vidfix.errors import UsageError, unknown
from vidfix.frame import BgrImage
from vidfix.quality import appearance, fidelity, information, similarity, weather


@dataclass(frozen=True)
class Score:
    label: str
    meaning: str
    better: str
    # This is None if the score is made from other scores, from a mask or from several frames.
    function: Callable[..., float] | None = None
    needs_reference: bool = True
    by_default: bool = True

    @property
    def is_likeness(self) -> bool:
        """Return whether it only measures likeness to the reference, and not quality."""
        return self.needs_reference and self not in DETECTION.values()


def _fmi_on(features: Callable[..., BgrImage]) -> Callable[..., float]:
    return functools.partial(information.feature_information, features=features)


# fmt: off
SCORES = {
    "precipitation": Score("Rain or snow", "% of the image that specks cover", "lower",
                           None, False),
    "haze": Score("Haze", "share of the light, 0 to 1", "lower", weather.haze, False),
    "noise": Score("Noise", "deviation in levels", "lower", weather.noise, False),
    "brightness": Score("Brightness", "mean level, 0 to 1", "neither", weather.brightness, False),
    "michelson": Score("Local contrast", "local contrast, 0 to 1", "higher",
                       appearance.michelson, False),
    "gcf": Score("Global contrast", "contrast over nine scales", "higher",
                 appearance.global_contrast_factor, False),
    "colourfulness": Score("Colourfulness", "15 is slight, 59 high", "higher",
                           appearance.colourfulness, False),
    "piqe": Score("Distortion", "visible distortion, 0 to 100", "lower", appearance.piqe, False),
    "psnr": Score("PSNR", "dB in RGB", "higher", fidelity.psnr),
    "psnr_luma": Score("PSNR", "dB in grey", "higher", fidelity.psnr_luma, by_default=False),
    "psnr_lab": Score("PSNR", "dB in Lab", "higher", fidelity.psnr_lab, by_default=False),
    "psnr_hsi": Score("PSNR", "dB in HSI", "higher", fidelity.psnr_hsi, by_default=False),
    "delta_e": Score("Colour error", "colour distance in Lab", "lower", fidelity.delta_e),
    "delta_e_hsi": Score("Colour error", "colour distance in HSI", "lower",
                         fidelity.delta_e_hsi, by_default=False),
    "ssim": Score("SSIM", "structural similarity, up to 1", "higher", similarity.ssim),
    "wavelet": Score("Detail error", "error in fine detail", "lower", fidelity.wavelet_error),
    "qe": Score("Edges", "edges kept, 0 to 1", "higher", fidelity.edge_quality),
    "fmi": Score("Information", "gradient information kept, 0 to 1", "higher",
                 information.feature_information),
    "fmi_dct": Score("Information", "DCT information kept, 0 to 1", "higher",
                     _fmi_on(information.cosines),
                     by_default=False),
    "fmi_wavelet": Score("Information", "wavelet information kept, 0 to 1", "higher",
                         _fmi_on(information.wavelets), by_default=False),
    "q": Score("Overall", "contrast, colour and fidelity together", "higher"),
}
DETECTION = {
    "K1": Score("False marks", "% of clean pixels marked", "lower"),
    "K2": Score("Misses", "% of weather pixels missed", "lower"),
    "power": Score("Power", "% of weather pixels marked", "higher"),
}
# fmt: on
# These ranges hold most ordinary clips; docs/scores.md gives the method. A score of
# likeness is of a clip's re-encoded copy.
USUAL = {
    "precipitation": (0, 0.05),
    "haze": (0, 0.25),
    "noise": (0, 1.5),
    "brightness": (0.4, 0.7),
    "michelson": (0.1, 0.5),
    "gcf": (2.7, 7.3),
    "colourfulness": (13, 67),
    "piqe": (31, 69),
    "psnr": (38, 46),
    "psnr_luma": (39, 48),
    "psnr_lab": (33, 41),
    "psnr_hsi": (22, 33),
    "delta_e": (0.6, 1.9),
    "delta_e_hsi": (0.01, 0.04),
    "ssim": (0.976, 0.993),
    "wavelet": (0.5, 4.7),
    "qe": (0.5, 0.74),
    "fmi": (0.42, 0.7),
    "fmi_dct": (0.51, 0.81),
    "fmi_wavelet": (0.44, 0.72),
    "q": (0.4, 0.61),
}
NEEDS_VIDEO = "precipitation"  # Only `vidfix compare` has the neighbouring frames for it.
_PARTS_OF_Q = ("michelson", "colourfulness", "ssim", "piqe")


def usual(name: str) -> str:
    """Return the range to set a score against, in words, or an empty string if it has none."""
    return "{:g} to {:g}".format(*USUAL[name]) if name in USUAL else ""


def names(*, has_reference: bool, has_video: bool = False) -> list[str]:
    return [
        name
        for name, score in SCORES.items()
        if (has_reference or not score.needs_reference) and (has_video or name != NEEDS_VIDEO)
    ]


def choose(
    wanted: Iterable[str] | None, *, has_reference: bool, has_video: bool = False
) -> list[str]:
    """Return the `wanted` names, checked.

    None gives the usual scores, and `all` every one that applies.
    """
    possible = names(has_reference=has_reference, has_video=has_video)
    if wanted is None:
        return [name for name in possible if SCORES[name].by_default]
    chosen: list[str] = []
    for name in wanted:
        if name == NEEDS_VIDEO and not has_video:
            raise UsageError(f"the score '{name}' needs several frames: vidfix compare VIDEO")
        if name in SCORES and name not in possible:
            raise UsageError(
                f"the score '{name}' needs a reference: vidfix compare VIDEO REFERENCE"
            )
        if name != "all" and name not in possible:
            raise UsageError(unknown("score", name, possible))
        chosen += possible if name == "all" else [name]
    return list(dict.fromkeys(chosen))


def measure(
    chosen: Iterable[str], image: BgrImage, reference: BgrImage | None = None
) -> dict[str, float]:
    chosen, values = list(chosen), {}
    for name in dict.fromkeys([*chosen, *(_PARTS_OF_Q if "q" in chosen else ())]):
        score = SCORES[name]
        if score.function:
            images = (image, reference) if score.needs_reference else (image,)
            values[name] = score.function(*images)
    if "q" in chosen:
        values["q"] = overall(*(values[part] for part in _PARTS_OF_Q))
    return {name: values[name] for name in chosen}


def overall(michelson: float, colourfulness: float, ssim: float, piqe: float) -> float:
    """Return the score Q, with the weights of Baukov (2025)."""
    return 0.423 * michelson + 0.123 * colourfulness / 100 + 0.227 * ssim + 0.227 * (1 - piqe / 100)
