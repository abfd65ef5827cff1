"""Tests the status page in a real browser."""

from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import cv2
import pytest
from playwright.sync_api import expect

from tests import clips
from tests.browsing import Phone, wait_out_timeouts
from tests.helpers import eventually, free_port
from vidfix import pages
from vidfix.serve.messages import StageStatus
from vidfix.serve.service import web
from vidfix.serve.service.camera import Status

NAME = "<b>gate/#1"
LIVE = Status(
    state="streaming",
    problem=None,
    width=64,
    height=36,
    fps=5,
    load=0.01,
    delay=0.1,
    stepped_down=False,
    overloaded=False,
    cleaning_problem=None,
    conditions={},
    viewers=0,
    frames=1,
    dropped=0,
    restarts=0,
    output=None,
    output_problem=None,
    stages=[],
    down_since=None,
)


@pytest.fixture
def mocked(page):
    """Open the page on a mock of the service, whose routes in `hung` never answer."""
    mock = SimpleNamespace(cameras={}, refusal=None, hung=set())
    html = pages.render(Path(web.__file__).with_name("page.html"), {}, "card.js")

    def answer(route):
        path, _, query = route.request.url.rpartition("/")[2].partition("?")
        if path in mock.hung:
            return
        if path == "state":
            cameras = [asdict(each) | {"name": name} for name, each in mock.cameras.items()]
            route.fulfill(json={"cameras": cameras, "refusal": mock.refusal, "has_token": False})
        elif path == "pictures":
            status = mock.cameras[query.removeprefix("camera=")]
            image = clips.image(0, (status.width or 64, status.height or 36))
            jpeg = cv2.imencode(".jpg", image)[1].tobytes()
            route.fulfill(body=jpeg + jpeg, headers={"Split": str(len(jpeg))})
        else:
            route.fulfill(body=html, content_type="text/html")

    page.clock.install()
    page.route("**", answer)
    page.goto("http://vidfix.test/")
    return mock


def test_the_page_on_a_phone(serve, page, tmp_path):
    clips.write(tmp_path / "night.mp4", 25, draw=lambda *where: clips.image(*where) // 6)
    off = f"rtsp://admin:hunter2@127.0.0.1:{free_port()}/{'long' * 30}"
    text = (
        f"token: sesame\ncameras:\n  '{NAME}': {{input: night.mp4, config: [tone]}}\n"
        f"  yard: {{input: '{off}', config: none}}\n"
    )
    service = serve(text)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"http://{service.address}/?token=sesame")
    gate, yard = page.locator(".camera").nth(0), page.locator(".camera").nth(1)
    eventually(lambda: "Treating darkness." in gate.inner_text())
    eventually(lambda: "Connection refused" in yard.inner_text())
    assert (gate.locator("h2").inner_text(), gate.locator(".state").inner_text()) == (NAME, "Live")
    assert "No video yet" in yard.inner_text() and "hunter2" not in page.content()
    assert page.inner_text("#summary") == "1 of 2 live"
    assert page.inner_text("#troubled") == "yard: offline" and "No video since" in yard.inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    levels = """images => images.map((image) => {
      const context = new OffscreenCanvas(1, 1).getContext("2d");
      if (image.complete) context.drawImage(image, -32, -5);
      return context.getImageData(0, 0, 1, 1).data[1];
    })"""
    eventually(lambda: 0 < 2 * (seen := gate.locator("img").evaluate_all(levels))[0] < seen[1])
    with page.expect_response("**.jpg?token=sesame") as answer:
        gate.get_by_text("Snapshot", exact=True).click()
    assert answer.value.ok
    page.go_back()

    service.reload(text + "    rate: 5\n")
    eventually(lambda: "cameras.yaml:6" in page.inner_text("#refusal"))
    service.stop()
    eventually(lambda: page.inner_text("#summary") == "vidfix is not answering")


def test_the_token_is_asked_for_and_shown_nowhere_but_can_be_copied(serve, page):
    token = "open+se/same%"
    stages = "[dehaze: {when: needed}, tone: {method: negative}]"
    service = serve(f"token: {token}\ncameras: {{gate: {{input: clip.mp4, config: {stages}}}}}")
    Phone(page)
    assert page.goto(f"http://{service.address}/").status == 401
    page.wait_for_selector("#token")
    assert not page.inner_text("#wrong")
    for guess, outcome in ("guess", "#wrong:has-text('is wrong')"), (token, ".camera"):
        page.fill("#token", guess)
        page.press("#token", "Enter")
        page.wait_for_selector(outcome)
    page.reload()
    page.wait_for_selector(".doing:has-text('Applying tone.')")
    assert page.url == f"http://{service.address}/" and "same" not in page.inner_text("body")
    assert page.inner_text(".address span") == f"http://me:TOKEN@{service.address}/cameras/gate.ts"

    page.click("text=Copy stream address")
    page.context.grant_permissions(["clipboard-read"])
    login = f"http://me:open%2Bse%2Fsame%25@{service.address}/"
    assert page.evaluate("navigator.clipboard.readText()") == f"{login}cameras/gate.ts"
    page.goto("about:blank")
    page.goto(login)
    page.wait_for_selector(".camera")

    assert b"is wrong" in service.open("/metrics?token=guess").read()
    service.token = token
    status = service.until("gate", state="streaming")
    assert status["stages"][1] == {"name": "tone", "condition": None, "strength": 1}
    assert status["down_since"] is None and "same" not in service.log


def test_the_words_come_from_what_the_stages_do(mocked, page):
    def doing(*stages, **fields):
        return replace(LIVE, stages=[StageStatus(*each) for each in stages], **fields)

    cases = {
        "Treating fog.": doing(("dehaze", "fog", 1), conditions={"haze": False}),
        "Treating fog (lightly). Applying edges.": doing(
            ("dehaze", "fog", 0.1), ("edges", None, 1)
        ),
        "Nothing to treat. Watching for fog.": doing(
            ("dehaze", "fog", 0), conditions={"haze": True}
        ),
        "Starting to clean.": doing(("dehaze", "fog", None)),
        "The video is left as it is.": doing(),
        "Applying edges. Cleaning is failing: x": doing(("edges", None, 1), cleaning_problem="x"),
    }
    mocked.cameras = {f"c{number}": status for number, status in enumerate(cases.values())}
    page.wait_for_selector(".camera")
    assert page.locator(".doing").all_inner_texts() == list(cases)


def test_trouble_stays_in_sight_and_a_portrait_camera_keeps_to_its_row(mocked, page):
    since = int(datetime(2020, 2, 3, 12).timestamp())
    mocked.refusal = "line 3"
    mocked.cameras = {
        "wide": LIVE,
        "tall": replace(LIVE, width=36, height=64),
        "busy": replace(LIVE, overloaded=True),
        "yard": replace(LIVE, state="connecting", problem="refused", down_since=since),
    }
    eventually(lambda: page.locator(".divider:visible").count() == 4)
    wide, tall = (page.locator(".view").nth(number).bounding_box() for number in range(2))
    assert tall["height"] == pytest.approx(wide["height"], abs=1)
    assert "load 1 % without cleaning" in page.inner_text("[aria-label=busy]").replace("\xa0", " ")

    Phone(page)
    assert page.locator("#troubled button").all_inner_texts()[0] == "yard: offline"
    expect(page.locator("#refusal")).to_be_in_viewport(ratio=1)
    page.click("text=yard: offline")
    yard = page.locator("[aria-label=yard]")
    for element in yard.locator("h2"), page.locator("#summary"), page.locator("#refusal"):
        expect(element).to_be_in_viewport()
    assert "No video since Feb 3, 2020" in yard.inner_text()

    mocked.cameras["yard"] = replace(mocked.cameras["yard"], width=None, height=None)
    yard.get_by_text("No video yet").wait_for()
    assert not yard.locator(".divider").is_visible()


def test_a_service_that_hangs_is_not_called_live(mocked, page):
    mocked.cameras = {"gate": LIVE}
    page.wait_for_selector(".divider")
    mocked.hung = {"pictures"}
    wait_out_timeouts(page, page.locator(".camera"), "The image is out of date")
    mocked.hung = {"pictures", "state"}
    page.wait_for_event("request", lambda request: request.url.endswith("state"))
    wait_out_timeouts(page, page.locator(".alerts"), "vidfix is not answering")
    assert page.inner_text(".state") == "Unknown"
    mocked.hung = set()
    wait_out_timeouts(page, page.locator(".state"), "Live")
