"""Keeps a user's file from being lost to a mistyped or repeated output name."""

import itertools
import re
from pathlib import Path

from bmsgen.errors import BmsgenError
from bmsgen.outputs import write_file

MODEL, PACK, LOG = "a model", "a pack description", "a log"
_TOP_BYTES = 16_384
_PACK_TABLE = re.compile(rb"^\[(log|cells|probes|device|strings)[].]", re.MULTILINE)
_ROWS = re.compile(rb"(^[-\d{].*[,;\t].*\d.*\n){2}", re.MULTILINE)


def refuse_another_kind(output: Path, written: str) -> None:
    """A model, a pack description or a log is replaced only by a file of the same kind."""
    found = _kind(output)
    if found not in (None, written):
        raise BmsgenError(
            f"{output}: is {found}, and would be replaced by {written}. "
            "Give the output another name, or remove that file."
        )


def back_up(path: Path, new_text: str) -> Path | None:
    """Copy a file that is about to change to NAME.bak, or NAME.bak2 and so on if that is taken."""
    old = path.read_bytes() if path.is_file() else b""
    if old in (b"", new_text.encode()):
        return None
    names = (path.with_name(f"{path.name}.bak{n if n > 1 else ''}") for n in itertools.count(1))
    backup = next(n for n in names if not n.exists() or (n.is_file() and n.read_bytes() == old))
    write_file(backup, old)
    return backup


def _kind(path: Path) -> str | None:
    if not path.is_file():
        return None
    from bmsgen.logs.read.folders import LOG_SUFFIXES
    from bmsgen.models.model import FORMAT

    with path.open("rb") as file:
        top = file.read(_TOP_BYTES).replace(b"\0", b"")  # UTF-16 then reads as ASCII.
    if f'"{FORMAT}"'.encode() in top:
        return MODEL
    # An empty file, a cut model or a JUnit file is an earlier output, whatever its name.
    if re.fullmatch(rb"\s*(\{[^\d]*)?", top) or top.startswith((b"<?xml", b"<testsuite")):
        return None
    suffix = path.suffix.lower()
    if suffix == ".toml" or _PACK_TABLE.search(top):
        return PACK
    return LOG if suffix in LOG_SUFFIXES or _ROWS.search(top) else None
