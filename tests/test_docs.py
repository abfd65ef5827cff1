"""The manual says what the product does today."""

import re
import shlex
from pathlib import Path

import click
import pytest

from docs.tools import reference
from tests import clips
from vidfix import stages
from vidfix.cli import main
from vidfix.config import load
from vidfix.quality import catalogue, fusion
from vidfix.serve import service_file
from vidfix.serve.service.camera import Status
from vidfix.serve.settings import CameraOptions, MqttSettings, ServiceOptions

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_stage_reference_is_current():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run `make docs`"


def test_the_gallery_has_every_method():
    for name in stages.names():
        for method in filter(None, stages.find(name).methods):
            assert (ROOT / f"docs/gallery/{name}-{method}.jpg").exists(), "run `make gallery`"


def test_every_score_is_defined():
    text = (ROOT / "docs/scores.md").read_text("utf-8")
    assert not [
        name
        for name in (*catalogue.SCORES, *catalogue.DETECTION, *fusion.NAMES)
        if f"`{name}`" not in text
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_configs_and_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
    for text in blocks(page, "yaml"):
        Path("example.yaml").write_text(text, encoding="utf-8")
        assert load("example.yaml").entries
    for line in re.findall(
        r"^vidfix ([a-z].*?)(?: [|>] .*)?$", "".join(blocks(page, "sh")), re.MULTILINE
    ):
        name, *words = shlex.split(line, comments=True)
        flags = main.commands[name].make_context(name, words, click.Context(main)).params
        if flags.get("stage") and not flags["config"]:
            assert load(None, flags["stage"], flags["set"]).entries


def test_the_examples_of_a_service_are_in_order(tmp_path, monkeypatch):
    for name in "VIDFIX_TOKEN", "GATE_PASSWORD", "MQTT_PASSWORD":
        monkeypatch.setenv(name, "example")
    examples = [text for page in PAGES for text in blocks(page, "yml") if " input: " in text]
    assert examples
    for text in *examples, (ROOT / "deploy/cameras.yaml").read_text():
        (tmp_path / "cameras.yaml").write_text(text, encoding="utf-8")
        assert service_file.load(tmp_path / "cameras.yaml").cameras


def test_every_key_of_the_service_is_defined():
    text = (ROOT / "docs/serve.md").read_text("utf-8")
    models = ServiceOptions, MqttSettings, CameraOptions
    keys = [*service_file.SECTIONS, *Status.__annotations__]
    keys += [key for model in models for key in model.accepted_keys("serve")]
    assert not [key for key in keys if f"`{key}`" not in text]


def test_the_samples_stay_small():
    assert sum(path.stat().st_size for path in (ROOT / "sample_videos").glob("*.mp4")) <= 4_000_000


@pytest.mark.parametrize(
    "example", blocks(ROOT / "docs/python.md", "python"), ids=["files", "arrays", "stage"]
)
def test_the_python_examples_run(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    clips.write("in.mp4")
    exec(example, {"__name__": "example"})
    assert capsys.readouterr().out
