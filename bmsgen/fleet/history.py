"""What is kept of a pack from one scan to the next."""

import base64
from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, NonNegativeInt, field_validator

from bmsgen.bank.states import string_stem
from bmsgen.outputs import write_file
from bmsgen.pack.description import Strict
from bmsgen.pack.stored import read_or_refuse
from bmsgen.service.orders import Order


class Checkpoint(Strict):
    """The detector after the last row of some scan."""

    model_config = ConfigDict(ser_json_bytes="base64")

    clock_ms: int  # Of that row, on the pack's clock.
    samples: NonNegativeInt  # All that have gone into the state.
    ongoing: dict[str, int] = {}  # When each event under way began, by its kind and channel.
    orders: tuple[Order, ...] = ()  # Given by `service` after that row, and already in the state.
    state: bytes

    @field_validator("state", mode="before")
    @classmethod
    def _decoded(cls, state: object) -> object:
        """Text that is no Base64 spoils only this checkpoint, whose state is then refused."""
        try:
            return base64.urlsafe_b64decode(state) if isinstance(state, str) else state
        except ValueError:
            return b""


class History(Strict):
    format: Literal[1, 2] = 2
    checkpoints: tuple[Checkpoint, ...] = ()  # The oldest first.
    # These two place logs without dates on the pack's clock.
    offset_ms: int = 0  # From the latest log's own clock.
    landmarks: dict[str, int] = {}  # When a run of rows ended, by its hash.


def files_of(folder: Path, string: int | None) -> tuple[Path, Path]:
    """The history and the latest state of a bank's string, or of a pack by itself."""
    if string is None:
        return folder / "history.json", folder / "state.bin"
    stem = string_stem(string)
    return folder / f"history-{stem}.json", folder / f"{stem}.bin"


def read_history(path: Path) -> History:
    """A damaged one is refused, since it cannot be rebuilt once its logs are gone."""
    return read_or_refuse(path, History, "pack")


def write_history(path: Path, history: History) -> None:
    write_file(path, history.model_dump_json(indent=2) + "\n")
