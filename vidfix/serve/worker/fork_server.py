"""Runs the process that workers are forked from, so that they share its libraries and kernels.

It has one thread, and opens no camera, no GPU and no ONNX Runtime session, since none of these
survive a fork. Its standard input is a socket, over which it receives each new worker's socket.

The fork server in multiprocessing does not fit: it can preload only once, before the configs are
known, and its own death is taken for the death of all its children.
"""

import contextlib
import faulthandler
import gc
import importlib
import os
import signal
import socket
import traceback

from vidfix import devices, process
from vidfix.vocabulary import spelling_keys

# Every worker would otherwise load its own copy of these, at first use.
SHARED_MODULES = "cv2", "onnxruntime"


def main() -> None:
    process.configure_process()  # This must run before numpy is loaded.
    faulthandler.enable()  # A crash in a library then leaves its stack in the log.
    for number in signal.SIGINT, signal.SIGHUP:  # These are meant for the service.
        signal.signal(number, signal.SIG_IGN)
    # Ignoring SIGCHLD prevents zombies. The service notices by itself when a worker exits.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for name in SHARED_MODULES:
        importlib.import_module(name)
    with spelling_keys(), socket.socket(fileno=os.dup(0)) as requests:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        while descriptors := socket.recv_fds(requests, 1, 1)[1]:
            os.set_inheritable(descriptors[0], False)
            with socket.socket(fileno=descriptors[0]) as connection:
                _launch(connection, requests)


def _launch(connection: socket.socket, requests: socket.socket) -> None:
    """Read a worker's assignment, load its kernels, and fork it. Return only in the parent."""
    from vidfix.engine.precompile import load_kernels
    from vidfix.errors import one_line
    from vidfix.serve import messages
    from vidfix.serve.worker import flow, uplink

    def send(message: messages.Message) -> None:
        connection.sendall(messages.packed(message))

    try:
        assignment = messages.receive(connection)
        if not isinstance(assignment, messages.Assignment):
            return
        uplink.LogForwarder.install(send, assignment.log_level)
        load_kernels(stages := assignment.camera.config.stages)
        if "cuda" in (devices.possible_gpu(getattr(each, "device", "cpu")) for _, each in stages):
            with contextlib.suppress(Exception):  # The worker reports this itself.
                importlib.import_module("torch")
        process.release_memory()
        # Otherwise a worker's garbage collector would write to every shared page, and so copy it.
        gc.freeze()
        if os.fork():
            return
    except Exception as error:
        with contextlib.suppress(OSError):
            send(messages.Failed(one_line(error), may_be_from_stages=True))
        return
    try:
        requests.close()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        flow.work(connection, assignment)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
