"""Reads a bank's files once, and gives an ordinary log for each string."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bmsgen.bank.model import Bank
from bmsgen.bank.wording import told_once
from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.marks import Marks, as_stored, columns_of_string, telling_marks
from bmsgen.logs.guess.strings import FoundString, SeveralStrings, Survey, how_to_state_strings
from bmsgen.logs.known import Known
from bmsgen.logs.names import Column
from bmsgen.logs.notes import Notes, Question, brief, listed
from bmsgen.logs.parts import PartReader, read_tables
from bmsgen.logs.read.origin import NoLogError
from bmsgen.logs.reading import (
    Log,
    Moments,
    as_log,
    checked_request,
    name_of,
    open_log,
    reading_errors,
)
from bmsgen.pack.description import SIGNALS, Pack
from bmsgen.pack.file import Description, load_pack
from bmsgen.pack.ranges import compact, expand
from bmsgen.pack.settings import OF_THE_FILE, TrainingLog


@dataclass(frozen=True)
class BankLog:
    strings: dict[str, Log]
    first_notes: list[str]  # Of the files, and of the bank as a whole.

    @property
    def rows(self) -> int:
        return max(log.rows for log in self.strings.values())

    @property
    def notes(self) -> list[str]:
        own = told_once({name: log.notes for name, log in self.strings.items()})
        return sorted([*self.first_notes, *own], key=lambda note: not isinstance(note, Question))


@dataclass(frozen=True)
class _Plan:
    """How one string is to be read."""

    known: Known
    pack: Pack | Description


def open_untrained(
    paths: Sequence[Path],
    pack: Path | None = None,
    *,
    group_size: int | None = None,
    dbc: Path | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Log | BankLog:
    """As `open_log` without a model. It is a bank if the columns or pack.toml say so."""
    try:
        return open_log(paths, pack, group_size=group_size, dbc=dbc, since=since, until=until)
    except SeveralStrings:
        description = load_pack(pack) if pack else Description()
    shared, moments = Known.of(description, None, dbc), checked_request(paths, None, since, until)
    with reading_errors(pack or name_of(paths)):
        strings = _stated(description) or _found(paths, shared)
        plans, marks = {}, [string.marks for string in strings]
        for index, string in enumerate(strings):
            own = description.for_string(string.tables)
            known = Known.of(own, None, dbc)
            known.training = TrainingLog(string=as_stored(marks, index))
            plans[string.name] = _Plan(known, own)
        log, columns = _read(paths, shared, plans, group_size, moments)
    summary = f"{len(plans)} parallel strings: {listed(compact(list(plans)))}."
    log.first_notes[:0] = [summary, *_probes_of_no_string(columns, log.strings)]
    log.first_notes.extend(_unused_settings(description))
    return log


def open_bank(
    bank: Bank,
    paths: Sequence[Path],
    *,
    settings: Path | None = None,
    dbc: Path | None = None,
    since: str | None = None,
    until: str | None = None,
) -> BankLog:
    """`settings` is a pack.toml that overrides how the bank's logs were read in training."""
    moments = checked_request(paths, None, since, until)
    description = load_pack(settings) if settings else Description()
    if description.log.current:
        raise BmsgenError(
            f"{settings}: names one current, and the model is that of a bank. Remove `current` "
            "from [log], or give each string's under [strings.NAME]."
        )
    plans = {
        name: _Plan(Known.of(description.for_cells(model.pack.cells), model.pack, dbc), model.pack)
        for name, model in bank.strings.items()
    }
    with reading_errors(settings or name_of(paths)):
        log, _ = _read(paths, Known.of(description, bank.first.pack, dbc), plans, None, moments)
    cells = {cell for model in bank.strings.values() for cell in model.pack.cells}
    log.first_notes.extend(_unused_settings(description))
    log.first_notes.extend(
        f"Not used: [strings.{name}] in {settings}, which names none of the model's cells."
        for name, own in description.strings.items()
        if cells.isdisjoint(own.cells.named() or ())
    )
    return log


def _unused_settings(description: Description) -> list[str]:
    return [
        f"Not used: `log.{key}` under [strings.{name}], since the files are opened once for all "
        "strings. Put it under [log]."
        for name, own in description.strings.items()
        for key in OF_THE_FILE
        if getattr(own.log, key) is not None
    ]


def _stated(description: Description) -> list[FoundString]:
    tables = description.strings
    cells = [list(map(names.parse, own.cells.named() or ())) for own in tables.values()]
    marks: list[Marks] = telling_marks(cells) if cells else []
    return list(map(FoundString, tables, marks, tables.values()))


def _found(paths: Sequence[Path], known: Known) -> list[FoundString]:
    """From the heads of all tables, since each string may have files of its own."""
    survey = Survey()
    read_tables(paths, known, Notes(), survey.add)
    strings = survey.strings()
    if strays := survey.cells_of_no_string(strings) if strings else list(survey.columns):
        example = how_to_state_strings(strays * 2, ())  # It takes the first half as one string.
        raise BmsgenError(
            f"{name_of(paths)}: holds parallel strings, but the names do not tell which current "
            f"flows through {brief([cell.name for cell in strays])}. To say which strings there "
            f"are, {example}."
        )
    return strings


def _read(
    paths: Sequence[Path],
    shared: Known,
    plans: Mapping[str, _Plan],
    group_size: int | None,
    moments: Moments,
) -> tuple[BankLog, list[Column]]:
    """Also all the columns of its tables."""
    readers = {name: PartReader(plan.known, plan.pack.device) for name, plan in plans.items()}
    notes, columns = _take_tables(paths, shared, list(readers.values()))
    late = {name: own for name, first in readers.items() if (own := first.second_reader())}
    if late:
        _take_tables(paths, shared, list(late.values()))
    readers |= late
    logs = {
        name: as_log(name_of(paths), reader, plans[name].pack, group_size, moments)
        for name, reader in readers.items()
    }
    _refuse_shared_columns(name_of(paths), readers)
    return BankLog(logs, notes), columns


def _refuse_shared_columns(log: str, readers: Mapping[str, PartReader]) -> None:
    """Two spellings of a name find the same column, so only the tables can show this."""
    owners: dict[str, str] = {}
    for name, reader in readers.items():
        for layout in (part.layout for part in reader.store.parts):
            channels = (own for signal in SIGNALS for own in layout.channels[signal].values())
            for header in (*layout.current, *(channel.header for channel in channels)):
                if (other := owners.setdefault(header, name)) != name:
                    raise BmsgenError(
                        f"{log}: {header} would be read for both the strings {other} and {name}. "
                        "Give each its own columns under [strings.NAME] in pack.toml."
                    )


def _take_tables(
    paths: Sequence[Path], shared: Known, readers: Sequence[PartReader]
) -> tuple[list[str], list[Column]]:
    notes, columns = Notes(is_training=not shared.has_model), dict[Column, None]()

    def take(head: Head) -> None:
        columns.update(dict.fromkeys(head.columns))
        shares = [columns_of_string(head.columns, reader.known) for reader in readers]
        refusals = []
        for reader, table in zip(readers, head.table.divided(shares), strict=True):
            found = dict(head.origin.found)
            table.origin = replace(head.origin, known=reader.known, notes=reader.notes, found=found)
            try:
                reader.take(Head(table))
            except NoLogError as refusal:  # It may be another string's file.
                refusals.append(refusal)
        if len(refusals) == len(readers):
            raise refusals[0]

    read_tables(paths, shared, notes, take)
    return notes.in_order(), list(columns)


def _probes_of_no_string(columns: Sequence[Column], logs: Mapping[str, Log]) -> list[str]:
    trainings = [log.pack.training_log or TrainingLog() for log in logs.values()]
    seen = {names.parse(header).key for own in trainings for header in expand(own.columns)}
    strays = [
        column.name
        for column in columns
        if column.is_temperature and column.numbers and column.key not in seen
        if not column.says(names.SUMMARY, names.NOT_ON_A_CELL, names.NOT_A_READING)
    ]
    question = (
        f"Which string has the probes {brief(strays)}? Their names do not tell, so they are not "
        "watched. To watch them, list each string's in `probes.columns` under [strings.NAME] in "
        "the pack.toml that `bmsgen init` writes."
    )
    return [Question(question)] if len(strays) > 1 else []
