"""Takes batches of examples from the shards."""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from training.clips import ADDED_STEPS
from training.rng import Rng
from vidfix.frame import Array
from vidfix.stages.derain.adaptive import layout, model
from vidfix.stages.derain.adaptive.levels import DETECTOR, Level

MAX_BOOST = 10  # extra chances of being drawn, on top of an example's one
FORGETTING = 0.6  # of an example's boost, which is left after a crop of it has gone well

MAX_SIDE = 160  # of a crop, in pixels of the view
BACKGROUND_FEATURE = 5  # the frame's difference from its background
NEGATED = 0.3  # of the detector's examples
CURTAIN = 0.35  # of a tile's pixels; weather that covers more looks much the same in a negative


class Choice(NamedTuple):
    shard: int
    rows: Array


class Pool:
    """Chooses the examples of a batch. Those that the network has damaged are drawn more often.

    An erased pedestrian is rare, and would otherwise be seen too seldom to be learned from.
    """

    def __init__(self, shards: list[Array]) -> None:
        self.shards = shards
        self.boosts = [np.zeros(len(shard)) for shard in shards]

    def choose_shard(self, rng: Rng) -> int:
        return rng.weighted({n: len(each) + each.sum() for n, each in enumerate(self.boosts)})

    def choose_rows(self, shard: int, count: int, rng: Rng) -> Choice:
        odds = 1 + self.boosts[shard]
        return Choice(shard, rng.choice(len(odds), count, p=odds / odds.sum()))

    def report(self, choice: Choice, harms: Array) -> None:
        """Record the network's damage to each chosen example, where 1 is plainly visible."""
        boosts = self.boosts[choice.shard]
        boosts[choice.rows] = np.maximum(FORGETTING * boosts[choice.rows], harms.clip(0, MAX_BOOST))

    def state_dict(self) -> list[list[float]]:
        return [each.tolist() for each in self.boosts]

    def load_state_dict(self, boosts: list[list[float]]) -> None:
        self.boosts = [np.array(each) for each in boosts]


class Batch(NamedTuple):
    """Holds a batch.

    Planes are batch × 1 × rows × columns, with one real pixel per pixel of the view.
    """

    cells: Tensor
    pixels: model.Pixels
    truth: Tensor
    moving: Tensor  # 1 on what must not be harmed
    added: Tensor  # levels, by the particles
    offset: Tensor  # batch × 2: how far right of and below the view's pixels the real ones lie
    caution: Tensor  # for each example
    is_outlined: Tensor  # for each example: whether `moving` is exact
    zoom: float  # pixels of the view across one of a 360p frame
    choice: Choice


def draw(pool: Pool, level: Level, pixels: int, rng: Rng, device: str = "cpu") -> Batch:
    """Return crops from one shard, as many as make up about so many pixels of the view."""
    shard = pool.shards[number := pool.choose_shard(rng)]
    whole = shard.dtype["features"].shape[-1]
    tile = level.architecture.tile
    side = min(whole, MAX_SIDE) // tile * tile
    choice = pool.choose_rows(number, max(1, round(pixels / side**2)), rng)
    examples = shard[choice.rows]
    # Few frames are whole tiles, so some crops are not, and the network learns its margin.
    rows, columns = side - 4 * rng.integers(tile // 4, size=2) * (rng.random(2) < 0.3)
    top, left = (2 * rng.integers((whole - length) // 2 + 1) for length in (rows, columns))
    is_mirrored = rng.happens(0.5)

    def tensor(values: object) -> Tensor:
        return torch.from_numpy(np.array(values)).to(device).float()

    def crop(field: str, shift: int = 0) -> Tensor:
        part = examples[field][..., top >> shift :, left >> shift :]
        planes = tensor(part[..., : rows >> shift, : columns >> shift])
        return planes.flip(3) if is_mirrored else planes

    features = (crop("features") - layout.ZERO) / layout.INPUT_STEPS
    truth, moving, added = crop("labels").chunk(3, 1)
    # Most examples lie near the default, which is what nearly everyone uses.
    spread = rng.choice([0.1, 0.4], len(examples))
    caution = rng.normal(level.caution, spread).clip(0, 1)
    if level.name == DETECTOR.name:
        features, added = _for_detector(features, added, rng)
        caution[:] = level.caution
    facts = caution, examples["widest"], examples["reduction"].tolist(), examples["sides"].tolist()
    conditions = tensor(list(map(layout.conditions, *facts)))
    return Batch(
        model.to_cells(features, crop("chroma", 1), conditions, level.architecture),
        model.Pixels(*crop("pixels").split([1, layout.CANDIDATES, 1], 1)),
        truth,
        moving,
        added / ADDED_STEPS,
        tensor(examples["offset"][:, ::-1] * (-1 if is_mirrored else 1, 1)),
        tensor(caution),
        tensor(examples["is_outlined"]),
        float(examples["zoom"][0]),
        choice,
    )


def _for_detector(features: Tensor, added: Tensor, rng: Rng) -> tuple[Tensor, Tensor]:
    """Hide the background, and turn some examples into negatives, in which no weather counts.

    Leaves, ripples and shake flicker dark as often as bright, and weather does not. The same scenes
    with dark particles teach that difference, and not the look of the few dry clips.
    """
    features[:, BACKGROUND_FEATURE] = 0
    cover = F.avg_pool2d((added > 1).float(), DETECTOR.architecture.tile, ceil_mode=True)
    chosen = torch.from_numpy(rng.random(len(added)) < NEGATED).to(added.device)
    chosen = (chosen & (cover.amax((1, 2, 3)) < CURTAIN))[:, None, None, None]
    differences, spikes = features.split(BACKGROUND_FEATURE + 1, 1)
    negative = torch.cat([-differences, spikes.flip(1)], 1)
    return torch.where(chosen, negative, features), added * ~chosen
