"""Tasks on a Dask cluster, whose scheduler reruns what a dead worker held."""

import logging
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.version import __version__

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 120
_SECONDS_BETWEEN_CHECKS = 2


def run_on_cluster(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    crashed: Callable[[Any], Any],
    scheduler: str,
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's index and result as it finishes."""
    distributed = import_extra("distributed", "cluster")
    # The client logs a traceback for each failure that it also raises.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
    try:
        # A client that fails on a malformed address hangs the interpreter's exit.
        distributed.comm.get_address_host_port(scheduler)
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError) as error:
        raise BmsgenError(
            f"{scheduler}: cannot reach a Dask scheduler there ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
    with client:
        try:
            # `partial` keeps Dask from looking for its own keys inside a task.
            calls = [partial(_call, __version__, function, task) for task in tasks]
            pending = {client.submit(call, pure=False): i for i, call in enumerate(calls)}
            while pending:
                for future in _next_finished(distributed, client, list(pending)):
                    index = pending.pop(future)
                    try:
                        result = future.result()
                    except distributed.KilledWorker:
                        result = crashed(tasks[index])
                    yield index, result
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise BmsgenError(
                f"{scheduler}: lost the Dask scheduler. Start it again, and rerun this command."
            ) from error


def _next_finished(distributed: Any, client: Any, futures: list[Any]) -> list[Any]:
    staffed_s = time.monotonic()
    while time.monotonic() - staffed_s < _SECONDS_WITHOUT_WORKERS:
        try:
            waited = distributed.wait(futures, _SECONDS_BETWEEN_CHECKS, "FIRST_COMPLETED")
        except TimeoutError:
            if client.status != "running" or client.nthreads():
                staffed_s = time.monotonic()
        else:
            return list(waited.done)
    raise BmsgenError(
        f"the Dask cluster has had no worker for {_SECONDS_WITHOUT_WORKERS} s. "
        "Start some with `dask worker`, and rerun this command."
    )


def _call(version: str, function: Callable[[Any], Any], task: Any) -> Any:
    if version != __version__:
        raise BmsgenError(
            f"a Dask worker has bmsgen {__version__}, and this is {version}. "
            "Install the same version everywhere."
        )
    return function(task)
