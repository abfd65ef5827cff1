"""Turns trained weights into the files that ship, and replaces those only by better ones."""

import shutil

from training import batches, card, masters
from training.batches import Pool
from training.card import Round
from training.export import export
from training.rng import Rng
from training.validation import Case, Scores, merit, validate
from vidfix.frame import Array
from vidfix.stages.derain.adaptive.levels import Level
from vidfix.stages.derain.adaptive.model import UNet

CALIBRATION_CROPS = 64


def package(
    network: UNet, level: Level, shards: list[Array], cases: list[Case], rounds: list[Round]
) -> Scores:
    """Write the master, the 8-bit graph and the card into the level's folder, and score them."""
    masters.save(network, level, level.folder)
    pool = Pool(shards)
    crops = (batches.draw(pool, level, 1, Rng(0, n)).cells for n in range(CALIBRATION_CROPS))
    export(masters.load(level, level.folder), crops, level.weights)
    scores = validate(level, cases)
    card.write(level, masters.path(level, level.folder), rounds, scores)
    return scores


def is_better(new: Scores, shipped: Scores) -> bool:
    """Return whether new weights may replace the shipped ones. No gain makes up for more harm."""
    harms = {"damaged_percent", "objects_lost_percent"} & new.keys()
    return merit(new) > merit(shipped) and all(new[name] <= shipped[name] for name in harms)


def install(new: Level, shipped: Level) -> None:
    shutil.copyfile(new.weights, shipped.weights)
    shutil.copyfile(card.path(new), card.path(shipped))
    shutil.copyfile(masters.path(new, new.folder), masters.path(shipped))
