import contextlib
import importlib.util
import logging
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from tests.helpers import Process, free_port, require
from vidfix.cli import main
from vidfix.process import STOP_SIGNALS

# Kernels run with bounds checks in tests. They are cached apart, to keep the usual cache clean.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / "build" / "checked-kernels")

# Started by nohup or with &, pytest ignores some signals, and so would each process that a test
# sends them to. A handler that does nothing is not inherited.
for number in STOP_SIGNALS:
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def vidfix(tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)
    # pytest-xdist cannot send a captured log that names a file which is not UTF-8.
    monkeypatch.setattr(logging.getLogger("vidfix"), "propagate", False)
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}

    def invoke(*words, code=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == code, result.output
        assert "unexpected" not in result.stderr
        return result

    yield invoke
    logging.getLogger("vidfix").handlers.clear()
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture(scope="session")
def torch():
    require("the train extra", importlib.util.find_spec("torch"))
    module = importlib.import_module("torch")
    module.set_num_threads(1)
    return module


@pytest.fixture
def spawn(tmp_path):
    """Start processes in the test's folder, and kill any that are left afterwards."""
    started = []

    def start(*words, program=(sys.executable, "-m", "vidfix"), **options):
        options = {"stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL, **options}
        command = [*program, *map(str, words)]
        started.append(Process(command, cwd=tmp_path, start_new_session=True, **options))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def cluster(spawn):
    """Return a function that starts Dask with two workers on loopback, and gives its address."""
    from distributed import Client

    def start(env):
        address = f"tcp://127.0.0.1:{(port := free_port())}"
        dask = {"program": (sys.executable, "-m", "dask"), "env": env, "stderr": subprocess.DEVNULL}
        private = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        start.scheduler = spawn("scheduler", "--port", port, *private, **dask)
        for _ in range(2):
            spawn("worker", address, "--nthreads", 1, "--no-nanny", *private, **dask)
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        return address

    return start


@pytest.fixture
def page():
    """Open a page in headless Chromium. A script error fails the test."""
    from playwright.sync_api import sync_playwright

    browser = require("Chromium", shutil.which("chromium") or shutil.which("chromium-browser"))
    errors = []
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser)
        tab = chromium.new_page(viewport={"width": 1400, "height": 900})
        tab.on("pageerror", lambda error: errors.append(error))
        yield tab
        chromium.close()
    assert not errors
