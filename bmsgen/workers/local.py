"""Worker processes with one task each at a time.

The standard pools cannot say which task killed a worker, nor stop a running task on Ctrl-C.
"""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

_TRIES = 2
_MOST_ON_WINDOWS = 60  # It cannot wait on more pipes at once.
_SECONDS_TO_CLEAN_UP = 3.0
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_on_processes(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    crashed: Callable[[Any], Any],
    count: int,
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's index and result as it finishes."""
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    waiting = deque(range(len(tasks)))
    deaths: Counter[int] = Counter()
    workers: list[_Worker] = []
    try:
        while waiting or any(worker.task is not None for worker in workers):
            while waiting and len(workers) < min(count, len(tasks)):
                workers.append(_Worker())
            for worker in workers:
                if waiting and worker.task is None:
                    index = waiting.popleft()
                    worker.give(index, function, tasks[index])
            ready = wait([worker.pipe for worker in workers if worker.task is not None])
            for worker in [worker for worker in workers if worker.pipe in ready]:
                assert worker.task is not None
                index, worker.task = worker.task, None
                try:
                    error, result = worker.pipe.recv()
                except (EOFError, OSError):
                    worker.stop()
                    workers.remove(worker)
                    deaths[index] += 1
                    if deaths[index] < _TRIES:
                        waiting.append(index)
                        continue
                    error, result = None, crashed(tasks[index])
                if error is not None:
                    raise error
                yield index, result
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        # A forked child would inherit locks that Polars' threads hold.
        context = multiprocessing.get_context("spawn")
        self.task: int | None = None
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        with _settings_to_inherit():
            self._process.start()
        far_end.close()

    def give(self, index: int, function: Callable[[Any], Any], task: Any) -> None:
        self.task = index
        with suppress(ConnectionError):  # A dead worker is noticed when its answer is read.
            self.pipe.send((function, task))

    def stop(self) -> None:
        self.pipe.close()
        if self.task is not None:
            self._process.terminate()
        self._process.join(_SECONDS_TO_CLEAN_UP)
        self._process.kill()
        self._process.join()


@contextmanager
def _settings_to_inherit() -> Iterator[None]:
    """One thread a worker, and deaf to Ctrl-C from its first instruction: the parent stops it."""
    unset = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGINT, handler)
        for name in unset:
            del os.environ[name]


def _serve(pipe: Connection) -> None:
    # Unwinding removes the drafts of a task that is cut short.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    with suppress(EOFError, ConnectionError):
        while True:
            function, task = pipe.recv()
            try:
                answer = (None, function(task))
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                answer = (error, None)  # type: ignore[assignment]
            pipe.send(answer)
