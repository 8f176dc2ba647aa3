"""What is known before a file is read, and what reading it finds out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bmsgen.logs.names import listed
from bmsgen.pack.description import NOUN as NOUN
from bmsgen.pack.description import Signal
from bmsgen.pack.ranges import compact, toml_value
from bmsgen.pack.settings import LogSettings, ProbeHabit


@dataclass
class Context:
    """A stated setting is obeyed. A remembered one counts only where the file leaves it open."""

    stated: LogSettings = field(default_factory=LogSettings)
    remembered: LogSettings = field(default_factory=LogSettings)
    habit: ProbeHabit | None = None
    wanted: dict[Signal, tuple[str, ...]] = field(default_factory=dict)  # Absent: to be guessed.
    extra: dict[Signal, tuple[str, ...]] = field(default_factory=dict)
    leading: set[str] = field(default_factory=set)  # Extra columns that stand before the others.
    has_model: bool = False
    notes: list[str] = field(default_factory=list)
    _found: dict[str, Any] = field(default_factory=dict)

    def setting(self, key: str) -> Any:
        stated = getattr(self.stated, key)
        return getattr(self.remembered, key) if stated is None else stated

    def warn(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def tell(self, note: str) -> None:
        """Say what was guessed, unless a model has been through that already."""
        if not self.has_model:
            self.warn(note)

    def record(self, **found: object) -> None:
        """Keep what a file showed. What differs between files is not kept."""
        for key, value in found.items():
            self._found[key] = value if self._found.get(key, value) == value else None

    def settings(self) -> LogSettings:
        return LogSettings(**(self._found | self.stated.model_dump(exclude_none=True)))


def line(key: str, value: object, table: str = "log") -> str:
    """The line of pack.toml that settles a doubt, for a message."""
    return f"`{key} = {toml_value(value)}` under [{table}] in pack.toml"


def brief(names: Sequence[str]) -> str:
    return listed(compact(names))
