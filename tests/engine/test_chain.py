"""Checks the chain's frame counts, order, windows, scene cuts, regions and fades."""

import threading
from typing import ClassVar

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import grey_frame
from vidfix import Pipeline, Stage, VidfixError, Window, workers
from vidfix.analysis import motion
from vidfix.analysis.cuts import CutDetector
from vidfix.engine.chain import FRAMES_PER_THREAD, Chain
from vidfix.filter import Filter, Treatment


def scene(seed, shape=(48, 64)):
    blobs = np.random.default_rng(seed).uniform(30, 220, (6, 8))
    return cv2.resize(blobs, shape[::-1], interpolation=cv2.INTER_CUBIC)


def watcher(frames_behind, frames_ahead, seen):
    class Watcher(Stage):
        behind, ahead = frames_behind, frames_ahead

        def reset(self):
            seen.append("reset")

        def process(self, window):
            seen.append(
                [frame.index for frame in (*window.past[::-1], window.current, *window.future)]
            )
            return window.current

    return Watcher()


class White(Stage):
    def process(self, window):
        return window.current.with_planes(*(np.full_like(p, 255) for p in window.current.planes))


@given(
    window_sizes=st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), max_size=4),
    shots=st.lists(st.tuples(st.integers(1, 6), st.integers(1, 9), st.integers(1, 9)), max_size=4),
    live=st.booleans(),
)
def test_every_frame_comes_out_once_and_in_order(window_sizes, shots, live):
    planes = [np.full((rows, columns), 99) for count, rows, columns in shots for _ in range(count)]
    frames = [grey_frame(plane, index) for index, plane in enumerate(planes)]
    chain = Chain([("watch", watcher(*size, [])) for size in window_sizes], live=live)
    result = list(chain.stream(frames))
    assert [(f.index, f.time, f.y.shape) for f in result] == [
        (i, f.time, f.y.shape) for i, f in enumerate(frames)
    ]


@pytest.mark.parametrize("second", [scene(2), scene(1, (24, 32))], ids=["cut", "size"])
def test_no_window_spans_a_cut(second):
    seen = []
    frames = map(grey_frame, [scene(1)] * 3 + [second] * 2)
    list(Chain([("watch", watcher(1, 2, seen))]).stream(frames))
    assert seen == ["reset", [0, 1, 2], [0, 1, 2], [1, 2], "reset", [3, 4], [3, 4]]


def test_a_live_chain_looks_one_frame_ahead():
    chain = Chain([("watch", watcher(0, 3, []))], live=True)
    assert [len(chain.push(grey_frame(scene(1)))) for _ in range(3)] == [0, 1, 1]


def test_a_window_mirrors_what_it_lacks():
    assert [Window("k", (), ("k+1", "k+2"))[offset] for offset in range(-3, 4)] == [
        "k+2", "k+2", "k+1", "k", "k+1", "k+2", "k+2",
    ]  # fmt: skip
    assert Window("k")[-1] == "k"


@pytest.mark.parametrize(
    "change",
    [
        lambda plane, k: np.roll(plane, 12 * k, axis=1),
        lambda plane, k: plane * (1 + 0.15 * (-1) ** k),
        lambda plane, k: plane + np.random.default_rng(k).normal(0, 40, plane.shape),
        lambda plane, k: 60 + 170 * (scene(k, plane.shape) > 195),
    ],
    ids=["pan", "flicker", "noise", "large flakes on a wall"],
)
def test_what_is_not_a_cut(change):
    detector, plane = CutDetector(), scene(1, (180, 320))
    cuts = [detector.starts_scene(grey_frame(change(plane, k))) for k in range(9)]
    assert cuts == [True] + [False] * 8


def test_exclude_is_subtracted_from_the_region():
    stage = White(region=[[0, 0, 32, 999]], exclude=[[3, 3, 4, 4]])
    (result,) = Chain([("white", stage)]).stream([grey_frame(np.zeros((48, 64)))])
    expected = np.zeros((48, 64))
    expected[:, :32], expected[3:7, 3:7] = 255, 0
    assert np.array_equal(result.y, expected)
    assert (result.u[1:4, 1:4] == 128).all() and result.u[0, 0] == 255


def test_a_mask_image_is_stretched_to_the_frame(tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), np.uint8([[255, 0]]))
    (result,) = Chain([("white", White(region=tmp_path / "mask.png"))]).stream(
        [grey_frame(np.zeros((8, 16)))]
    )
    assert result.y[0].tolist() == [255] * 8 + [0] * 8


def test_a_treatment_fades_in_and_out():
    class Sometimes(Treatment):
        condition: ClassVar[str] = "gloom"

        def update(self, window, measured, seconds):
            self.fade(5 <= window.current.index < 60, seconds)
            return White().process(window)

    chain = Chain([("lift", Sometimes(when="needed"))])
    result = list(chain.stream(grey_frame(np.zeros((4, 4)), index) for index in range(110)))
    levels = np.array([frame.y[0, 0] for frame in result], int)
    assert levels[[4, 50, 109]].tolist() == [0, 255, 0]
    assert np.abs(np.diff(levels)).max() <= 7
    assert [255 * frame.measurements["lift_weight"] for frame in result] == pytest.approx(
        levels, abs=0.51
    )
    assert chain.found() == {"gloom": pytest.approx(0.5, abs=0.02)}


def test_a_repeated_stage_gets_columns_of_its_own():
    assert Chain([("white", White())] * 2).columns == ["white_ms", "white_ms_2"]


def test_a_stage_can_neither_write_into_its_input_nor_change_the_size():
    class Scribble(Stage):
        def process(self, window):
            window.current.y[0, 0] = 1

    class Crop(Stage):
        def process(self, window):
            return window.current.with_planes(window.current.y[1:])

    with pytest.raises(ValueError, match="read-only"):
        Chain([("scribble", Scribble())]).push(grey_frame(scene(1)))
    with pytest.raises(VidfixError, match="crop must return a Frame of the size"):
        Chain([("crop", Crop())]).push(grey_frame(scene(1)))


def on_three_threads(count, **steps):
    """Return the indices of the frames that leave a filter whose steps call these functions."""

    def call(step, window):
        steps.get(step, lambda index: None)(window.current.index)
        return window.current

    class Calling(Filter):
        def analyse(self, window, due, hint):
            return call("analyse", window)

        def update(self, window, measured, seconds):
            return call("update", window)

        def apply(self, window, settings):
            return call("apply", window)

    chain = Chain([("calling", Calling()), ("white", White())], threads=3)
    frames = (grey_frame(scene(1), index) for index in range(count))
    return (frame.index for frame in chain.stream(frames, overlap=True))


@pytest.mark.parametrize("step", ["analyse", "apply"])
def test_frames_are_processed_in_parallel_and_leave_in_order(step):
    barrier = threading.Barrier(3, timeout=60)  # It opens only for three frames at once.
    updated = []
    indices = on_three_threads(9, update=updated.append, **{step: lambda index: barrier.wait()})
    assert list(indices) == updated == list(range(9))


@pytest.mark.parametrize("step", ["analyse", "update", "apply"])
def test_an_error_on_another_thread_costs_only_the_frames_in_flight(step):
    def fail(index):
        if index == 20:
            raise VidfixError("broken")

    seen = []
    with pytest.raises(VidfixError, match="broken") as caught:
        seen.extend(on_three_threads(40, **{step: fail}))
    assert seen == list(range(len(seen))) and caught.value.__notes__ == ["in the stage calling"]
    assert 20 - 3 * FRAMES_PER_THREAD <= len(seen) <= 20


def test_one_stages_ordered_work_holds_up_no_other():
    arrived = threading.Event()

    class First(Filter):
        def update(self, window, measured, seconds):
            if window.current.index == 9:
                arrived.set()

    class Second(Filter):
        def update(self, window, measured, seconds):
            assert window.current.index != 4 or arrived.wait(60)

    chain = Chain([("first", First()), ("second", Second())], threads=3)
    assert len(list(chain.stream([grey_frame(scene(1))] * 20, overlap=True))) == 20


def test_a_plug_in_stays_in_the_calling_thread_and_keeps_its_own_names():
    threads = set()

    class Own(Stage):
        weight: float = 0

        def apply(self, frame):
            threads.add(threading.current_thread())
            return frame

        def process(self, window):
            return self.apply(window.current.with_planes(window.current.y + 1))

    chain = Chain([("own", Own())] * 2, threads=3)
    result = list(chain.stream([grey_frame(np.zeros((4, 4)))] * 9, overlap=True))
    assert threads == {threading.current_thread()}
    assert {frame.y[0, 0] for frame in result} == {2}


def test_motion_does_not_outlive_a_stage_that_moves_pixels():
    class Steadies(Stage):
        behind = 1

        def process(self, window):
            return window.current.with_planes(
                np.roll(window.current.y, -3 * window.current.index, 1)
            )

    class Measures(Stage):
        behind, measures = 1, ("fixed",)

        def process(self, window):
            window.record(fixed=motion.camera_is_fixed(window.current, window[-1]))
            return window.current

    frames = [grey_frame(np.roll(scene(1, (96, 128)), 3 * index, 1)) for index in range(3)]
    chain = Chain([("measures", Measures()), ("steadies", Steadies()), ("measures", Measures())])
    *_, last = chain.stream(frames)
    assert (last.measurements["fixed"], last.measurements["fixed_2"]) == (0, 1)


def test_slices_cover_the_rows_once_even_while_every_worker_is_busy():
    pool, spans, release = workers.Pool(3), [], threading.Event()
    for _ in range(3):
        pool.workers.submit(release.wait, 60)
    with pool.slicing():
        workers.in_slices(lambda *span: spans.append(span), 201)
    release.set()
    assert spans == [(0, 66), (66, 134), (134, 201)]


def test_pipelines_are_independent_and_do_not_read_ahead_of_a_generator():
    images, taken = [np.zeros((8, 8, 3), np.uint8)] * 9, []
    one, three = (Pipeline(["tone:method=negative"], threads=count) for count in (1, 3))
    assert np.array_equal(list(one.process(images)), list(three.process(images)))
    next(three.process(taken.append(each) or each for each in images))
    assert len(taken) == 1
