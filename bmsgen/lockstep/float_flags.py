"""The float reference's alarm flags. For a long log, a second process works them out.

That halves `verify`'s time for a method whose references go row by row. The process is a plain
child on pipes, since multiprocessing would import the user's script again.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.model import Model
from bmsgen.detectors.reference import float_detector
from bmsgen.detectors.results import is_anomaly
from bmsgen.errors import BmsgenError
from bmsgen.pack.recording import Recording

FEWEST_ROWS_APART = 20_000

# Starts on a chunk, and gives the function that waits for its flags.
Start = Callable[[Recording], Callable[[], Flags]]


@contextmanager
def float_flags(model: Model, rows: int) -> Iterator[Start]:
    if rows < FEWEST_ROWS_APART or not sys.executable:
        detector = float_detector(model)
        yield lambda chunk: lambda: is_anomaly(detector.run(chunk))
        return
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
    )
    requests, replies = child.stdin, child.stdout
    assert requests and replies

    def start(chunk: Recording) -> Callable[[], Flags]:
        with suppress(OSError):  # A dead child shows when its reply is missed.
            requests.write(pickle.dumps((model, chunk)))
            requests.flush()
        return wait

    def wait() -> Flags:
        try:
            flags: Flags = pickle.load(replies)
        except (EOFError, pickle.UnpicklingError) as error:
            raise BmsgenError(
                "the process that runs the float reference has died. "
                "If it ran out of memory, close other programs and try again."
            ) from error
        return flags

    try:
        yield start
    finally:
        child.kill()
        child.communicate()


def _serve() -> None:
    detector = None
    while True:  # Until it is killed, or its pipes close.
        model, chunk = pickle.load(sys.stdin.buffer)
        detector = detector or float_detector(model)
        sys.stdout.buffer.write(pickle.dumps(is_anomaly(detector.run(chunk))))
        sys.stdout.flush()


if __name__ == "__main__":
    _serve()
