"""The process that workers are forked from, so that they share its libraries and kernels.

It has one thread, and opens no camera and no network's session, since none of these survive a fork.
Its standard input is a socket, over which it is handed each new worker's own.

multiprocessing's fork server can load only once, before it knows the configs, and takes its own
death for that of all its children.
"""

import contextlib
import faulthandler
import gc
import importlib
import os
import signal
import socket
import traceback

from vidfix import process
from vidfix.vocabulary import spelling_keys

# What every worker would otherwise load for itself, at first use.
SHARED_MODULES = "cv2", "onnxruntime"


def main() -> None:
    process.take_over()  # before numpy is loaded
    faulthandler.enable()  # a crash in a library leaves its stack in the log
    for number in signal.SIGINT, signal.SIGHUP:  # these are meant for the service
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # no zombies; the service sees a worker end
    for name in SHARED_MODULES:
        importlib.import_module(name)
    with spelling_keys(), socket.socket(fileno=os.dup(0)) as requests:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        while descriptors := socket.recv_fds(requests, 1, 1)[1]:
            os.set_inheritable(descriptors[0], False)
            with socket.socket(fileno=descriptors[0]) as connection:
                _launch(connection, requests)


def _launch(connection: socket.socket, requests: socket.socket) -> None:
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
        load_kernels(assignment.camera.config.stages)
        process.release_memory()
        gc.freeze()  # or a worker's collector would write to, and so copy, every shared page
        if os.fork():
            return
    except Exception as error:
        with contextlib.suppress(OSError):
            send(messages.Failed(one_line(error), is_of_cleaning=True))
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
