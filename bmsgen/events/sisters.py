"""Opens a log for a model. A type's model takes any pack of its type, under any column names."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from bmsgen.errors import BmsgenError
from bmsgen.events.likeness import unlikeness
from bmsgen.logs.guess.families import positions
from bmsgen.logs.guess.layout import LACKS_FOR_MODEL
from bmsgen.logs.notes import MoreCells, Question, brief, line
from bmsgen.logs.reading import Log, name_of, open_log
from bmsgen.models.model import Model
from bmsgen.pack.description import NOUN, SIGNALS, Pack, Signal
from bmsgen.pack.file import Description, load_pack
from bmsgen.pack.ranges import compact

_REMEDY = "Give the model of its own type, or train one with `bmsgen train --any-pack`."


def open_for(
    model: Model,
    paths: Sequence[Path],
    *,
    settings: Path | None = None,
    dbc: Path | None = None,
    since: str | None = None,
    until: str | None = None,
) -> tuple[Model, Log]:
    """The model comes back with the log's own names. `settings` is a pack.toml."""
    opened = partial(open_log, paths, dbc=dbc, since=since, until=until)
    if not model.any_pack:
        return model, opened(model.pack, settings=settings)
    stated, log = load_pack(settings) if settings else Description(), None
    name = name_of(paths)
    if stated.cells.named() in (None, model.pack.cells):
        try:
            log = opened(model.pack, settings=settings)
        except BmsgenError as error:
            if LACKS_FOR_MODEL not in str(error):
                raise
    if log is None or (not stated.cells.named() and MoreCells in map(type, log.notes)):
        guessed = opened(settings)
        pack, notes = _renamed(model.pack, guessed, stated, name)
        is_read = guessed.pack.device == pack.device
        log = replace(guessed, pack=pack) if is_read else opened(pack, settings=settings)
        log.notes.extend(notes)
        model = replace(model, pack=pack)
    check_type(model, log, name)
    return model, log


def check_type(model: Model, log: Log, name: str) -> None:
    """Refuses a log that is of another type than an `any_pack` model, or asks in its notes."""
    if unlike := unlikeness(model, log):
        if unlike.is_certain:
            raise BmsgenError(f"{name}: is of another type of pack: {unlike.words}. {_REMEDY}")
        log.notes.insert(
            0, Question(f"Is {name} of the model's type? It may not be: {unlike.words}.")
        )


def _renamed(pack: Pack, log: Log, stated: Description, name: str) -> tuple[Pack, list[str]]:
    """Channels pair off in the order of their numbers, or in that in which pack.toml lists them."""
    names, notes = dict[str, str](), []
    for signal in SIGNALS:
        ours, theirs = pack.channels_of(signal), log.pack.channels_of(signal)
        if len(theirs) < len(ours) == len(log.columns(signal)):
            theirs = log.columns(signal)  # One that is dead throughout must be reported as lost.
        if len(ours) != len(theirs):
            raise BmsgenError(f"{name}: {_other_count(signal, ours, theirs)}")
        if stated.of(signal).named() is None:
            ours, theirs = _by_number(ours), _by_number(theirs)
        names |= dict(zip(ours, theirs, strict=True))
        if ours != theirs:
            notes.append(f"{brief(theirs)} are taken as the model's {brief(ours)}, in that order.")
    groups = tuple(
        group.model_copy(update={"channels": tuple(map(names.get, group.channels))})
        for group in pack.groups
    )
    reading = {key: getattr(log.pack, key) for key in ("log", "training_log", "probe_habit")}
    return Pack(groups=groups, device=pack.device, bleed_mA=pack.bleed_mA, **reading), notes


def _other_count(signal: Signal, ours: Sequence[str], theirs: Sequence[str]) -> str:
    found = f"{len(theirs)} {NOUN[signal]} ({brief(theirs)})" if theirs else f"no {NOUN[signal]}"
    example = line("columns", compact(ours)[:3], NOUN[signal])
    return (
        f"is of another type of pack: it has {found}, and the model has {len(ours)}. {_REMEDY} "
        f"If it is of this type, name its {len(ours)} {NOUN[signal]}, as in {example}."
    )


def _by_number(channels: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for _, name in sorted(zip(positions(channels), channels, strict=True)))
