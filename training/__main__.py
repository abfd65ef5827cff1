"""Runs the training: `python -m training`."""

from pathlib import Path

import click
import torch

from training import card, examples, masters, release, validation
from training.batches import Pool
from training.fit import DEVICE, Schedule, fit
from training.material import Material
from vidfix import cores
from vidfix.stages.derain.adaptive.levels import DETECTOR, LEVELS

NETWORKS = {level.name: level for level in (*LEVELS.values(), DETECTOR)}
VALIDATION_CLIPS = 320
# These are shares of the shards.
CLIMATE_SHARES = {
    "wet": 0.47,
    "dry": 0.24,
    "crowd": 0.13,
    "balls": 0.06,
    "insects": 0.05,
    "shaken": 0.05,
}
FOLDER = click.Path(file_okay=False, path_type=Path)
COUNT = click.IntRange(1)


@click.command(context_settings={"show_default": True})
@click.argument("footage", required=False, type=click.Path(True, False, path_type=Path))
@click.option("--network", "names", multiple=True, type=click.Choice(NETWORKS), default=NETWORKS)
@click.option("--work", type=FOLDER, default="build/training", help="For examples and progress.")
@click.option("--shards", type=COUNT, default=200, help="Each takes about 200 MB.")
@click.option("--steps", type=COUNT, default=10_000)
@click.option("--batch", type=COUNT, default=200_000, help="Pixels of the view in one step.")
@click.option("--rate", default=3e-4, help="The highest learning rate; 1e-3 suits --afresh.")
@click.option("--seed", type=COUNT, default=1, help="Take one that the card does not name.")
@click.option("--afresh", is_flag=True, help="Start from random weights, not the shipped ones.")
@click.option("--force", is_flag=True, help="Replace the shipped weights even by worse ones.")
def main(
    footage: Path | None,
    names: tuple[str, ...],
    work: Path,
    shards: int,
    afresh: bool,
    force: bool,
    **schedule: float,
) -> None:
    """Train the networks of derain and desnow, on drawn scenes and the dry FOOTAGE in a folder.

    A run that was stopped goes on where it was. It learns from all examples in the work folder, so
    delete that after changing the footage or the code.
    """
    plan = Schedule(**schedule)
    counts = {name: round(share * shards) for name, share in CLIMATE_SHARES.items()}
    examples.draw(work, footage, counts, plan.seed)
    cases = validation.draw_cases(Material(footage, held_out=True), VALIDATION_CLIPS)
    torch.set_num_threads(cores.count())

    for shipped in (NETWORKS[name] for name in names):
        torch.manual_seed(plan.seed)
        network = masters.untrained(shipped) if afresh else masters.load(shipped)
        earlier = [] if afresh else card.rounds(shipped)
        new = shipped._replace(folder=work / "-".join(map(str, ("run", len(earlier), *plan))))
        new.folder.mkdir(exist_ok=True)
        drawn = examples.load(work, shipped)
        network = fit(network, shipped, Pool(drawn), plan, new.folder / f"{new.name}.progress")

        this_round = {**plan._asdict(), "examples": sum(map(len, drawn)), "device": DEVICE}
        scores = release.package(network, new, drawn, cases, [*earlier, this_round])
        shipped_scores = validation.validate(shipped, cases)
        click.echo(f"{new.name}: new {scores}\n{new.name}: shipped {shipped_scores}")
        if force or release.is_better(scores, shipped_scores):
            release.install(new, shipped)
            click.echo(f"replaced {shipped.weights}")
        else:
            click.echo(f"kept the shipped weights; the new ones are in {new.folder}")


if __name__ == "__main__":
    main()
