"""Tests what the service file may contain, and how errors in it are reported."""

import re
from fractions import Fraction
from pathlib import Path
from urllib.parse import unquote

import pytest

from vidfix.errors import UsageError
from vidfix.notation import Size
from vidfix.serve import service_file

GATE = "cameras:\n  gate:\n    input: rtsp://admin:hunter2@127.0.0.1/sub\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "hunter2")

    def read(text, **options):
        path = tmp_path / "cameras.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return service_file.load(path, **options)

    return read


def stages(camera):
    return [entry.name for entry in camera.config.entries]


def test_a_camera_takes_the_defaults_that_it_does_not_set(load):
    settings = load(
        "defaults: {config: snow, size: 720p, rate: 5, crf: 30}\n"
        f"{GATE}  yard:\n    input: rtsp://127.0.0.1/b\n    rate:\n    size: 640x360\n"
        "    config:\n      - tone: {method: negative}\n    stage: edges\n"
    )
    gate, yard = settings.cameras.values()
    assert (str(settings.listen), settings.token, settings.mqtt) == ("127.0.0.1:8555", None, None)
    assert (gate.options.size, gate.options.rate) == (Size(None, 720), 5)
    assert (yard.options.size, yard.options.rate) == (Size(640, 360), None)
    assert (stages(gate), stages(yard)) == (["desnow"], ["tone", "edges"])
    assert (yard.config.output.crf, gate.destination) == (30, None)


def test_with_nothing_set_a_camera_keeps_its_size_and_rate_and_gets_auto(load):
    gate = load(GATE).cameras["gate"]
    assert (gate.options.size, gate.options.rate) == (None, None)
    assert stages(gate) == ["desnow", "dehaze", "tone", "denoise"]


def test_a_camera_has_a_quality_of_its_own_or_the_default(load):
    yard = "  yard: {input: 'rtsp://127.0.0.1/b', quality: best}\n"
    cameras = load(f"defaults: {{quality: fast}}\n{GATE}{yard}").cameras
    assert [each.config.stages[0][1].quality for each in cameras.values()] == ["fast", "best"]
    with pytest.raises(UsageError, match=r"cameras.yaml:1: unknown quality 'fats'"):
        load(f"defaults: {{quality: fats}}\n{GATE}")


def test_names_keep_their_spelling(load):
    names = ["Front-Door", "center gray", "007", "no", "../<b>/é", "${HOME}"]
    text = "cameras:\n" + "".join(f"  {name}: {{input: a.mp4}}\n" for name in names)
    assert list(load(text).cameras) == names


@pytest.mark.parametrize("password", ["a: b #c", "x,y}", "'\"", "${PASSWORD}", " 007 ", "null"])
def test_a_variable_is_never_read_as_yaml(load, monkeypatch, password):
    monkeypatch.setenv("PASSWORD", password)
    settings = load(
        "token: $${PASSWORD}  # ${UNSET}\ncameras: {gate: {input: rtsp://a:${PASSWORD}@h/}}\n"
        "mqtt: {host: broker, username: a, password: ${PASSWORD}}"
    )
    assert unquote(settings.cameras["gate"].input) == f"rtsp://a:{password}@h/"
    assert (settings.token, settings.mqtt.password) == ("${PASSWORD}", password)


def test_only_needs_nothing_of_the_other_cameras(load):
    text = GATE + "  yard: {input: 'rtsp://a:${UNSET}@h/'}\n"
    assert list(load(text, only=["gate"]).cameras) == ["gate"]
    with pytest.raises(UsageError, match="unknown camera 'gat'; did you mean 'gate'"):
        load(text, only=["gat"])


def test_files_are_found_beside_the_file(load, tmp_path):
    (tmp_path / "own.yaml").write_text("stages: [edges]")
    text = "cameras: {a: {input: in.mp4, config: own.yaml, output: a/%H.mp4, segment: '10:00'}}"
    camera = load(text).cameras["a"]
    assert (Path(camera.input), stages(camera)) == (tmp_path / "in.mp4", ["edges"])
    assert camera.destination.target.path == tmp_path / "a/%H.mp4"
    assert (camera.destination.segment, camera.destination.metrics) == (Fraction(600), False)


def test_a_default_segment_is_for_the_cameras_that_record(load):
    text = "defaults: {segment: 60, metrics: yes}\n" + GATE + "    output: rtsp://127.0.0.1/b\n"
    destination = load(text).cameras["gate"].destination
    assert (destination.segment, destination.metrics) == (None, False)


def test_only_a_real_change_makes_a_camera_differ(load, tmp_path):
    (tmp_path / "mask.png").write_text("one")
    text = GATE + "    config: [{tone: {region: mask.png}}]\n"
    before = load(text).cameras
    assert load(f"# moved\r\n{text}".encode("utf-16")).cameras == before
    assert load(text + "    rate: 5\n").cameras != before
    (tmp_path / "mask.png").write_text("another")
    assert load(text).cameras != before


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "'cameras:' must name"),
        ("version: 2\nfuture: 1\n" + GATE, 1, "reads version 1"),
        ("camera:\n  gate:\n", 1, "did you mean 'cameras'"),
        ("listen: 0.0.0.0:8555\n" + GATE, 1, "add a 'token:'"),
        ("listen: '[::]:8555'\ntoken:\n" + GATE, 1, "add a 'token:'"),
        ("listen: everywhere\n" + GATE, 1, "listen takes [HOST:]PORT"),
        ("token: ${UNSET}\n" + GATE, 1, "UNSET is not set"),
        ("token: ${A:-hunter2}\n" + GATE, 1, "a variable is written"),
        ("token: *hunter2\n" + GATE, 1, "not valid YAML"),
        ("token: !hunter2\n" + GATE, 1, "unquoted !"),
        ("token: [hunter2]\n" + GATE, 1, "takes one value"),
        ("max_viewers: 0\n" + GATE, 1, "from 1 to"),
        ("defaults: {input: a.mp4}\n" + GATE, 1, "unknown key 'input'"),
        ("defaults:\n  size: big\n" + GATE, 2, ": size must be like"),
        (GATE + "    rate: fast\n", 4, ": rate must be like"),
        (GATE + "    rat: 5\n", 4, "did you mean 'rate'"),
        (GATE + "    transport: pigeon\n", 4, "tcp or udp"),
        (GATE + "    no_audio: perhaps\n", 4, "true or false"),
        (GATE + "    ca_file: own.pem\n", 4, "there is no file"),
        (GATE + "    crf: 99\n", 4, "from 0 to 63"),
        (GATE + "    crf: 60\n", 4, "51 at most"),
        (GATE + "    config: snwo\n", 4, "did you mean 'snow'"),
        (GATE + "    config:\n      - tone\n      - edges: {sigm: 1}\n", 6, "parameter 'sigm'"),
        (GATE + "    config: snow\n    set: tone.gamma=2\n", 5, "has no stage 'tone'"),
        (GATE + "    segment: 60\n", 4, "segment needs an output"),
        (GATE + "    output: '-'\n", 4, "cannot be a pipe"),
        (GATE + "    output: a.png\n", 4, "end the output with"),
        (GATE + "    output: ftp://a:hunter2@h/b\n", 4, "is published to one of"),
        (GATE + "    output: a.mp4\n    segment: 60\n", 4, "put %03d in the name"),
        (
            GATE + "    output: a.mp4\n  b: {input: x.mp4, output: a.mp4}\n",
            5,
            "gate has this output",
        ),
        (GATE + "  gate: {input: a.mp4}\n", 4, "given twice"),
        (GATE + "  yard: {rate: 5}\n", 4, "needs an input"),
        (GATE + "  yard: rtsp://a:hunter2@h/\n", 4, "as 'input: ADDRESS'"),
        (GATE + "  yard: {input: rtsp://a:x,hunter2@h/}\n", 4, "put quotes around"),
        (GATE + "  yard: {input: 'rtsp:/a:${PASSWORD}@h/'}\n", 4, "with both slashes"),
        (GATE + "  yard: input: rtsp://a:hunter2@h/\n", 4, "not valid YAML"),
        (GATE + "    size: rtsp://a:${PASSWORD}@h/\n", 4, "size must be like"),
        (GATE + '  "a\\nb": {input: a.mp4}\n', 4, "visible characters"),
        (GATE.encode() + b"token: hunter2\xe9\n", 4, "not UTF-8"),
        (GATE + "mqtt:\n  host: broker:1883\n", 5, "with no port"),
        (GATE + "mqtt:\n  host: broker\n  password: hunter2\n", 6, "needs a username"),
        (GATE + "mqtt:\n  host: broker\n  topic: a/#\n", 6, "a topic has only"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_error_gives_its_line_and_no_password(load, text, line, words):
    with pytest.raises(
        UsageError, match=rf"cameras\.yaml:{line}(?=:).*{re.escape(words)}"
    ) as raised:
        load(text)
    assert "hunter2" not in str(raised.value)
    assert str(raised.value).count("cameras.yaml") == 1 + ("twice" in words)


def test_a_check_starts_nothing(vidfix):
    Path("cameras.yaml").write_text(GATE)
    assert "is in order: gate" in vidfix("serve", "--check", "cameras.yaml").stderr
    Path("cameras.yaml").write_text(GATE + "    rate: 0\n")
    assert "cameras.yaml:4: rate" in vidfix("serve", "--check", "cameras.yaml", code=2).stderr


def test_a_password_from_the_environment_is_taken_as_it_is(load, monkeypatch):
    monkeypatch.setenv("PASSWORD", "12/Sun%21x@")
    monkeypatch.setenv("REST", "cam/a%20b")
    text = "cameras: {gate: {input: 'rtsp://me:${PASSWORD}@${REST}'}}"
    assert load(text).cameras["gate"].input == "rtsp://me:12%2FSun%2521x%40@cam/a%20b"


@pytest.mark.parametrize(
    ("key", "verifies"),
    [("rate: 5", True), ("verify_tls: no", False), ("no_verify_tls: yes", False)],
)
def test_certificates_are_checked_unless_a_key_says_otherwise(load, key, verifies):
    assert load(f"{GATE}    {key}\n").cameras["gate"].options.verify_tls == verifies


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("keep: 7d", "needs an output"),
        ("keep: 7d, output: a.mp4", "add segment"),
        ("keep: 7, output: '%03d.mp4', segment: 600", "write days as 7d"),
    ],
)
def test_a_keep_that_makes_no_sense_is_refused(load, keys, cause):
    with pytest.raises(UsageError, match=cause):
        load(f"cameras: {{gate: {{input: a.mp4, {keys}}}}}")
