from tests.live.servers import camera  # noqa: F401
