"""Defines the judge: the first stages of a frozen MobileNetV3, and one linear layer on them.

A backbone that is left as ImageNet made it knows real scenes, which drawn fog would make it forget.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from vidfix.analysis.judge import SHAPE, Verdict

MODEL = "timm/mobilenetv3_large_100.ra_in1k"  # Howard et al. 2019; weights by Wightman, Apache-2.0
BLOCKS = (1, 2, 3, 4, 2)  # in each of the stages that are used
STRIDES = (1, 2, 2, 2, 1)
RELU_STAGES = 3  # The later ones use hard swish.
MEAN = (0.485, 0.456, 0.406)  # of ImageNet's red, green and blue
DEVIATION = (0.229, 0.224, 0.225)
BANDS = 4  # from the top of the image to its bottom, since fog thickens towards the horizon
CELL = 16  # pixels along a side of the cells in which the dark channel is taken
RANKS = [4, 16, 28, 56, 84]  # of those cells, from the darkest, whose values are features
EPSILON = 1e-5  # of batch normalisation

Weights = dict[str, Tensor]


def download() -> Weights:
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file

    return load_file(hf_hub_download(MODEL, "model.safetensors"))


class Judge(nn.Module):
    """Turns thumbnails, as batch × rows × columns × BGR bytes, into a `Verdict` each."""

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self.stem = _convolution(weights, "conv_stem", "bn1", stride=2)
        self.stages = nn.ModuleList(
            nn.Sequential(*(_Block(weights, stage, index) for index in range(count)))
            for stage, count in enumerate(BLOCKS)
        )
        self.mean, self.deviation = torch.tensor(MEAN), torch.tensor(DEVIATION)
        width = self.features(torch.zeros((1, *SHAPE, 3), dtype=torch.uint8)).shape[1]
        self.head = nn.Linear(width, len(Verdict._fields))
        self.requires_grad_(False).eval()

    def features(self, thumbnails: Tensor) -> Tensor:
        """Return the dark channel, and each channel's deviation and its mean in each band."""
        rgb = thumbnails.float()[..., [2, 1, 0]] / 255
        maps = ((rgb - self.mean) / self.deviation).permute(0, 3, 1, 2)
        maps, pooled = functional.hardswish(self.stem(maps)), [_dark_channel(rgb)]
        for stage in self.stages:
            maps = stage(maps)
            bands = functional.adaptive_avg_pool2d(maps, (BANDS, 1))
            variance = (maps - bands.mean(2, keepdim=True)).square().mean((2, 3))
            pooled += [bands.flatten(1), variance.sqrt()]
        return torch.cat(pooled, 1)

    def forward(self, thumbnails: Tensor) -> Tensor:
        return self.head(self.features(thumbnails))


def _dark_channel(rgb: Tensor) -> Tensor:
    """Return quantiles of the cells' darkest values, which haze raises (He, Sun and Tang 2009)."""
    darkest = -functional.max_pool2d(-rgb.amin(3)[:, None], CELL)
    return darkest.flatten(1).sort(1).values[:, RANKS]


class _Block(nn.Module):
    """Is an inverted residual block, with squeeze and excitation where the weights have it."""

    def __init__(self, weights: Weights, stage: int, index: int) -> None:
        super().__init__()
        prefix = f"blocks.{stage}.{index}."
        own = {key.removeprefix(prefix): each for key, each in weights.items() if prefix in key}
        activation = nn.ReLU() if stage < RELU_STAGES else nn.Hardswish()
        stride = STRIDES[stage] if index == 0 else 1
        if "conv_pwl.weight" in own:
            expansion = _convolution(own, "conv_pw", "bn1")
            depthwise = _convolution(own, "conv_dw", "bn2", stride, depthwise=True)
            self.spatial = nn.Sequential(expansion, activation, depthwise, activation)
            self.projection = _convolution(own, "conv_pwl", "bn3")
        else:
            depthwise = _convolution(own, "conv_dw", "bn1", stride, depthwise=True)
            self.spatial = nn.Sequential(depthwise, activation)
            self.projection = _convolution(own, "conv_pw", "bn2")
        self.is_residual = (
            stride == 1 and self.spatial[0].in_channels == self.projection.out_channels
        )
        self.gate = None
        if "se.conv_reduce.weight" in own:
            squeeze, excite = (_convolution(own, f"se.conv_{n}") for n in ("reduce", "expand"))
            pool = nn.AdaptiveAvgPool2d(1)
            self.gate = nn.Sequential(pool, squeeze, nn.ReLU(), excite, nn.Hardsigmoid())

    def forward(self, maps: Tensor) -> Tensor:
        wide = self.spatial(maps)
        result = self.projection(wide * self.gate(wide) if self.gate else wide)
        return maps + result if self.is_residual else result


def _convolution(
    weights: Weights, name: str, norm: str = "", stride: int = 1, *, depthwise: bool = False
) -> nn.Conv2d:
    """Return the named convolution, with its batch normalisation folded in."""
    kernel, bias = weights[f"{name}.weight"], weights.get(f"{name}.bias")
    if norm:
        scale = weights[f"{norm}.weight"] / (weights[f"{norm}.running_var"] + EPSILON).sqrt()
        kernel = kernel * scale[:, None, None, None]
        bias = weights[f"{norm}.bias"] - weights[f"{norm}.running_mean"] * scale
    outputs, inputs, side, _ = kernel.shape
    groups = outputs if depthwise else 1
    layer = nn.Conv2d(inputs * groups, outputs, side, stride, side // 2, groups=groups)
    layer.load_state_dict({"weight": kernel, "bias": bias})
    return layer
