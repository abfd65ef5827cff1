"""Checks that configs with retired parameters still open."""

import pytest

from vidfix.config import load
from vidfix.errors import UsageError


@pytest.mark.parametrize(
    ("stored", "today"),
    [
        ("contrast:flicker_frames=0", "contrast:flicker_seconds=0"),
        ("contrast:method=he,Flicker-Frames=30", "contrast:method=he,flicker_seconds=1"),
        ("deflicker:flicker_frames=15,flicker_seconds=9", "deflicker:flicker_seconds=0.5"),
        ("deflicker:flicker_frames=auto,flicker_seconds=9", "deflicker:flicker_seconds=9"),
        ("deflicker:flicker_frames=", "deflicker"),
        ("destripe:search_frames=60", "destripe:search_seconds=2"),
    ],
)
def test_a_count_of_frames_becomes_seconds(stored, today):
    assert load([stored]) == load([today])


@pytest.mark.parametrize(
    ("stage", "key", "counts"),
    [
        ("contrast", "flicker_frames", (0, 1000)),
        ("deflicker", "flicker_frames", (1, 1000)),
        ("destripe", "search_frames", (1, 10_000)),
    ],
)
def test_the_whole_released_range_opens(stage, key, counts):
    for count in counts:
        assert key not in load([{stage: {key: count}}]).as_yaml()


@pytest.mark.parametrize("value", ["many", "nan", "0", "1001", "[1]"])
def test_a_bad_count_is_refused_by_its_own_name(value):
    with pytest.raises(UsageError, match=r"deflicker\.flicker_frames must be from 1 to 1000"):
        load([f"deflicker:flicker_frames={value}"])


def test_other_stages_never_took_it():
    with pytest.raises(UsageError, match="unknown tone parameter"):
        load(["tone:flicker_frames=5"])
