"""Tests that `keep` deletes a camera's oldest segments, and nothing else."""

import time

import pytest

from tests.helpers import eventually
from vidfix import notation
from vidfix.notation import Keep
from vidfix.serve.worker import retention
from vidfix.serve.worker.retention import Ledger


@pytest.mark.parametrize(
    ("text", "keep"),
    [
        ("8", Keep(8)),
        ("1:30:00", Keep(5400)),
        ("7d", Keep(604_800)),
        ("1.5 h", Keep(5400)),
        ("50GB", Keep(size=50 * 10**9)),
        ("2 MiB", Keep(size=2 << 20)),
    ],
)
def test_a_time_or_a_size(text, keep):
    assert notation.keep(text) == keep


@pytest.mark.parametrize("text", ["0", "0d", "0GB", "6m", "50G", "-1", "all"])
def test_what_could_mean_something_else_is_refused(text):
    with pytest.raises(ValueError, match="like 7d"):
        notation.keep(text)


def record(ledger, path, *, is_finished=True):
    path.parent.mkdir(exist_ok=True)
    (partial := path.with_suffix(".partial.mp4")).write_bytes(bytes(100))
    ledger.note([partial], is_finished=False)
    if is_finished:
        ledger.note([partial.replace(path)], is_finished=True)


def names(folder):
    return sorted(path.name for path in folder.rglob("*.mp4"))


def test_a_size_holds_across_restarts_and_spares_what_is_not_its_own(tmp_path):
    (tmp_path / "0.mp4").write_text("the user's")
    unlimited = Ledger(tmp_path, "gate", None)
    record(Ledger(tmp_path, "yard", None), tmp_path / "1.mp4")
    for name in "monday/2.mp4", "3.mp4":
        record(unlimited, tmp_path / name)
    record(unlimited, tmp_path / "4.mp4", is_finished=False)  # A crash leaves a file like this.
    (tmp_path / "3.mp4").write_text("edited by the user")

    ledger = Ledger(tmp_path, "gate", Keep(size=250))
    for number in 5, 6, 7:
        ledger.prune()
        record(ledger, tmp_path / f"{number}.mp4", is_finished=number < 7)
    ledger.prune()
    assert names(tmp_path) == ["0.mp4", "1.mp4", "3.mp4", "6.mp4", "7.partial.mp4"]
    assert not (tmp_path / "monday").exists()


def test_age_counts_from_a_segments_end_and_the_ledger_stays_short(tmp_path, monkeypatch):
    ledger, start = Ledger(tmp_path, "gate", Keep(seconds=2.5)), time.time()
    monkeypatch.setattr(retention, "MAX_STALE_LINES", 10)
    for second in range(100):
        monkeypatch.setattr(retention.time, "time", lambda now=start + second: now)
        record(ledger, tmp_path / f"{second}.mp4")
        ledger.prune()
    assert names(tmp_path) == ["97.mp4", "98.mp4", "99.mp4"]
    assert len(next(tmp_path.glob(".vidfix-*")).read_text().splitlines()) < 20


def test_a_served_camera_keeps_its_latest_segments(serve, tmp_path):
    keys = "input: clip.mp4, config: none, output: '%03d.mp4', segment: 0.5, keep: 1, metrics: true"
    serve(f"cameras:\n  gate: {{{keys}}}\n")
    eventually((tmp_path / "006.mp4").exists)
    eventually(lambda: not list(tmp_path.glob("00[12].*")))
    assert (tmp_path / "clip.mp4").exists()
