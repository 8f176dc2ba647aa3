"""ASAM MDF files: decoded channels, or raw CAN frames with a DBC."""

import gc
import logging
import shutil
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.logs.read.can.bus import read_bus
from bmsgen.logs.read.mdf_groups import decoded_groups, raw_frames, raw_groups
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.traffic import Batch, Traffic

_FINISHED = b"MDF     "
MDF_MAGICS = _FINISHED, b"UnFinMF "
_IDENTIFICATION_BYTES = 64


def read_mdf(origin: Origin, path: Path, dbc: Path | None) -> Iterator[Callable[[], Traffic]]:
    """Yields once. The file stays open until the next is asked for."""
    asammdf = import_extra("asammdf", "mdf")
    with ExitStack() as stack, _explaining_damage(origin):
        logger = logging.getLogger("asammdf")  # It prints tracebacks of its own.
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        # Given a name and not a file, asammdf reads a large file's channels whole.
        mdf = asammdf.MDF(_finishable(path, stack), process_bus_logging=False)
        stack.callback(mdf.close)
        if mdf.version < "4":
            raise origin.error(f"is MDF {mdf.version}. Convert it to MDF 4, as asammdf can.")
        traffic = _traffic(origin, mdf, dbc)
        yield lambda: traffic


def _traffic(origin: Origin, mdf: Any, dbc: Path | None) -> Traffic:
    start = mdf.header.start_time.replace(tzinfo=None)
    start = start if start.year > 1980 else None
    raw = raw_groups(mdf)
    decoded = None if raw and dbc else decoded_groups(origin, mdf, start)
    kinds = [s.kind for carrier in decoded.carriers for s in carrier.signals] if decoded else []
    if not decoded or (raw and kinds.count("voltage") < 2):
        return read_bus(origin, raw_frames(mdf, raw, start), dbc)

    def batches() -> Iterator[Batch]:
        with _explaining_damage(origin):
            for batch in decoded.batches():
                yield replace(batch, values=_explaining_damage(origin)(batch.values))

    return replace(decoded, batches=batches)


@contextmanager
def _explaining_damage(origin: Origin) -> Iterator[None]:
    try:
        yield
    except (BmsgenError, MemoryError):
        raise
    except Exception as error:  # A damaged file raises all kinds within asammdf.
        _discard_quietly(error)
        raise origin.error(
            f"is a cut or damaged MDF file ({str(error)[:200]}). "
            "Copy it again, or repair it with the logger's own tool."
        ) from error


def _discard_quietly(error: BaseException | None) -> None:
    """The half-built reader that a traceback holds would print one more as it is destroyed."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda unraisable: None
    try:
        while error:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        gc.collect()
    finally:
        sys.unraisablehook = hook


def _finishable(path: Path, stack: ExitStack) -> IO[bytes]:
    """The file itself, or a copy where asammdf has to write to finish it."""
    file = stack.enter_context(path.open("rb"))
    identification = file.read(_IDENTIFICATION_BYTES)
    if identification.startswith(_FINISHED) and not any(identification[-4:]):
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.write(identification)
    shutil.copyfileobj(file, copy)
    return copy
