"""A local worker process: pickled tasks come in on standard input, and records go out."""

import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import Any, BinaryIO

from monoopt.errors import MonooptError
from monoopt.studies.study import Solver


def main() -> None:
    # Ctrl-C is the parent's business. A search that saw it would return a half-done result.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = _private_streams()
    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        solver = Solver(inbox.get())
        _send(replies, None)
        while True:
            for task in inbox.get():
                _send(replies, solver.solve(task))
    except MonooptError as error:
        _send(replies, error)


def _private_streams() -> tuple[BinaryIO, BinaryIO]:
    """Take over both pipes, so that a plugin that prints or reads cannot garble a message."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def _listen(requests: BinaryIO, inbox: SimpleQueue[Any]) -> None:
    """End the process with its parent, even in the middle of a solve."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)


def _send(replies: BinaryIO, message: object) -> None:
    try:
        replies.write(pickle.dumps(message))
        replies.flush()
    except BrokenPipeError:
        os._exit(0)


if __name__ == "__main__":
    main()
