import pytest

from tests.live.servers import camera  # noqa: F401
from tests.serve.running import Running


@pytest.fixture
def serve(spawn, tmp_path):
    """Starts the service on a file's text. `clip.mp4` is there to stand in for a camera."""
    started = []

    def start(text, *flags, **options):
        started.append(Running(spawn, tmp_path, text, flags, **options))
        return started[-1]

    yield start
    for each in started:
        each.kill()
