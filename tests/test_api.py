"""Checks that the Python API takes what numpy's users pass, or says what is wrong with it."""

import multiprocessing
import pickle
import re
import threading
from pathlib import Path

import numpy as np
import pytest

import vidfix
from tests import clips
from tests.helpers import SAMPLES
from vidfix import Pipeline, VidfixError
from vidfix.config import bundle
from vidfix.media.input_options import Span
from vidfix.media.reading import open_source

NEGATIVE = [{"tone": {"method": "negative"}}]
IMAGE = clips.image()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (IMAGE, [IMAGE]),
        (IMAGE[..., 0], [IMAGE[..., [0, 0, 0]]]),
        (IMAGE[..., :1], [IMAGE[..., [0, 0, 0]]]),
        (np.stack([IMAGE[..., 0]] * 2), [IMAGE[..., [0, 0, 0]]] * 2),
        (np.stack([IMAGE] * 3)[:, ::2, ::-1, ::-1], [IMAGE[::2, ::-1, ::-1]] * 3),
        ((np.asfortranarray(IMAGE), IMAGE[:9, :7]), [IMAGE, IMAGE[:9, :7]]),
        ([IMAGE[..., [0, 1, 2, 0]]], [IMAGE[..., [0, 1, 2, 0]]]),
        ([], []),
    ],
    ids=["one", "grey", "one channel", "greys", "view", "two sizes", "alpha", "none"],
)
def test_accepted_inputs(given, expected):
    results = list(Pipeline("none").process(given))
    assert len(results) == len(expected) and all(map(np.array_equal, results, expected))
    assert all(each.flags.writeable for each in results)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("in.mp4", "vidfix.run"),
        (None, "not NoneType"),
        ({"a": IMAGE}, "not dict"),
        ([None], "could not read"),
        ([(True, IMAGE)], "not tuple"),
        (IMAGE / 255, "not float64"),
        ([IMAGE.astype(np.uint16)], "not uint16"),
        (IMAGE.transpose(2, 0, 1)[None], "transpose"),
        (IMAGE[..., :2], "rows × columns"),
        (IMAGE.ravel(), "rows × columns"),
    ],
)
def test_refused_inputs(given, cause):
    with pytest.raises(VidfixError, match=re.escape(cause)):
        list(Pipeline("none").process(given))


def test_alpha_bypasses_the_stages():
    (result,) = Pipeline(NEGATIVE).process(IMAGE[..., [0, 1, 2, 0]])
    assert np.array_equal(result[..., 3], IMAGE[..., 0]) and result[30, 30, 0] == 165


def test_numpys_numbers_serve_as_options(tmp_path):
    config = [{"tone": {"method": "negative", "region": np.array([[0, 0, 32, 48]])}}]
    (result,) = Pipeline(config, fps=np.float32(29.97), threads=np.int64(2)).process([IMAGE])
    assert (result[30, 20, 0], result[30, 40, 0]) == (165, 90)
    source = clips.write(tmp_path / "in.mp4")
    numbers = {"start": np.float32(0.1), "frames": np.int64(3)}
    assert vidfix.run(source, tmp_path / "out.mp4", "none", **numbers).frames == 3
    with pytest.raises(VidfixError, match="use Pipeline"):
        vidfix.run(IMAGE, tmp_path / "other.mp4")


def test_calls_that_overlap_or_are_abandoned_do_not_mix():
    pipeline = Pipeline(NEGATIVE, threads=2)
    dark, bright = (pipeline.process(np.full((20, 200, 160, 3), n, np.uint8)) for n in (0, 255))
    assert [(next(dark).min(), next(bright).max()) for _ in range(10)] == [(255, 0)] * 10
    (result,) = pipeline.push(np.full((200, 160, 3), 55, np.uint8))
    assert result.max() == 200


def test_a_second_thread_that_pushes_is_refused():
    class Waiting(vidfix.Stage):
        def process(self, window):
            entered.set()
            assert leave.wait(60)
            return window.current

    pipeline, entered, leave = Pipeline([Waiting()]), threading.Event(), threading.Event()
    threading.Thread(target=pipeline.push, args=[IMAGE]).start()
    assert entered.wait(60)
    with pytest.raises(VidfixError, match="two threads"):
        pipeline.push(IMAGE)
    leave.set()


def snow(count):
    with open_source(str(SAMPLES / "snow.mp4"), Span(frames=count)) as source:
        return [frame.bgr for frame in source]


def test_a_pipeline_keeps_working_in_a_forked_child_and_in_a_pickle():
    images, pipeline = snow(12), Pipeline("snow", threads=2)
    expected, unfinished = list(pipeline.process(images)), pipeline.process(images)
    next(unfinished)

    def child():
        assert np.array_equal(list(unfinished), expected[1:])
        assert np.array_equal(list(pipeline.process(images)), expected)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(120)
    assert process.exitcode == 0
    assert np.array_equal(list(pickle.loads(pickle.dumps(pipeline)).process(images)), expected)


def test_the_mask_shows_where_weather_was_removed():
    images, config = snow(8), [{"desnow": {"exclude": [[0, 0, 100, 1000]]}}]
    cleaned = list(Pipeline(config).process(images))[5]
    image, mask = list(Pipeline(config, masks=True).process(images))[5]
    change = np.abs(images[5].astype(int) - cleaned).mean(2)
    assert np.array_equal(image, cleaned) and mask.shape == change.shape
    assert 0.002 < (mask == 255).mean() < 0.3 and not mask[:, :100].any()
    assert change[mask > 0].mean() > 10 and change[mask == 0].mean() < 2
    ((_, mask),) = Pipeline(NEGATIVE, masks=True).push(IMAGE)
    assert not mask.any()


@pytest.mark.parametrize("config", bundle.names())
def test_the_manual_gives_each_configs_delay(config):
    text = (Path(__file__).parents[1] / "docs/python.md").read_text("utf-8")
    stated = re.search(rf"^\|[^|]*`{config}`[^|]*\| (\d+) \| (\d+) \|", text, re.MULTILINE)
    for live, delay in zip((False, True), map(int, stated.groups()), strict=True):
        pipeline = Pipeline(config, live=live)
        assert 6 - sum(len(pipeline.push(IMAGE)) for _ in range(6)) == pipeline.delay == delay
