"""A model with its log, as a list of strings that are ready to run. A pack by itself is one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

from bmsgen.bank.model import Bank
from bmsgen.bank.reading import open_bank
from bmsgen.bank.states import read_states
from bmsgen.events.detect import DeviceForm, device_form
from bmsgen.events.sisters import check_type, open_for
from bmsgen.logs.reading import Log, LogOptions, name_of, open_log
from bmsgen.models.model import Model
from bmsgen.pack.recording import DerivedSource, Recording, Source


@dataclass(frozen=True)
class String:
    name: str | None  # None for a pack by itself.
    model: Model
    log: Log
    state: bytes | None = None  # The saved state that it goes on from.

    def device(self) -> DeviceForm:
        """As it is before the first row."""
        device = device_form(self.model)
        if self.state is not None:
            device.restore_state(self.state)
        return device

    def rows(self, source: Source | None = None) -> Source:
        """The log, or what was made of it, as the device is to get it."""
        source = source or self.log
        return source if self.state is None else _Following(source, self.model.period_s)


@dataclass(frozen=True)
class _Following(DerivedSource):
    """A state has no clock, so the first row is taken to follow it after one period."""

    source: Source
    period_s: float

    def chunks(self, rows: int | None = None) -> Iterator[Recording]:
        chunks = self.source.chunks(rows)
        first = next(chunks)
        elapsed_ms = first.elapsed_ms.copy()
        elapsed_ms[0] = round(1000 * self.period_s)
        yield replace(first, elapsed_ms=elapsed_ms)
        yield from chunks


def open_strings(
    model: Model | Bank,
    paths: Sequence[Path],
    *,
    state: Path | None = None,
    takes_any_pack: bool = True,
    **options: Unpack[LogOptions],
) -> tuple[list[String], list[str]]:
    """Also the notes on the log. With `takes_any_pack`, a type's model takes the log of
    any pack of its type, and refuses that of another type."""
    states = read_states(state, model) if state else None  # Before the log, which can take long.
    if isinstance(model, Bank):
        logs = open_bank(model, paths, **options)
        strings = [String(name, model.strings[name], log) for name, log in logs.strings.items()]
        if takes_any_pack and model.any_pack:
            for string in strings:
                check_type(string.model, string.log, f"{string.name} in {name_of(paths)}")
        notes = logs.notes
    else:
        if takes_any_pack:
            model, log = open_for(model, paths, **options)
        else:
            log = open_log(paths, model.pack, **options)
        strings, notes = [String(None, model, log)], log.notes
    if states:
        strings = [
            replace(own, model=replace(own.model, without=saved.build.without), state=saved.image)
            for own, saved in zip(strings, states, strict=True)
        ]
    return strings, notes
