"""Has workers started by the fork server, which is itself started again whenever it has gone."""

import socket
import subprocess
import sys


class Launcher:
    def __init__(self) -> None:
        self._server: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def launch(self) -> socket.socket:
        """The socket of a worker to come. It ends, as ever, if that fails."""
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
        """Workers that have been started run on."""
        if self._server:
            (process, requests), self._server = self._server, None
            requests.close()
            process.kill()  # it may be compiling, and what it has finished is in the cache
            process.wait()

    def _requests(self) -> socket.socket:
        if self._server and self._server[0].poll() is None:
            return self._server[1]
        self.close()
        requests, theirs = socket.socketpair()
        requests.setblocking(False)
        with theirs:
            command = sys.executable, "-P", "-m", "vidfix.serve.worker.fork_server"
            # In a session of its own, so that Ctrl-C reaches the service alone.
            process = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
        self._server = process, requests
        return requests
