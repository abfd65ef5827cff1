import copy
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from vidfix import Frame
from vidfix.analysis.cache import FrameCached


def frame(index):
    return Frame(*np.zeros((3, 2, 2), np.uint8), index=index)


def test_threads_that_ask_at_once_share_one_result():
    calls, together = [], threading.Barrier(4, timeout=60)

    @FrameCached
    def distance(one, other):
        calls.append(other.index)
        return other.index - one.index

    def ask(other):
        together.wait()
        return distance(replace(first), other)

    first = frame(1)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, map(frame, (3, 3, 3, 7)))) == [2, 2, 2, 6]
    assert sorted(calls) == [3, 7]
    assert sorted(copy.deepcopy(first).analysis.values()) == [2, 6]


def test_a_failure_reaches_everyone_who_asks():
    broken, given = FrameCached(lambda each: 1 / each.index), frame(0)
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            broken(given)
