"""A tape as test vectors, for a runner in plain C that compares the answers by itself."""

import struct
import zlib
from collections.abc import Iterable, Iterator

from bmsgen.detectors.results import result_dtype
from bmsgen.evidence.library import Library
from bmsgen.evidence.tapes.tape import Call, Tape

MAGIC = b"BMSV"
VERSION = 1
RUNNER, VECTORS = "runner.c", "vectors.bin"


def runner_source(library: Library) -> str:
    design = library.design
    return library.fill(
        "evidence/runner.c.j2",
        magic=MAGIC,
        format_version=VERSION,
        sources=library.sources,
        result=result_dtype(design.pack, design.detailed),
    )


def digest_call(digest: int) -> Call:
    """A state is compared by its digest, so the runner needs the public interface alone."""
    return Call("state_digest", 0, b"", struct.pack("<I", digest), b"")


def runner_calls(calls: Iterable[Call]) -> Iterator[Call]:
    for call in calls:
        if call.name != "bad arguments":
            yield call
            if call.state:
                yield digest_call(zlib.crc32(call.state))


def vectors_file(tape: Tape) -> bytes:
    records = [call.request + call.answer for call in runner_calls(tape.calls)]
    header = struct.pack("<4sIII", MAGIC, VERSION, tape.table.identity, len(records))
    return header + b"".join(records)
