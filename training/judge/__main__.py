"""Runs the judge's training."""

import json
import shutil
from pathlib import Path

import click

from training.card import sha256
from training.judge import backbone, fit, thumbnails, views
from training.judge.thumbnails import Example
from training.rng import Rng
from vidfix.analysis.judge import WEIGHTS

VALIDATION_EXAMPLES = 600


@click.command(context_settings={"show_default": True})
@click.argument("footage", type=click.Path(True, False, path_type=Path))
@click.option("--work", type=click.Path(file_okay=False, path_type=Path), default="build/judge")
@click.option("--examples", "count", type=click.IntRange(100), default=8000)
@click.option("--seed", type=click.IntRange(1), default=1)
@click.option("--force", is_flag=True, help="Replace the shipped network even by a worse one.")
def main(footage: Path, work: Path, count: int, seed: int, force: bool) -> None:
    """Train the judge of fog and darkness, on the clear FOOTAGE in a folder.

    This downloads the pretrained backbone from Hugging Face.
    """
    network = backbone.Judge(backbone.download())
    fit.fit(network, _examples(footage, count, Rng(seed), held_out=False))
    work.mkdir(parents=True, exist_ok=True)
    fit.export(network, new := work / WEIGHTS.name)

    held_out = _examples(footage, VALIDATION_EXAMPLES, Rng(0), held_out=True)
    scores = fit.validate(new, held_out)
    card = {"sha256": sha256(new), "backbone": backbone.MODEL, "examples": count, "seed": seed}
    text = json.dumps(card | {"validation": scores}, indent=2)
    new.with_suffix(".json").write_text(text + "\n")
    click.echo(f"new {scores}")
    if not force:
        shipped = fit.validate(WEIGHTS, held_out)
        if any(scores[name] < shipped[name] for name in scores):
            click.echo(f"kept the shipped network, which has {shipped}; the new one is {new}")
            return
    for suffix in ".onnx", ".json":
        shutil.copyfile(new.with_suffix(suffix), WEIGHTS.with_suffix(suffix))
    click.echo(f"replaced {WEIGHTS}")


def _examples(footage: Path, count: int, rng: Rng, *, held_out: bool) -> list[Example]:
    scenes = views.load(footage, rng, held_out=held_out)
    return thumbnails.draw(scenes, views.cutouts(footage, held_out=held_out), count, rng)


if __name__ == "__main__":
    main()
