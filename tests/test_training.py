"""Tests the code that trains derain and desnow, and the model cards that ship with the weights."""

import hashlib
import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from click.testing import CliRunner

from vidfix.stages.derain.adaptive import layout
from vidfix.stages.derain.adaptive.levels import DETECTOR, LEVELS, WEIGHTS

NETWORKS = pytest.mark.parametrize(
    "level", [*LEVELS.values(), DETECTOR], ids=lambda each: each.name
)
MASTERS = Path(__file__).parents[1] / "training" / "weights"
FAST = LEVELS["fast"]


@pytest.fixture(scope="module")
def material(torch):
    from training.material import Material

    return Material(None)


@pytest.fixture(scope="module")
def shards(material):
    from training.clips import FORMATS
    from training.examples import draw_shard
    from training.weather import Climate

    counts = {360: 6, 720: 1}
    return [
        draw_shard(material, FORMATS[h], n, Climate(0.2), 1)[DETECTOR.reduction(FORMATS[h].pixels)]
        for h, n in counts.items()
    ]


@pytest.fixture(scope="module")
def cases(material):
    from training.validation import draw_cases

    return draw_cases(material, 12)


@NETWORKS
def test_the_card_is_that_of_the_weights_and_their_master(level):
    card = json.loads(level.weights.with_suffix(".json").read_text())
    for key, path in ("sha256", level.weights), ("master_sha256", MASTERS / f"{level.name}.pt"):
        assert card[key] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert card["rounds"] and card["validation"]


def test_what_ships_stays_small():
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 20_000_000


@pytest.mark.parametrize("level", [FAST, DETECTOR], ids=lambda each: each.name)
def test_a_few_steps_learn(torch, shards, tmp_path, level):
    from training import batches, fit, masters
    from training.batches import Pool
    from training.rng import Rng

    torch.manual_seed(0)
    network = masters.untrained(level)
    samples = [batches.draw(Pool(shards), level, 100_000, Rng(7, number)) for number in range(3)]
    before = sum(fit.loss(network, level, each).mean.item() for each in samples)
    network = fit.fit(
        network, level, Pool(shards), fit.Schedule(40, 3e-3, 1, 1), tmp_path / "progress"
    )
    assert sum(fit.loss(network, level, each).mean.item() for each in samples) < 0.8 * before


def test_a_run_that_was_stopped_ends_as_one_that_was_not(torch, shards, tmp_path, monkeypatch):
    from training import batches, fit, masters
    from training.batches import Pool

    def run(name):
        schedule = fit.Schedule(4, 1e-3, 1, 1)
        return fit.fit(
            masters.load(FAST), FAST, Pool(shards), schedule, tmp_path / name
        ).head.weight

    whole, draw, patience = run("whole"), batches.draw, iter(range(2 * fit.PARTS + 1))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(batches, "draw", lambda *given: (next(patience), draw(*given))[1])
        run("stopped")
    assert torch.equal(run("stopped"), whole)
    assert not torch.equal(whole, masters.load(FAST).head.weight)


@pytest.mark.parametrize("height", [360, 1080])
def test_the_loss_sees_the_pixels_that_the_model_gives(torch, material, height):
    """An example keeps one real pixel for each of its view, and the maps are moved to it."""
    from training import batches, clips, examples, loss, masters
    from training.batches import Pool
    from training.rng import Rng
    from training.weather import Climate
    from vidfix.stages.derain.adaptive import model

    video, network = clips.FORMATS[height], masters.load(FAST)
    sample, reduction = (
        next(clips.samples(material, Rng(3), video, Climate(0))),
        FAST.reduction(video.pixels),
    )
    shard = examples.example(sample, video, reduction, Rng(1))[None]
    drawn = (batches.draw(Pool([shard]), FAST, 1, Rng(seed)) for seed in range(99))
    batch = next(each for each in drawn if np.array_equal(each.truth[0], shard["labels"][0, :1]))
    stack = torch.tensor(np.array(sample.stack.planes))[None].float()
    with torch.no_grad():
        outputs = network(batch.cells)
        whole = model.applied(outputs, stack, 4, reduction, layout.reach(video.pixels))
        sampled = model.clamped(loss.blended(outputs, batch, 4).result, batch.pixels)
    top, left = np.rint((shard["offset"][0] + 0.5) * reduction - 0.5).astype(int)
    expected = whole[..., top::reduction, left::reduction]
    assert (sampled - expected).abs().mean() < 0.1 * (batch.pixels.current - expected).abs().mean()


def test_validation_tells_trained_weights_from_untrained_ones(torch, shards, cases, tmp_path):
    from training import card, masters, release, validation

    torch.manual_seed(0)
    new = FAST._replace(folder=tmp_path)
    scores = release.package(masters.untrained(new), new, shards, cases, [{"steps": 0}])
    shipped = validation.validate(FAST, cases)
    assert shipped["gain_db"] > 1.5 and card.rounds(new) == [{"steps": 0}]
    assert validation.merit(shipped) > validation.merit(scores)


def test_an_example_that_was_harmed_comes_up_more_often_until_it_goes_well(torch):
    from training.batches import Choice, Pool
    from training.rng import Rng

    def share():
        return np.mean(pool.choose_rows(0, 5000, Rng(0)).rows == 3)

    pool = Pool([np.zeros(10)])
    pool.report(choice := Choice(0, np.array([3])), np.array([500.0]))
    assert share() == pytest.approx(11 / 20, abs=0.03)
    for _ in range(20):
        pool.report(choice, np.zeros(1))
    assert share() == pytest.approx(1 / 10, abs=0.03)


def test_no_gain_makes_up_for_more_harm(torch):
    from training.release import is_better

    shipped = {"gain_db": 5, "damaged_percent": 0.1, "objects_lost_percent": 0.5}
    assert is_better(shipped | {"gain_db": 5.1}, shipped)
    assert not is_better(shipped | {"gain_db": 4.9}, shipped)
    assert not is_better(shipped | {"gain_db": 15, "objects_lost_percent": 0.6}, shipped)


def test_worse_weights_replace_the_shipped_ones_only_by_force(
    torch, shards, cases, tmp_path, monkeypatch
):
    from training import __main__ as command
    from training import card, examples, masters, validation

    shipped = FAST._replace(folder=shutil.copytree(WEIGHTS, tmp_path / "shipped"))
    monkeypatch.setitem(command.NETWORKS, "fast", shipped)
    monkeypatch.setattr(masters, "MASTERS", shutil.copytree(MASTERS, tmp_path / "masters"))
    monkeypatch.setattr(validation, "draw_cases", lambda *_: cases)
    monkeypatch.setattr(examples, "draw", lambda *_, **__: None)
    np.save(tmp_path / "wet-1-0000-by-2.npy", shards[0])
    words = ["--network", "fast", "--work", str(tmp_path), "--steps", "1", "--afresh"]

    assert (
        "kept the shipped" in CliRunner().invoke(command.main, words, catch_exceptions=False).output
    )
    assert shipped.weights.read_bytes() == FAST.weights.read_bytes()
    assert "replaced" in CliRunner().invoke(command.main, [*words, "--force"]).output
    written = json.loads(card.path(shipped).read_text())
    assert [each["steps"] for each in written["rounds"]] == [1]
    assert written["master_sha256"] == card.sha256(tmp_path / "masters" / "fast.pt")
    torch.set_num_threads(1)


def test_validation_shares_no_footage_with_training(torch, tmp_path):
    from training.material import Material

    for level in range(16):
        cv2.imwrite(str(tmp_path / f"{level}.png"), np.full((8, 8, 3), 15 * level, np.uint8))
    used, held_out = (
        {int(each.mean()) for each in Material(tmp_path, held_out).images if len(each) == 8}
        for held_out in (False, True)
    )
    assert (len(used), len(held_out), used & held_out) == (14, 2, set())
