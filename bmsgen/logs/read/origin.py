"""The file or sheet that is being read, as every format's reader is given it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from bmsgen.errors import BmsgenError
from bmsgen.logs.known import Known
from bmsgen.logs.notes import Notes
from bmsgen.pack.ranges import compact


class NoLogError(BmsgenError):
    """This is no log at all. Beside others in a folder, archive or workbook, it is passed over."""

    def as_note(self) -> str:
        """Without the advice to bring a log, as there is one."""
        return "Passed over " + re.sub(r"(?<=\.) (Export the log|Give a log)[^.]*\.", "", str(self))


@dataclass
class Origin:
    name: str  # As the user typed it, and then the member or sheet.
    known: Known
    notes: Notes
    # Its description so far: the keys of [log] under which it is read.
    found: dict[str, Any] = field(default_factory=dict)
    replaced_header: str | None = None

    def part(self, name: str) -> "Origin":
        return replace(self, name=name, found={})

    def record(self, **found: object) -> None:
        """What differs between its columns is left open."""
        for key, value in found.items():
            self.found[key] = value if self.found.get(key, value) == value else None

    def record_flags(self, flags: Sequence[str], is_on_if_valid: bool) -> None:
        key = "valid_if_on" if is_on_if_valid else "valid_if_off"
        self.found[key] = (*self.found.get(key, ()), *compact(flags))

    def warn(self, note: str) -> None:
        self.notes.warn(f"{self.name}: {note}")

    def error(self, message: str) -> BmsgenError:
        return BmsgenError(f"{self.name}: {message}")

    @contextmanager
    def refusing(self, message: str, *errors: type[BaseException]) -> Iterator[None]:
        """Explains a library's errors. Their own words take the place of {}."""
        try:
            yield
        except errors as error:
            raise self.error(message.format(str(error).partition("\n")[0])) from error

    def no_rows(self) -> NoLogError:
        return self.no_log("has no rows of data. Export the log again.")

    def no_log(self, message: str) -> NoLogError:
        return NoLogError(f"{self.name}: {message}")
