"""What all feeds have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from bmsgen.live.notices import Notices
from bmsgen.logs.known import Known
from bmsgen.logs.notes import Notes
from bmsgen.logs.read.origin import Origin
from bmsgen.models.model import Model
from bmsgen.pack.description import Strict
from bmsgen.pack.file import Description, load_pack
from bmsgen.pack.stored import Count

POLL_S = 0.5


class Bookmark(Strict):
    """How far a file has been read."""

    offset: Count
    crc: int  # Of the bytes just before it, which tells whether this is still the same file.


@dataclass(frozen=True)
class FeedContext:
    """A source's name, what is known of its columns, and where notes on it go."""

    name: str
    notices: Notices
    model: Model | None
    settings: Path | None  # A pack.toml.
    known: Known

    @staticmethod
    def of(
        name: str, notices: Notices, model: Model | None, settings: Path | None, dbc: Path | None
    ) -> "FeedContext":
        description = load_pack(settings) if settings else Description()
        known = Known.of(description, model.pack if model else None, dbc)
        return FeedContext(name, notices, model, settings, known)

    def origin(self, is_guessing: bool = False) -> Origin:
        """With `is_guessing`, the channels need not have the model's names."""
        known = replace(self.known, wanted={}) if is_guessing else self.known
        return Origin(self.name, known, Notes(is_training=False))


class Feed(ABC):
    has_ended = False
    adds_columns = True  # A column that it lacks may yet come.
    bookmark: Bookmark | None = None

    @abstractmethod
    def poll(self) -> pl.DataFrame | None:
        """The rows that have come, after a wait of about POLL_S at most."""

    @abstractmethod
    def close(self) -> None: ...
