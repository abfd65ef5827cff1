"""Tests the status page in a real browser."""

from tests import clips
from tests.helpers import eventually, free_port

NAME = "<b>gate/#1"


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
