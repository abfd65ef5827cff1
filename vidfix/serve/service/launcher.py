"""Starts workers through the fork server, and restarts the fork server whenever it has exited."""

import socket
import subprocess
import sys


class Launcher:
    def __init__(self) -> None:
        self._server: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def launch(self) -> socket.socket:
        """Request a worker and return its socket, which closes if the worker fails to start."""
        ours, theirs = socket.socketpair()
        with theirs:
            try:
                socket.send_fds(self._requests(), [b"+"], [theirs.fileno()])
            except OSError:
                ours.close()
                self.close()
                raise
        return ours

    def close(self) -> None:
        """Kill the fork server. Workers that have already started keep running."""
        if self._server:
            process, requests = self._server
            self._server = None
            requests.close()
            process.kill()  # It may be compiling, but what it has finished is in the cache.
            process.wait()

    def _requests(self) -> socket.socket:
        """Return the fork server's socket, and start the server first if it is not running."""
        if self._server and self._server[0].poll() is None:
            return self._server[1]
        self.close()
        requests, theirs = socket.socketpair()
        requests.setblocking(False)
        with theirs:
            command = sys.executable, "-P", "-m", "vidfix.serve.worker.fork_server"
            # It runs in its own session, so that Ctrl-C reaches only the service.
            process = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
        self._server = process, requests
        return requests
