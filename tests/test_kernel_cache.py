"""Checks that a fault in the cache of compiled kernels costs only a compilation."""

import errno
import importlib
import os
import subprocess
import sys

import numba
import pytest
from numba.core import caching

from vidfix import kernel

SOURCE = """
from vidfix.kernel import kernel
from own import constants
from own.constants import OFFSET, doubled

@kernel
def compute(x):
    return doubled(x) * constants.GAIN + OFFSET
"""
CONSTANTS = """
from vidfix.kernel import kernel
GAIN, OFFSET = 10, 1

@kernel
def doubled(x):
    return 2 * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return a function that calls a kernel as a new process would, and says if it compiled."""
    (tmp_path / "own").mkdir()
    (tmp_path / "own/compute.py").write_text(SOURCE)
    (tmp_path / "own/constants.py").write_text(CONSTANTS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call():
        importlib.reload(importlib.import_module("vidfix.kernel_cache"))  # It forgets the sources.
        compiled = []
        with kernel.watching(compiled.append):
            result = importlib.import_module("own.compute").compute(3)
        for name in ("own", "own.compute", "own.constants"):
            del sys.modules[name]
        return result, bool(compiled)

    assert call() == (61, True) and call() == (61, False)
    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "harm",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 3] + bytes(64) + data[len(data) // 3 + 64 :],
    ],
    ids=["empty", "cut", "hole"],
)
def test_a_damaged_file_costs_one_compilation(run, tmp_path, suffix, harm):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(harm(file.read_bytes()))
    assert run() == (61, True) and run() == (61, False)


@pytest.mark.parametrize(
    ("old", "new", "result"), [("10, 1", "20, 1", 121), ("10, 1", "10, 2", 62), ("2 *", "3 *", 91)]
)
def test_an_upgrade_of_another_file_is_noticed(run, tmp_path, old, new, result):
    (tmp_path / "own/constants.py").write_text(CONSTANTS.replace(old, new))
    assert run() == (result, True) and run() == (result, False)


def test_a_disk_that_fills_after_the_index_leaves_no_stale_code(run, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "own/constants.py").write_text(CONSTANTS.replace("10, 1", "10, 2"))
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert run() == (62, True) and run() == (62, True)


def test_a_cached_kernel_runs_without_the_compilers_imports(tmp_path, monkeypatch):
    program = """
import sys, numpy
from vidfix.analysis.components import Components
print(len(Components(numpy.eye(3, dtype="u1"))), "numba.np.arraymath" in sys.modules)
"""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    said = [subprocess.check_output([sys.executable, "-c", program], text=True) for _ in range(2)]
    assert said == ["1 True\n", "1 False\n"]


@pytest.mark.parametrize(
    "removal",
    [
        "del caching.FunctionCache",
        "del caching.IndexDataCacheFile",
        "sys.modules['numba.core.runtime'] = types.SimpleNamespace()",
        "caching.Cache.save_overload = lambda self: None",
    ],
)
def test_a_numba_without_the_private_api_costs_only_the_cache(run, tmp_path, removal):
    program = f"""
import sys, types, numba
from numba.core import caching
numba.njit(lambda: 0)()  # numba loads what it needs itself.
{removal}
from own.compute import compute
print(compute(3))
"""
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "other")}
    command = sys.executable, "-c", program
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.stdout == "61\n"
    assert result.stderr.count("is not supported") == 1
