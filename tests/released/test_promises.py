"""Programs written against a release keep working, and what it stored still opens.

The files here were written by or for the release or format version in their names, or else by
1c86071. They are never edited.
"""

import json
import os
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.helpers import rows
from tests.released.surface import surface
from vidfix.batch.chunks.store import Store
from vidfix.config import load
from vidfix.serve import service_file

HERE = Path(__file__).parent
# These counts of frames are read as seconds, at 30 fps.
MIGRATED = {"flicker_frames": "flicker_seconds", "search_frames": "search_seconds"}


def test_every_released_name_is_still_there():
    now, released = surface(), json.loads((HERE / "surface.json").read_text())
    for key in now:
        if key.startswith("parameters "):
            _, stage, method = key.split(" ")
            for retired in set(released.get(key, ())) & MIGRATED.keys():
                settings = {retired: 30, "method": method} if method else {retired: 30}
                (entry,) = load([{stage: settings}]).entries
                assert getattr(entry.stage, MIGRATED[retired]) == 1
                now[key].append(retired)
    assert {key: set(names) - set(now.get(key, ())) for key, names in released.items()} == {
        key: set() for key in released
    }


@pytest.mark.parametrize("name", ["config.yaml", "calibration.yaml", "config-aa8d655.yaml"])
def test_a_stored_config_opens_whole(name):
    stored = yaml.safe_load((HERE / name).read_text())
    config = load(HERE / name)
    for (stage, settings), entry in zip(
        (next(iter(each.items())) for each in stored["stages"]), config.entries, strict=True
    ):
        for retired in settings.keys() & MIGRATED.keys():
            settings[MIGRATED[retired]] = settings.pop(retired) / 30
        values = entry.stage.model_dump(mode="json") | {"method": entry.method}
        assert (entry.name, {key: values[key] for key in settings}) == (stage, settings)
    assert config.output.model_dump(exclude_defaults=True) == stored.get("output", {})


@pytest.mark.parametrize(
    ("folder", "flags"), [("batch", "--fps 10"), ("batch-aa8d655", "--size 16x16 --rate 5")]
)
def test_a_stored_batch_goes_on_where_it_was(vidfix, folder, flags):
    shutil.copytree(HERE / folder, ".", dirs_exist_ok=True)
    Path("out/.vidfix").mkdir()
    with sqlite3.connect("out/.vidfix/batch.sqlite") as state:
        state.executescript(Path("state.sql").read_text())
    state.close()
    for name, time in json.loads(Path("times.json").read_text()).items():
        os.utime(name, ns=(time, time))  # git keeps none
    words = "batch", "-c", "none", *flags.split(), "in", "out"
    for _ in range(2):  # the first run migrates the record
        vidfix(*words)
        assert [row["status"] for row in rows("out/summary.csv")] == ["skipped"]
    Path("out/a.y4m").touch()
    assert "did not write it" in vidfix(*words, code=1).stderr


def test_a_stored_service_file_opens_whole(monkeypatch):
    for name in "VIDFIX_TOKEN", "GATE_PASSWORD":
        monkeypatch.setenv(name, "secret")
    service = service_file.load(HERE / "cameras-1.yaml")
    gate, yard = service.cameras.values()
    assert str(service.listen) == "0.0.0.0:8565"
    assert (service.token, service.max_viewers) == ("secret", 4)
    assert gate.input == "rtsps://viewer:secret@127.0.0.1/sub"
    assert (gate.options.audio, gate.options.side_by_side, gate.options.threads) == (False, True, 1)
    assert [name for name, _ in gate.config.stages] == ["desnow", "edges"]
    assert gate.config.stages[0][1].largest == 8
    assert [each.options.rate for each in (gate, yard)] == [None, 5]
    assert (yard.destination.segment, yard.destination.metrics) == (600, True)
    assert (yard.config.output.codec, yard.config.output.crf) == ("hevc", 25)
    mqtt = service.mqtt
    assert (mqtt.port, mqtt.password, mqtt.topic) == (8884, "${literal}", "site/vidfix")


def test_the_stored_chunks_of_a_run_open_whole(tmp_path):
    store = Store(shutil.copytree(HERE / "chunks-1", tmp_path / "chunks"))
    plan = store.plan("new", json.loads((store.folder / "plan.json").read_text())["fingerprint"])
    assert (plan.crf, [chunk.end for chunk in plan.chunks]) == (40, [1, np.inf])
    for number, chunk in enumerate(plan.chunks):
        times = [number + tenths / 10 for tenths in range(10)]
        assert [row["time"] for row in store.rows(number)] == pytest.approx(times)
        assert set(np.round(times, 3)) <= set(store.packets_of(chunk)["time"].round(3))
        assert store.record(number).frames == len(list(store.video(number))) == chunk.frames == 10
