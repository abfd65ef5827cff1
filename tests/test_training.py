"""The code that makes the weights of derain and desnow, and the card that ships with them."""

import hashlib
import importlib.util
import json

import numpy as np
import pytest

from tests.helpers import require
from vidfix.stages.derain.adaptive import mix, network

STEPS = 80


@pytest.fixture(scope="module")
def torch():
    require("the train extra", importlib.util.find_spec("torch"))
    module = importlib.import_module("torch")
    module.set_num_threads(1)
    return module


@pytest.fixture(scope="module")
def shards(torch):
    from training.examples import draw_shard
    from training.material import Material

    material = Material(None)
    counts = {1: 8, 2: 1, 4: 1, 6: 1}
    return [draw_shard(material, scale, clips, 0) for scale, clips in counts.items()]


def test_the_card_is_that_of_the_weights():
    card = json.loads(network.WEIGHTS.with_suffix(".json").read_text())
    assert card["sha256"] == hashlib.sha256(network.WEIGHTS.read_bytes()).hexdigest()
    assert all(int(each["commit"], 16) for each in card["rounds"]), "made by committed code"


def test_a_few_steps_learn_and_the_bytes_agree_with_the_floats(
    torch, shards, tmp_path, monkeypatch
):
    from training import batches, fit
    from training.loss import loss
    from training.network import OUTPUT_UNITS, Network
    from training.rng import Rng
    from training.validation import validate

    for name, value in ("BATCH", 4), ("WARMING", 5), ("SAVES", 2), ("SAMPLE", 16):
        monkeypatch.setattr(fit, name, value)
    exported = fit.fit(shards, STEPS, 0, tmp_path, compiled=False)
    assert [int(path.stem) for path in exported] == [STEPS // 2, STEPS]

    torch.manual_seed(0)
    untrained, trained, batch = Network(), Network(), batches.draw(shards, Rng(7), 24)
    trained.load_state_dict(torch.load(tmp_path / "checkpoint.pt")[1])
    with torch.no_grad():
        before, after = (
            loss(each(batch.cells), batch, torch.ones(())) for each in (untrained, trained)
        )
        maps, *others = (each[0].numpy() for each in trained(batch.cells[:1]))
    assert after < 0.8 * before

    coded = network.load(exported[-1]).run(None, {"cells": batch.cells[:1].numpy()})
    for floats, codes in zip((maps.transpose(2, 0, 1), *others), coded, strict=True):
        assert np.abs((codes[0] - 128.0) / OUTPUT_UNITS - floats).mean() < 0.05

    shipped, new = (validate(weights, shards) for weights in (network.WEIGHTS, exported[-1]))
    assert shipped.gain_db > 2 and shipped.merit > new.merit


@pytest.mark.parametrize("number", range(4))
def test_torch_mixes_as_the_kernel_does(torch, shards, number):
    from training import batches
    from training.examples import as_seen
    from training.loss import at_samples, mixed_picture
    from training.network import OUTPUT_UNITS, Outputs
    from training.rng import Rng

    (scale, examples), random = shards[number], np.random.default_rng(0)
    part = batches.cut(examples[0], Rng(0))
    part["luma"] = random.normal(128, 15, part["luma"].shape).astype(np.uint8)
    top, left, grid = 1, 2 * scale - 1, (batches.CELLS,) * 2
    batch = batches.batch([batches.sampled(part, scale, (top, left), grid)])
    maps, biases = (
        random.integers(128 - spread, 128 + spread, (*grid, count), np.uint8)
        for spread, count in ((40, mix.MOST), (10, 32))
    )
    maps[..., mix.SHARES :] = random.integers(122, 134, mix.GAINS)  # too steep to round

    outputs = Outputs(
        *(
            torch.tensor(np.float32(each[None] - 128.0) / OUTPUT_UNITS)
            for each in (maps, biases, maps)
        )
    )
    given = batch.candidates.float(), batch.given.float(), torch.ones(())
    expected = mixed_picture(*at_samples(outputs, batch), *given)[0].numpy()

    scene, background = as_seen(part, scale)
    bias, _ = network.as_planes(biases)
    plan = network.Prediction(maps.transpose(2, 0, 1), bias, None, None).plan()
    result = mix.clean_luma((*scene.luma, background.luma), plan, scale)
    error = np.abs(result[top :: 2 * scale, left :: 2 * scale] - expected)
    assert np.abs(expected - batch.given[0].numpy()).mean() > 5
    assert error.mean() < 0.6 and error.max() < 5


def test_training_can_go_on_from_the_weights_that_ship(torch, shards):
    from training import batches, export
    from training.network import OUTPUT_UNITS, Network
    from training.rng import Rng

    export.load(loaded := Network(), network.WEIGHTS)
    cells = batches.draw(shards, Rng(0), 16).cells
    with torch.no_grad():
        floats = loaded(cells).maps.numpy().transpose(0, 3, 1, 2)
    codes = np.vstack([network.load().run(None, {"cells": one[None]})[0] for one in cells.numpy()])
    assert np.abs((codes - 128.0) / OUTPUT_UNITS - floats).mean() < 0.1 * np.abs(floats).mean()


def test_a_mean_of_weights_lies_half_way_back_to_the_start(torch, shards, tmp_path):
    from training import averaging, batches, export
    from training.network import Network
    from training.rng import Rng

    cells, network = batches.draw(shards, Rng(0), 2).cells, Network()
    start, *saved, mean = (tmp_path / f"{number}.onnx" for number in range(4))
    for path, level in zip((start, *saved), (1, 2, 4), strict=True):
        torch.nn.init.constant_(network.weather.matrix, level)
        export.export(network, cells, path)
    for earlier, expected in (None, 3), (start, 2):
        averaging.average(saved, earlier, cells, mean)
        export.load(network, mean)
        assert network.weather.matrix.detach().numpy() == pytest.approx(expected)


def test_validation_shares_no_footage_with_training(torch, tmp_path):
    import cv2

    from training.material import Material

    for level in range(10):
        cv2.imwrite(str(tmp_path / f"{level}.png"), np.full((8, 8, 3), 20 * level, np.uint8))
    used, held_out = (
        {int(each.mean()) for each in Material(tmp_path, held_out).pictures if len(each) == 8}
        for held_out in (False, True)
    )
    assert (len(used), len(held_out), used & held_out) == (8, 2, set())
