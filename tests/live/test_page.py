"""Tests the preview page as a user meets it, in a real browser."""

import itertools
import signal
import sys
import threading
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import yaml
from PIL import Image
from playwright.sync_api import expect

from tests import clips
from tests.browsing import PHONE, Phone, wait_out_timeouts
from tests.helpers import eventually, plug_in, read_until
from vidfix.config import load
from vidfix.engine.frame_loop import FrameLoop
from vidfix.media.reading import live, open_live
from vidfix.preview.session import Session

SLOW = """
import pathlib, time
from vidfix import Stage, param

class Slow(Stage):
    amount: int = param(6, "How much.", 1, 1_000_000)

    def model_post_init(self, _):
        while self.amount == 7 and not (pathlib.Path(__file__).parent / "go").exists():
            time.sleep(0.05)

    def process(self, window):
        return window.current
"""


def dated(output, _):
    output.metadata["creation_time"] = "2001-02-03T04:05:06.000000Z"


@pytest.fixture
def preview(spawn, page, tmp_path):
    source = clips.write(tmp_path / "in.mp4", 25, size=(128, 72), prepare=dated)

    def start(*args, port=0, visit=True, **options):
        process = spawn("preview", *args, "--web", port, source, **options)
        url = read_until(process, "open ").split()[-1]
        if visit:
            page.goto(url)
            page.wait_for_selector(".stage")
            eventually(
                lambda: page.evaluate("document.querySelector('.divider img').naturalWidth > 0")
            )
        return SimpleNamespace(process=process, port=urlsplit(url).port, url=url)

    return start


def enter(page, name, text):
    page.fill(f"[name={name}]", text)
    page.press(f"[name={name}]", "Enter")


def downloaded(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return Path(download.value.path())


def settings(page):
    (stage, *_) = yaml.safe_load(downloaded(page, "#download").read_text())["stages"]
    return next(iter(stage.values())) if isinstance(stage, dict) else {}


def result_level(page):
    return page.evaluate("""() => {
        const context = new OffscreenCanvas(1, 1).getContext("2d");
        context.drawImage(document.querySelectorAll(".divider img")[1], 60, 10, 1, 1, 0, 0, 1, 1);
        return context.getImageData(0, 0, 1, 1).data[1];
    }""")


def test_on_a_phone_the_video_stays_in_view_while_tuning(preview, page):
    page.set_viewport_size(PHONE)
    preview(*("-s", "tone:method=gamma") * 4)
    tools = [each.bounding_box() for each in page.locator("#tools > *").all()]
    for one, other in itertools.pairwise(tools):
        assert other["x"] >= one["x"] + one["width"] or other["y"] >= one["y"] + one["height"]
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    last = page.locator(".control:has([name=gamma])").last
    last.locator(".name").click()
    assert last.locator(".help").is_visible()
    last.locator("[name=gamma]").fill("-3")
    last.locator("[name=gamma]").press("Enter")
    last.locator(".error").wait_for()
    image, error = page.locator(".divider").bounding_box(), last.locator(".error").bounding_box()
    assert page.evaluate("scrollY") > 300
    assert 0 <= image["y"] < image["y"] + image["height"] < error["y"] < PHONE["height"]


def test_on_a_phone_a_scroll_changes_nothing_and_a_change_can_be_reset(preview, page):
    phone = Phone(page)
    preview(*("-s", "tone:method=gamma") * 3)
    for target in page.locator("button, select, .button, label, input:not([type=checkbox])").all():
        assert not target.is_visible() or target.bounding_box()["height"] >= 44
    assert "source's pixels (128×72)" in page.inner_text(".stage")

    control = page.locator(".control:has([name=gamma])").first
    slider, number = control.locator("[type=range]"), control.locator("[name=gamma]")
    default = number.input_value()
    phone.swipe(slider, 0.5, right=40)
    eventually(lambda: "gamma" in settings(page))
    control.locator(".reset").click()
    assert settings(page) == {"method": "gamma"} and number.input_value() == default

    position = slider.input_value()
    phone.swipe(slider, 0.9, right=3, down=-100)
    eventually(lambda: page.evaluate("scrollY"))
    assert (slider.input_value(), number.input_value()) == (position, default)
    assert settings(page) == {"method": "gamma"}

    for _ in range(3):
        page.click("#snapshot")
    page.locator("#saved a").nth(2).wait_for()
    expect(page.locator("#saved a").last).to_be_in_viewport(ratio=0.99)


def test_controls_follow_the_server_but_never_replace_what_is_being_typed(preview, page):
    server = preview("-s", "tone:method=gamma")
    enter(page, "gamma", "-3")
    page.wait_for_selector(".control .error:visible")
    page.fill("[name=gamma]", "0,125")
    page.locator("[name=region]").press_sequentially("1, 2")
    eventually(lambda: not page.locator(".control .error:visible").count())

    change = {"stage": 0, "key": "exclude", "value": "0, 0, 8, 8"}
    assert page.request.post(server.url.replace("/?", "/change?"), data=change).ok  # another tab
    eventually(lambda: page.input_value("[name=exclude]") == "[0, 0, 8, 8]")
    page.keyboard.type(", 3, 4\n")
    assert settings(page) == {
        "method": "gamma",
        "gamma": 0.125,
        "region": [[1, 2, 3, 4]],
        "exclude": [[0, 0, 8, 8]],
    }

    page.select_option("#layout", "beside")
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector(".stage")
    is_beside = "beside" in page.get_attribute("#pictures", "class")
    assert is_beside == (page.input_value("#layout") == "beside")


def test_a_server_that_hangs_is_reported_and_its_values_stay_on_show(preview, page):
    page.clock.install()
    server = preview("-s", "tone:method=gamma")
    applied = page.input_value("[name=gamma]")
    server.process.send_signal(signal.SIGSTOP)
    enter(page, "gamma", "1.7")
    wait_out_timeouts(page, page.locator(".control:has([name=gamma])"), "1.7 was not confirmed")
    assert page.input_value("[name=gamma]") == applied
    assert "not answering" in page.inner_text("#lost")
    server.process.send_signal(signal.SIGCONT)
    wait_out_timeouts(page, page.locator("#status"), "fps")
    assert not page.is_visible("#lost")


def test_three_views_and_a_paused_frame_that_follows_changes(preview, page):
    preview("-s", "tone:method=negative")
    before, after = page.locator(".divider img").all()
    page.select_option("#layout", "beside")
    assert after.bounding_box()["x"] >= before.bounding_box()["x"] + before.bounding_box()["width"]
    page.select_option("#layout", "result")
    assert after.bounding_box() == before.bounding_box() and not page.is_visible(".divider .bar")

    page.click("#pause")
    page.wait_for_selector("#pause[aria-pressed=true]:has-text('Paused')")
    eventually(lambda: result_level(page) > 150)
    page.click(".enabled")
    eventually(lambda: 70 < result_level(page) < 110)
    eventually(lambda: page.locator(".plot b").all_inner_texts() == ["off"])
    page.click(".enabled")
    eventually(lambda: result_level(page) > 150)
    enter(page, "exclude", "0, 0, 128, 36")
    eventually(lambda: 70 < result_level(page) < 110)


def test_an_idle_stage_can_be_forced_and_methods_keep_their_values(preview, page):
    preview("-s", "tone:when=needed")
    assert "Darkness" in page.inner_text(".stage b")
    page.wait_for_selector(".idle-note:has-text('finds no darkness')")
    enter(page, "brightness", "0,5")
    assert page.input_value("[name=brightness]") == "0.5"
    for method, state in ("gamma", "detached"), ("exposure", "attached"):
        page.select_option("[name=method]", method)
        page.wait_for_selector("[name=max_gain]", state=state)
    assert settings(page) == {"method": "exposure", "when": "needed", "brightness": 0.5}
    page.wait_for_selector(".idle-note")
    place = page.locator("[name=method]").bounding_box()
    page.click("text=Apply it anyway")
    page.wait_for_selector(".idle-note", state="hidden")
    assert page.locator("[name=method]").bounding_box() == place
    assert settings(page) == {"method": "exposure", "brightness": 0.5}


def test_bad_values_are_named_beside_their_control_until_they_are_fixed(preview, page):
    preview("-s", "tone:method=gamma")
    for name, text, cause in (
        ("region", "0, 0, 0, 9", "is empty"),
        ("region", "500, 0, 9, 9", "outside the frame of 128×72"),
        ("region", "1, 2, x", "not '[1, 2, x]'"),
        ("gamma", "1,000", "with a point"),
    ):
        enter(page, name, text)
        eventually(lambda: cause in page.inner_text(f".control:has([name={name}]) .error"))  # noqa: B023
    enter(page, "gamma", "1.2345678")
    eventually(lambda: not page.locator(".control .error:visible").count())
    assert page.eval_on_selector("[name=gamma]", "box => box.scrollWidth <= box.clientWidth")


def test_a_slow_change_says_so_and_a_download_waits_for_it(preview, page, tmp_path):
    preview("-s", "slow", env=plug_in(tmp_path, SLOW, "slow"))
    page.press("[aria-label='amount slider']", "ArrowLeft")
    assert 3 <= int(page.input_value("[name=amount]")) <= 6
    enter(page, "amount", "7")
    page.wait_for_selector("#busy")
    with page.expect_download() as download:
        page.click("#download")
        (tmp_path / "go").touch()
    assert "amount: 7" in Path(download.value.path()).read_text()
    page.wait_for_selector("#busy", state="hidden")


def test_snapshots_and_recordings_can_be_downloaded_and_carry_their_time(preview, page, tmp_path):
    preview("-s", "tone:method=negative")
    page.click("#snapshot")
    with Image.open(downloaded(page, "#saved a")) as image:
        assert image.getexif().get_ifd(0x8769)[0x9003].startswith(str(datetime.now().year))
    page.click("#record")
    page.wait_for_selector("#message:has-text('recording')")
    page.click("text=Stop recording")
    recording = clips.read(downloaded(page, "#saved a:nth-child(2)"))
    made = datetime.fromisoformat(recording.tags["creation_time"])
    assert recording.frames and abs((datetime.now(UTC) - made).total_seconds()) < 600


def test_a_deleted_folder_is_an_error_that_does_not_stop_the_server(preview, page, tmp_path):
    (gone := tmp_path / "gone").mkdir()
    inside = f"import os; os.chdir({str(gone)!r}); from vidfix.cli import main; main()"
    server = preview("-s", "tone:method=negative", program=(sys.executable, "-c", inside))
    gone.rmdir()
    page.click("#record")
    page.wait_for_selector("#failure:has-text('the current folder')")
    page.wait_for_selector("#record[aria-pressed=false]")
    assert server.process.poll() is None


def test_a_server_that_has_gone_or_is_another_one(preview, page):
    first = preview("-s", "tone:method=negative")
    page.click("#record")
    page.wait_for_selector("#message:has-text('recording')")
    first.process.send_signal(signal.SIGINT)
    first.process.wait()
    page.wait_for_selector("#status:has-text('not answering')")
    assert (page.inner_text("#record"), page.inner_text("#message")) == ("Record", "")
    page.click("#snapshot")
    page.wait_for_selector("#trouble:has-text('Snapshot failed')")
    preview("-c", "none", port=first.port, visit=False)
    page.wait_for_selector("#lost:has-text('started again')")


def test_a_recording_stops_at_once_though_no_frames_come(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stop, stalled = threading.Event(), threading.Event()
    offer = live.Live._offer
    monkeypatch.setattr(live.Live, "_offer", lambda *given: stalled.is_set() or offer(*given))
    with open_live(str(clips.write("in.mp4")), None, stop) as source:
        session = Session(source, FrameLoop(source, load("none")), None, stop)
        with session.running():
            session.toggle_recording()
            eventually(lambda: "recording" in session.message)
            stalled.set()
            eventually(lambda: not source.has_more())
            session.toggle_recording()
            assert clips.read(session.files[0]).frames and not list(Path().glob("*.partial.*"))
