"""Trains the judge, and then the grader, which reads the judge's verdict."""

import json
import shutil
from pathlib import Path

import click

from training.card import sha256
from training.judge import backbone, examples, fit, grader_fit, views
from training.judge.examples import Example
from training.rng import Rng
from vidfix.analysis import judge
from vidfix.stages.dehaze import grader

VALIDATION_EXAMPLES = 800


@click.command(context_settings={"show_default": True})
@click.argument("footage", type=click.Path(True, False, path_type=Path))
@click.option("--work", type=click.Path(file_okay=False, path_type=Path), default="build/judge")
@click.option("--examples", "count", type=click.IntRange(100), default=16_000)
@click.option("--steps", type=click.IntRange(20), default=4000, help="Train the grader so long.")
@click.option("--seed", type=click.IntRange(1), default=1)
@click.option("--force", is_flag=True, help="Replace the shipped networks even by worse ones.")
def main(footage: Path, work: Path, count: int, steps: int, seed: int, force: bool) -> None:
    """Train the judge of fog and darkness, and the grader of fog, on the clear FOOTAGE in a folder.

    This downloads the pretrained backbone from Hugging Face.
    """
    work.mkdir(parents=True, exist_ok=True)
    shipped = judge.WEIGHTS, grader.WEIGHTS
    new = work / judge.WEIGHTS.name, work / grader.WEIGHTS.name
    drawn, network = (
        _examples(footage, count, seed, held_out=False),
        backbone.Judge(backbone.download()),
    )
    verdicts = fit.fit(network, drawn)
    fit.export(network, new[0])
    grader_fit.export(grader_fit.fit(grader_fit.prepare(drawn, verdicts), steps, seed), new[1])

    held_out = _examples(footage, VALIDATION_EXAMPLES, 0, held_out=True)
    scores = _validate(*new, held_out)
    recipes = {"backbone": backbone.MODEL}, {"judge_sha256": sha256(new[0]), "steps": steps}
    for path, recipe, validation in zip(new, recipes, scores, strict=True):
        card = {"sha256": sha256(path), **recipe, "examples": count, "seed": seed}
        text = json.dumps(card | {"validation": validation}, indent=2)
        path.with_suffix(".json").write_text(text + "\n")
    click.echo(f"new {scores}")
    if not force:
        old = _validate(*shipped, held_out)
        if any(
            ours[name] < theirs[name]
            for ours, theirs in zip(scores, old, strict=True)
            for name in ours
        ):
            click.echo(f"kept the shipped networks, which have {old}; the new ones are in {work}")
            return
    for source, target in zip(new, shipped, strict=True):
        for suffix in ".onnx", ".json":
            shutil.copyfile(source.with_suffix(suffix), target.with_suffix(suffix))
        click.echo(f"replaced {target}")


def _examples(footage: Path, count: int, seed: int, *, held_out: bool) -> list[Example]:
    scenes = views.load(footage, Rng(1), held_out=held_out)
    return examples.draw(scenes, views.cutouts(footage, held_out=held_out), count, seed)


def _validate(
    judge_file: Path, grader_file: Path, held_out: list[Example]
) -> list[dict[str, float]]:
    """Return each network's scores, of which higher is better."""
    verdicts = fit.verdicts(judge_file, held_out)
    graded = grader_fit.validate(grader_file, grader_fit.prepare(held_out, verdicts))
    return [fit.validate(verdicts, held_out), graded]


if __name__ == "__main__":
    main()
