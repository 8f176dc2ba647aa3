"""What every command gets: its inputs protected, and failures turned into exit statuses."""

import codecs
import functools
import io
import os
import signal
import sys
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bmsgen.cli.options import printable
from bmsgen.errors import BmsgenError
from bmsgen.outputs import check_report_name

_OUTPUT_PARAMETERS = ("output", "report", "junit")
_FAILED = 2
_INTERRUPTED = 130
_READER_LEFT = 141
_PLAIN_SPELLING = {"°": "deg", "µ": "u", "Ω": "ohm", "−": "-", "–": "-", "×": "x", "θ": "theta"}


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        # Inside Typer, which would give some failures the status 1 that means a finding.
        with exit_statuses():
            _protect_inputs(arguments)
            command(**arguments)

    return run


@contextmanager
def exit_statuses() -> Iterator[None]:
    try:
        try:
            yield
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except KeyboardInterrupt:
        _leave(_INTERRUPTED, "interrupted")
    except BrokenPipeError:
        _leave(_READER_LEFT, "")
    except (BmsgenError, EOFError) as error:
        _leave(_FAILED, f"error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _leave(_FAILED, f"error: {place}{error.strerror or error}")
    except MemoryError:
        _leave(_FAILED, "error: out of memory. Use fewer workers, or less of the log (--until).")


def prepare_process() -> None:
    codecs.register_error("bmsgen-plain", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bmsgen-plain")
    # Exiting by an exception lets drafts be removed and child processes be stopped.
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, frame: sys.exit(128 + number))


def _leave(status: int, message: str) -> None:
    if message:
        with suppress(OSError):
            print(printable(message), file=sys.stderr, flush=True)
    # Python flushes again at exit, and would replace the status if that failed.
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    """Stand-ins for what the terminal's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _PLAIN_SPELLING.get(letter) or unaccented or ascii(letter)[1:-1], error.start + 1


def _protect_inputs(arguments: Mapping[str, Any]) -> None:
    paths = [
        (name, path)
        for name, value in arguments.items()
        for path in (value if isinstance(value, list | tuple) else [value])
        if isinstance(path, Path)
    ]
    for name, output in paths:
        if name not in _OUTPUT_PARAMETERS:
            continue
        if any(other != name and _is_same(path, output) for other, path in paths):
            raise BmsgenError(
                f"{output}: this command already uses that path, and would write over it. "
                f"Give --{name} another name."
            )
        if name == "report":
            check_report_name(output)


def _is_same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)
