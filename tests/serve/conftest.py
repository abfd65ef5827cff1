import pytest

from tests.live.servers import camera  # noqa: F401
from tests.serve.running import RunningService


@pytest.fixture
def serve(spawn, tmp_path):
    """Return a function that starts the service on a file's text. `clip.mp4` acts as a camera."""
    started = []

    def start(text, *flags, **options):
        started.append(RunningService(spawn, tmp_path, text, flags, **options))
        return started[-1]

    yield start
    for each in started:
        each.kill()
