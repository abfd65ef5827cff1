"""The engine owns time: counts, order, windows, cuts, regions and fades."""

import threading
from typing import ClassVar

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import grey_frame
from vidfix import Stage, VidfixError, Window, workers
from vidfix.analysis.cuts import CutDetector
from vidfix.engine.chain import PER_THREAD, Chain
from vidfix.stage import Filter, Painter, Treatment


def scene(seed, shape=(48, 64)):
    blobs = np.random.default_rng(seed).uniform(30, 220, (6, 8))
    return cv2.resize(blobs, shape[::-1], interpolation=cv2.INTER_CUBIC)


def watcher(back, forth, seen):
    class Watcher(Stage):
        behind, ahead = back, forth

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
    reaches=st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), max_size=4),
    shots=st.lists(st.tuples(st.integers(1, 6), st.integers(1, 9), st.integers(1, 9)), max_size=4),
    live=st.booleans(),
)
def test_every_frame_comes_out_once_and_in_order(reaches, shots, live):
    planes = [np.full((rows, columns), 99) for count, rows, columns in shots for _ in range(count)]
    frames = [grey_frame(plane, index) for index, plane in enumerate(planes)]
    chain = Chain([("watch", watcher(*reach, [])) for reach in reaches], live=live)
    result = list(chain.stream(frames))
    assert [(f.index, f.time, f.y.shape) for f in result] == [
        (i, f.time, f.y.shape) for i, f in enumerate(frames)
    ]


@pytest.mark.parametrize("second", [scene(2), scene(1, (24, 32))], ids=["cut", "size"])
def test_no_window_spans_a_cut(second):
    seen = []
    list(
        Chain([("watch", watcher(1, 2, seen))]).stream(
            map(grey_frame, [scene(1)] * 3 + [second] * 2)
        )
    )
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
    assert [detector.starts_scene(grey_frame(change(plane, k))) for k in range(9)] == [True] + [
        False
    ] * 8


def test_region_less_exclude():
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
    class Sometimes(White, Treatment):
        condition: ClassVar[str] = "gloom"

        def need(self, window):
            return float(5 <= window.current.index < 60)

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


def painted_on_three_threads(touch, count):
    class Touching(Filter):
        def paint(self, window):
            touch(window.current.index)
            return window.current

    chain = Chain([("touching", Touching()), ("white", White())])
    chain.overlapping = True
    workers.set_threads(3)
    try:
        yield from (f.index for f in chain.stream(grey_frame(scene(1), n) for n in range(count)))
    finally:
        workers.set_threads(None)


def test_frames_are_painted_side_by_side_and_leave_in_order():
    meeting = threading.Barrier(3, timeout=60)  # passed only if three are painted at once
    assert list(painted_on_three_threads(lambda index: meeting.wait(), 9)) == list(range(9))


def test_an_error_on_another_thread_costs_only_the_frames_in_flight():
    def spill(index):
        if index == 20:
            raise VidfixError("spilt")

    seen = []
    with pytest.raises(VidfixError, match="spilt"):
        seen.extend(painted_on_three_threads(spill, 40))
    assert seen == list(range(len(seen)))
    assert 20 - 3 * PER_THREAD <= len(seen) <= 20


def test_a_waiting_frame_is_analysed_on_another_thread():
    analysed, told = {}, threading.Event()

    class Early(Painter):
        ahead: ClassVar[int] = 1

        def analyse(self, frame, previous):
            analysed[frame.index] = previous.index, threading.current_thread()
            told.set()

        def prepare(self, window):
            assert window.current.index < 2 or told.wait(60)
            return lambda: window.current

    workers.set_threads(2)
    chain = Chain([("early", Early())])
    chain.overlapping = True
    assert len(list(chain.stream(grey_frame(scene(1), n) for n in range(4)))) == 4
    workers.set_threads(None)
    for index, (previous, thread) in list(analysed.items()):
        assert previous == index - 1 and thread is not threading.current_thread()
    assert analysed
