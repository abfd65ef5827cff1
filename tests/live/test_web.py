"""Tests the preview page in a real browser and with plain HTTP requests."""

import http.client
import json
import signal
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from tests import clips
from tests.helpers import eventually, read_until
from vidfix.config import load
from vidfix.config.parameters import parameters

NAME = "<b>gate<!--.mp4"


@pytest.fixture
def server(spawn, tmp_path):
    clips.write(tmp_path / NAME, 25)
    process = spawn(
        "preview",
        "-s",
        "denoise:method=sigma",
        "-s",
        "edges",
        "--web",
        0,
        "--record",
        "out.mkv",
        NAME,
    )
    url = read_until(process, "open ").split()[-1]
    parts = urlsplit(url)

    def request(path, body=None, query=parts.query, **headers):
        connection = http.client.HTTPConnection(parts.netloc, timeout=120)
        connection.request(
            "GET" if body is None else "POST", f"{path}?{query}", body and json.dumps(body), headers
        )
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace")

    return SimpleNamespace(process=process, url=url, parts=parts, request=request)


def test_tuning_in_a_browser(server, page, tmp_path):
    page.goto(server.url)
    eventually(
        lambda: page.eval_on_selector_all(
            ".divider img", "all => all.every(i => i.naturalWidth == 64)"
        )
    )
    assert page.inner_text("h1") == NAME
    page.wait_for_selector(".plot:has-text('edge_share') .mean[d]", state="attached")
    denoise, edges = page.locator(".stage").nth(0), page.locator(".stage").nth(1)
    for parameter in parameters(type(load(["edges"]).entries[0].stage)):
        assert edges.locator(f"[name={parameter.name}]").count() == 1

    box = page.locator(".divider").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    page.mouse.up()
    assert float(page.input_value(".divider input")) == pytest.approx(25, abs=2)

    denoise.locator("[name=size]").fill("999")
    denoise.locator("[name=size]").press("Enter")
    page.wait_for_selector(".control:has([name=size]) .error:has-text('denoise.size must be')")
    denoise.locator("[name=method]").select_option("median")
    page.wait_for_selector(".plot:has-text('noise_sigma')", state="detached")
    edges.locator("[name=overlay]").check()
    eventually(lambda: "overlay: true" in server.request("/config.yaml")[1])
    with page.expect_download() as download:
        page.click("text=Download this config")
    first, second = load(download.value.path()).entries
    assert (first.method, second.stage.overlay) == ("median", True)

    page.click("#snapshot")
    eventually(lambda: list(tmp_path.glob("vidfix-*.png")))


def test_guards(server, tmp_path):
    assert server.parts.hostname == "127.0.0.1" and server.request("/")[0] == 200
    for path in ("/", "/state", "/pictures", "/config.yaml"):
        assert (
            server.request(path, query="token=guess")[0] == server.request(path, query="")[0] == 403
        )
    assert server.request("/state", Host=f"elsewhere.example:{server.parts.port}")[0] == 403
    assert (
        server.request("/change", {"action": "pause"}, Origin="http://elsewhere.example")[0] == 403
    )
    before = server.request("/config.yaml")
    for change in (
        {"stage": 1, "key": "region", "value": str(tmp_path / NAME)},
        {"stage": 1, "key": "Region", "value": NAME},
        {"stage": 1, "key": "source", "value": NAME},
        {"stage": 1, "key": "overlay", "value": {"a": 1}},
        {"stage": -1, "action": "switch"},
        ["record"],
    ):
        assert server.request("/change", change)[0] == 400
    assert server.request("/config.yaml") == before
    assert (
        server.request("/change", {"stage": 1, "key": "exclude", "value": "0, 0, 8, 8"})[0] == 200
    )


def test_a_viewer_that_never_reads_holds_up_nothing(server, tmp_path):
    def latest():
        return (json.loads(server.request("/state")[1])["times"] or [0])[-1]

    with socket.create_connection(("127.0.0.1", server.parts.port)) as stalled:
        stalled.sendall(
            f"GET /pictures?{server.parts.query} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode() * 200
        )
        start = latest()
        eventually(lambda: latest() > start + 1.5)
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait() == 0
    assert clips.read(tmp_path / "out.mkv").times[-1] > 1.3


def test_a_port_that_is_taken(vidfix):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in vidfix("preview", "--web", taken.getsockname()[1], code=1).stderr
