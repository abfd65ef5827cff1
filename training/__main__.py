"""python -m training"""

import shutil
from pathlib import Path

import click
import cv2
import torch

from training import card, examples
from training.averaging import average
from training.fit import fit, typical_cells
from training.validation import validate
from vidfix import process
from vidfix.stages.derain.adaptive.network import WEIGHTS

VALIDATION_SHARDS, VALIDATION_SEED = 10, 0  # the same for every run, so that runs can be compared
AVERAGED = (2, 5, 10, 20)  # of a run's last saved weights; validation chooses how many
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(context_settings={"show_default": True})
@click.argument("footage", required=False, type=click.Path(True, False, path_type=Path))
@click.option("--work", type=FOLDER, default="build/training", help="For examples and progress.")
@click.option("--output", type=click.Path(dir_okay=False, path_type=Path), default=WEIGHTS)
@click.option("--start", type=FILE, help="Weights to train on from, instead of random ones.")
@click.option("--shards", default=100, help="Each has 200 examples, and takes 280 MB on average.")
@click.option("--steps", default=64_000)
@click.option("--seed", default=0)
def main(
    footage: Path | None,
    work: Path,
    output: Path,
    start: Path | None,
    shards: int,
    steps: int,
    seed: int,
) -> None:
    """Train the network of derain and desnow, on drawn scenes and the dry FOOTAGE in a folder.

    A run that was stopped goes on where it was. Delete the work folder after changing the footage
    or the code.
    """
    run = {"commit": card.commit(), "seed": seed, "shards": shards, "steps": steps}
    earlier = card.rounds(start) if start else []
    drawn = examples.prepare(work, footage, shards, seed)
    held_out = examples.prepare(work, footage, VALIDATION_SHARDS, VALIDATION_SEED, held_out=True)
    process.take_over()
    cv2.setNumThreads(1)
    torch.set_num_threads(1)

    folder = work / f"run-{seed}-{shards}-{steps}"
    saved, cells = fit(drawn, steps, seed, folder, start=start), typical_cells(drawn)
    means, scores = {count: work / f"mean-of-{count}.onnx" for count in AVERAGED}, {}
    for count, path in means.items():
        average(saved[-count:], start, cells, path)
        scores[count] = validate(path, held_out)
        click.echo(f"the mean of the last {count}: {scores[count]}")
    best = max(scores, key=lambda count: scores[count].merit)
    shutil.copyfile(means[best], output)
    card.write(output, [*earlier, {**run, "saves_averaged": best}], footage, scores[best])
    click.echo(f"wrote {output}")


if __name__ == "__main__":
    main()
