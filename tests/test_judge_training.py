"""Tests the code that trains the judge of fog and darkness, and its card."""

import hashlib
import json

import numpy as np
import pytest

from vidfix.analysis.judge import SHAPE, WEIGHTS


@pytest.fixture(scope="module")
def examples(torch):
    from training.judge import thumbnails, views
    from training.rng import Rng

    rng = Rng(0)
    return thumbnails.draw(views.load(None, rng, held_out=False), [], 120, rng)


def test_the_card_is_that_of_the_weights():
    card = json.loads(WEIGHTS.with_suffix(".json").read_text())
    assert card["sha256"] == hashlib.sha256(WEIGHTS.read_bytes()).hexdigest()
    assert WEIGHTS.stat().st_size < 4_000_000


def test_the_shipped_judge_tells_newly_drawn_examples_apart(examples):
    from training.judge import fit

    assert {each.thumbnail.shape for each in examples} == {(*SHAPE, 3)}
    scores = fit.validate(WEIGHTS, examples)
    assert scores["fog"] > 0.85 and scores["darkness"] > 0.95


def test_the_regression_finds_the_feature_that_decides(torch):
    from training.judge import fit

    features = torch.from_numpy(np.random.default_rng(0).normal(5, 2, (400, 3))).float()
    weights, bias = fit.logistic_regression(features, (features[:, 1] > 6).float())
    assert -bias / weights[1] == pytest.approx(6, abs=0.7)
    assert weights[1] > 8 * weights[[0, 2]].abs().max()
