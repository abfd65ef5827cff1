"""Tests the code that trains the judge and the grader, and their cards."""

import hashlib
import json

import numpy as np
import pytest

from vidfix.analysis.judge import WEIGHTS
from vidfix.stages.dehaze import grader


@pytest.fixture(scope="module")
def examples(torch):
    from training.judge import examples, views
    from training.rng import Rng

    return examples.draw(views.load(None, Rng(0), held_out=False), [], 120, 0)


@pytest.fixture(scope="module")
def verdicts(examples):
    from training.judge import fit

    return fit.verdicts(WEIGHTS, examples)


@pytest.fixture(scope="module")
def batch(examples, verdicts):
    from training.judge import grader_fit

    return grader_fit.prepare(examples, verdicts)


def card(weights):
    return json.loads(weights.with_suffix(".json").read_text())


@pytest.mark.parametrize("weights", [WEIGHTS, grader.WEIGHTS], ids=["judge", "grader"])
def test_the_card_is_that_of_the_weights(weights):
    assert card(weights)["sha256"] == hashlib.sha256(weights.read_bytes()).hexdigest()
    assert weights.stat().st_size < 4_000_000


def test_the_grader_was_trained_on_the_verdicts_of_the_shipped_judge():
    assert card(grader.WEIGHTS)["judge_sha256"] == card(WEIGHTS)["sha256"]


def test_the_shipped_judge_tells_newly_drawn_examples_apart(examples, verdicts):
    from training.judge import fit

    scores = fit.validate(verdicts, examples)
    assert scores["fog"] > 0.85 and scores["darkness"] > 0.95


def test_the_shipped_grader_raises_contrast_in_newly_drawn_fog_and_keeps_what_is_near(batch):
    from training.judge import grader_fit

    gain, near, _ = grader_fit.validate(grader.WEIGHTS, batch).values()
    assert gain > 1.3 and near > 0.8


def test_a_grader_learns_and_is_exported_as_it_is(batch, torch, tmp_path):
    from training.judge import grader_fit, grader_loss
    from vidfix.analysis import networks

    trained = grader_fit.fit(batch, 30, seed=1)
    with torch.no_grad():
        untrained = type(trained)()
        before, after = (sum(grader_loss.losses(n, batch).values()) for n in (untrained, trained))
        expected = trained(batch.cells[:1], batch.verdict[:1])
    assert after < 0.95 * before
    grader_fit.export(trained, path := tmp_path / "grader.onnx")
    feed = {"cells": batch.cells[:1].numpy(), "verdict": batch.verdict[:1].numpy()}
    for ours, theirs in zip(networks.load(path).run(None, feed), expected, strict=True):
        assert ours == pytest.approx(theirs.numpy(), abs=1e-3)


def test_the_regression_finds_the_feature_that_decides(torch):
    from training.judge import fit

    features = torch.from_numpy(np.random.default_rng(0).normal(5, 2, (400, 3))).float()
    weights, bias = fit.logistic_regression(features, (features[:, 1] > 6).float())
    assert -bias / weights[1] == pytest.approx(6, abs=0.7)
    assert weights[1] > 8 * weights[[0, 2]].abs().max()
