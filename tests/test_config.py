"""Checks configs as people type them: each equals the clean file, or says what is wrong."""

import json
import subprocess
import sys
from pathlib import Path

import cv2
import jsonschema
import numpy as np
import pytest

from tests.helpers import DEADLINE
from vidfix import stages
from vidfix.config import bundle, load
from vidfix.config.parameters import parameters
from vidfix.errors import UsageError
from vidfix.stage import Stage

CLEAN = """\
# rain at the gate
stages:
  - derain
  - contrast: {flicker_seconds: 12}
  - denoise:
      method: sigma
      size: 5
  - simulate: {fog: 0.001}
  - edges: {overlay: true}
metrics: [michelson, colourfulness]
output: {codec: h264, crf: 18, lossless: false}
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "my.yaml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load(path)

    return read


def test_the_clean_file(read):
    config = read(CLEAN)
    assert [entry.name for entry in config.entries] == [
        "derain",
        "contrast",
        "denoise",
        "simulate",
        "edges",
    ]
    assert (config.entries[2].method, config.entries[2].stage.size) == ("sigma", 5)
    assert (config.metrics, config.output.crf) == (("michelson", "colourfulness"), 18)
    assert read(config.as_yaml()) == config


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251", "koi8-r"],
)
def test_encodings(read, encoding):
    assert read(CLEAN.replace("rain at", "дождь у").encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", " \t\n"),
        (": ", ":\t"),
        ("  ", "\u00a0 "),
        (CLEAN, CLEAN.upper()),
        (CLEAN, f"---\nversion: 1\n{CLEAN}...\n"),
        ("flicker_seconds", "Flicker-Seconds"),
        ("colourfulness", "colorfulness"),
        ("12", '"12"'),
        ("12", "012"),
        ("12", "12.0"),
        ("0.001", "1e-3"),
        ("true", "yes"),
        ("true", "'On'"),
        ("false", "off"),
        ("- derain", "- derain:"),
        ("- derain", "- derain: {}"),
        ("{overlay: true}", "{<<: &shared {overlay: true}}"),
    ],
)
def test_spellings(read, clean, typed):
    assert read(CLEAN.replace(clean, typed)) == read(CLEAN)


@pytest.mark.parametrize(
    ("stage", "british", "american"),
    [("tone", "equalise", "equalize"), ("dehaze", "optimised", "optimized")],
)
def test_a_method_has_both_spellings(read, stage, british, american):
    assert read(f"stages: [{stage}: {{method: {british}}}]") == read(
        f"stages: [{stage}: {{method: {american}}}]"
    )


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("- derain", "- derian", ":3: unknown stage 'derian'; did you mean 'derain'"),
        ("flicker_seconds", "flicker_second", ":4: .* did you mean 'flicker_seconds'"),
        ("sigma", "sigmoid", ":6: .* did you mean 'sigma'"),
        ("size: 5", "size: 5001", ":7: denoise.size must be an odd number from .* not '5001'"),
        ("size: 5", "size: big", ":7: denoise.size must be"),
        ("size: 5", "size: 5,5", ":7: .* with a point"),
        ("0.001", "0,001", ":8: .* with a point"),
        ("0.001", ".nan", ":8: simulate.fog must be a number"),
        ("0.001", "NaN", ":8: simulate.fog must be a number"),
        ("fog: 0.001", "wind: ", ":8: .* has no value"),
        ("true", "maybe", ":9: .* true or false"),
        (
            "method: sigma",
            "method: temporal",
            ":7: 'size' does not apply .* belongs to method sigma",
        ),
        ("size: 5", "size: 5\n      Size: 7", ":8: 'Size' is given twice"),
        ("      size", "\tsize", ":7: indent with spaces"),
        (
            "      method: sigma\n      size",
            "    method: sigma\n    size",
            ":6: indent 'method' further",
        ),
        ("michelson", "michelsen", ":10: .* did you mean 'michelson'"),
        ("michelson", "psnr", ":10: .* needs a reference"),
        ("metrics", "metrix", ":10: .* did you mean 'metrics'"),
        ("12}", "12", ":5: not valid YAML"),
        ("- derain", "- !!python/object/apply:os.getcwd []", ":3: the tag .* is not allowed"),
        ("# rain at the gate", "version: 2", ":1: .* upgrade"),
        ("12}", "12, region: nowhere.png}", ":4: .* does not exist"),
        ("12}", "12, region: [1, 2, 3]}", ":4: .* rectangles"),
        (CLEAN, "# nothing\n", ":1: the config is empty"),
    ],
)
def test_mistakes_name_the_line_and_the_cause(read, clean, typed, message):
    with pytest.raises(UsageError, match=f"my.yaml{message}"):
        read(CLEAN.replace(clean, typed))


BILLION_LAUGHS = "a0: &a0 [ha, ha]\n" + "".join(
    f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(b"\0\0\0 ftypisom" + bytes(2_000_000), "not a text file", id="video"),
        pytest.param("stages: []\n" + "# padding\n" * 110_000, "1 MB at most", id="large"),
        pytest.param(BILLION_LAUGHS, "aliases are expanded", id="aliases"),
        pytest.param("stages: &a [*a]", "aliases are expanded", id="cycle"),
        pytest.param("[" * 500, "nested too deeply", id="deep"),
        pytest.param("stages:\n" + "- edges\n" * 65, ":66: .* 64 stages at most", id="long"),
        pytest.param(
            "stages: [{edges: {region: маска.png}}]".encode("cp1251"), "not UTF-8", id="code page"
        ),
    ],
)
def test_limits(read, text, message):
    with pytest.raises(UsageError, match=message):
        read(text)


def test_paths_are_relative_to_the_config(read, tmp_path):
    cv2.imwrite(str(tmp_path / "Mask-1.png"), np.zeros((4, 4), np.uint8))
    assert read("stages: [{edges: {region: Mask-1.png}}]").masks == [tmp_path / "Mask-1.png"]


def test_flags_append_override_and_win():
    config = load(
        {"stages": ["contrast"], "output": {"crf": 30, "preset": "slow"}},
        ["denoise:method=sigma,size=3,exclude=[[0,0,4,4],[8,8,2,2]]"],
        ["Denoise.size=7"],
        {"lossless": True, "codec": None},
    )
    assert config.as_mapping()["output"] == {"preset": "slow", "lossless": True}
    assert config.entries[1].settings() == {
        "method": "sigma",
        "size": 7,
        "exclude": [[0, 0, 4, 4], [8, 8, 2, 2]],
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("-s", "edges:overlay"), "--stage edges:overlay: write 'overlay' as key=value"),
        (("-s", "simulate:fog=0,5"), "with a point"),
        (("-c", "none", "--set", "edges.overlay=1"), "has no stage 'edges'"),
        (("--set", "size=3"), "STAGE.KEY=VALUE"),
        (
            ("-c", "rian.yaml"),
            "no such file, and unknown bundled config 'rian'; did you mean 'rain'",
        ),
    ],
)
def test_wrong_flags_are_refused_before_the_input_is_read(vidfix, flags, message):
    assert message in vidfix("run", *flags, "absent.mp4", "out.mp4", code=2).stderr


def test_quality_is_set_in_every_stage_that_has_levels():
    class Jpeg(Stage):
        quality: int = 90

        def process(self, window):
            return window.current

    stages = [{"derain": {"quality": "best"}}, "derain:method=median", "desnow", "dehaze", Jpeg()]
    config = load(stages, quality="Fast")
    found = [getattr(stage, "quality", None) for _, stage in config.stages]
    assert found == ["fast", None, "fast", None, 90]
    assert load(load("auto", quality="best").as_mapping()).stages[0][1].quality == "best"
    assert load("auto").stages[0][1].quality == "balanced"


def test_an_override_wins_over_the_quality_of_the_whole_chain():
    config = load(["derain", "desnow"], overrides=["desnow.quality=best"], quality="fast")
    assert [stage.quality for _, stage in config.stages] == ["fast", "best"]


def test_a_wrong_quality_is_refused_whatever_the_chain(vidfix):
    stderr = vidfix("run", "-c", "none", "--quality", "high", "in.mp4", "out.mp4", code=2).stderr
    assert "--quality: unknown quality 'high'; choose from fast, balanced, best" in stderr


def test_a_local_file_wins_over_the_bundled_config(vidfix):
    assert load("rain.yaml").as_mapping() == load("rain").as_mapping() != {"stages": []}
    Path("rain.yaml").write_text("stages: []")
    assert load("rain.yaml").entries == ()
    assert load().file == bundle.path("auto")


@pytest.mark.parametrize("name", ["none", "auto", "rain", "snow", "fog", "night", "edges", "full"])
def test_bundled_configs(vidfix, name):
    assert f"\n{name} " in "\n" + vidfix("configs").stdout
    Path("copy.yaml").write_text(vidfix("configs", name).stdout, encoding="utf-8")
    assert load("copy.yaml").entries == load(name).entries


@pytest.mark.parametrize("name", stages.names())
def test_every_parameter_has_help_and_a_range(vidfix, name):
    listing = vidfix("stages", name).stdout
    for model in stages.find(name).methods.values():
        for parameter in parameters(model):
            assert parameter.help and parameter.name in listing
            assert parameter.type in ("boolean", "choice", "area") or parameter.low < parameter.high


def test_the_schema_agrees_with_validation(vidfix):
    validator = jsonschema.Draft202012Validator(json.loads(vidfix("stages", "--json").stdout))
    for name in bundle.names():
        validator.validate(load(name).as_mapping())
    for wrong in (
        "derian",
        {"denoise": {"size": 5}},
        {"denoise": {"method": "sigma", "size": 999}},
    ):
        assert not validator.is_valid({"stages": [wrong]})


@pytest.mark.parametrize(
    "words", [["--help"], ["stages"], ["run", "-c", "full", "-s", "edges:x=1", "a", "b"]]
)
def test_help_and_config_errors_load_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "vidfix", *words]
    lines = subprocess.run(
        command, capture_output=True, timeout=DEADLINE, text=True
    ).stderr.splitlines()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "click" in imported and not imported & {"numba", "cv2", "av", "scipy"}


def test_numpy_loads_only_after_its_threads_are_limited():
    script = "import sys, vidfix.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], timeout=DEADLINE).returncode == 0
