"""What a watch keeps across restarts and power cuts."""

import os
from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, field_validator

from bmsgen.fixedpoint import images
from bmsgen.live.changes import EventReport
from bmsgen.live.feeds.feed import Bookmark
from bmsgen.outputs import replacing
from bmsgen.pack.description import Strict
from bmsgen.pack.stored import Count, read_or_refuse

FILE = "watch.json"
IMAGE = "state.bin"
LOG = "log"


class Saved(Strict):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    format: Literal[1] = 1
    rows: Count = 0
    time_ms: Count = 0  # From the first row to the last.
    clock_ms: int | None = None  # Of the last row, by the source's clock.
    bookmark: Bookmark | None = None
    events: list[EventReport] = []  # Those that are open.
    state: bytes = b""

    @field_validator("state")
    @classmethod
    def _is_whole(cls, state: bytes) -> bytes:
        """Or the watch would take it for another model's, and write over it."""
        if state and not images.is_whole(state):
            raise ValueError("its checksum is wrong")
        return state


def read_saved(folder: Path) -> Saved:
    return read_or_refuse(folder / FILE, Saved, "watch")


def write_saved(folder: Path, saved: Saved) -> None:
    """The image is also written by itself, for `health`."""
    _write_durably(folder / FILE, saved.model_dump_json(indent=2).encode() + b"\n")
    if saved.state:
        _write_durably(folder / IMAGE, saved.state)


def _write_durably(path: Path, content: bytes) -> None:
    """Without the sync, a power cut can leave the new name on an empty file."""
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
