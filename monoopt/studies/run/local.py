"""Solving in processes on this machine, with a thread to feed each."""

import threading
from collections.abc import Generator, Iterator
from queue import SimpleQueue

from monoopt.studies.run.backlog import Backlog
from monoopt.studies.run.process import Worker
from monoopt.studies.store.records import Record

# Tuning: solves that end this close together share a commit, which costs half a quick solve. A
# longer wait would delay Ctrl-C, which on Windows does not reach a waiting thread.
_GATHER_SECONDS = 0.5

_Message = Record | Exception | None


def solve_locally(
    study: bytes, backlog: Backlog, workers: int
) -> Generator[list[Record], None, None]:
    """Yield records as soon as they are done. Closing the generator ends the workers."""
    outbox: SimpleQueue[_Message] = SimpleQueue()
    ended = threading.Event()

    def feed(worker: Worker) -> None:
        try:
            while batch := backlog.take(workers):
                records = []
                for record in worker.solve(batch):
                    outbox.put(record)
                    records.append(record)
                backlog.note_pace(records)
            outbox.put(None)
        except Exception as error:
            outbox.put(error)
        finally:
            ended.set()
            worker.close()

    pool = [Worker(study) for _ in range(workers)]
    try:
        for worker in pool:
            threading.Thread(target=feed, args=(worker,), daemon=True).start()
        yield from _gather(outbox, ended, workers)
    finally:
        for worker in pool:
            worker.dismiss()


def _gather(
    outbox: SimpleQueue[_Message], ended: threading.Event, busy: int
) -> Iterator[list[Record]]:
    """Yield all waiting records as one batch, so that a slow disk never holds the workers up."""
    while busy:
        messages: list[_Message | KeyboardInterrupt] = []
        try:
            ended.wait(_GATHER_SECONDS)
            ended.clear()
        except KeyboardInterrupt as interrupt:
            messages.append(interrupt)  # What is done is stored first.
        messages += [outbox.get() for _ in range(outbox.qsize())]
        yield [message for message in messages if isinstance(message, Record)]
        for message in messages:
            if isinstance(message, BaseException):
                raise message
            busy -= message is None
