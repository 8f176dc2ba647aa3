"""Opens the files of one pack as one Log."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TypedDict

import numpy as np
from pydantic import ValidationError

from bmsgen.errors import BmsgenError
from bmsgen.logs.containers import Integers
from bmsgen.logs.decode.joining import current_mA
from bmsgen.logs.decode.log import Log as Log
from bmsgen.logs.decode.sparse import ends_of_sweeps
from bmsgen.logs.guess.current import current_signs
from bmsgen.logs.guess.description import settings_of, summary, training_log
from bmsgen.logs.guess.groups import propose_groups
from bmsgen.logs.guess.layout import lacks
from bmsgen.logs.guess.shapes import rows_in_a_sweep
from bmsgen.logs.guess.strings import SeveralStrings, point_out_currents
from bmsgen.logs.known import Known
from bmsgen.logs.notes import brief
from bmsgen.logs.parts import PartReader, read_tables
from bmsgen.logs.read.table import HEAD_ROWS
from bmsgen.logs.selection import Moment, marked_as_whole, parse_moment, select
from bmsgen.pack.description import SIGNALS, Pack
from bmsgen.pack.file import Description, explain, load_pack
from bmsgen.pack.grouping import check_group_size
from bmsgen.pack.settings import LogSettings

Moments = tuple[Moment | None, Moment | None]


class LogOptions(TypedDict, total=False):
    """What the commands that have a model pass on to `open_log`."""

    settings: Path | None
    dbc: Path | None
    since: str | None
    until: str | None


# The settings that name columns which any one file may lack, and what stands for none.
_OPTIONAL_COLUMNS = {
    "current": '""', "opposite_current": '""', "balancing": "[]", "valid_if_on": "[]",
    "valid_if_off": "[]",
}  # fmt: skip


def open_log(
    paths: Sequence[Path],
    pack: Pack | Path | None = None,
    *,
    group_size: int | None = None,
    dbc: Path | None = None,
    since: str | None = None,
    until: str | None = None,
    settings: Path | None = None,
) -> Log:
    """Read files, or folders of them, once. The Log then gives their rows in the device's units.

    `pack` is a model's own Pack, or a pack.toml whose gaps are guessed, or None to guess all.
    `settings` is a pack.toml whose [log] table overrides what a model's Pack remembers.
    """
    moments = checked_request(paths, group_size, since, until)
    model = pack if isinstance(pack, Pack) else None
    pack_path = settings if pack is None or isinstance(pack, Pack) else Path(pack)
    description = load_pack(pack_path) if pack_path else Description()
    if description.strings and not (model and model.training_log and model.training_log.string):
        raise SeveralStrings(
            f"{pack_path}: describes parallel strings, and this job or model takes one. Give a "
            "pack.toml without [strings], which names one string's cells, probes and current."
        )
    if model:
        description = description.for_cells(model.cells)

    reader = PartReader(Known.of(description, model, dbc), (model or description).device)
    with reading_errors(pack_path or name_of(paths)):
        read_tables(paths, reader.known, reader.notes, reader.take)
        if second := reader.second_reader():
            reader = second
            read_tables(paths, reader.known, reader.notes, reader.take)
        return as_log(name_of(paths), reader, model or description, group_size, moments)


def checked_request(
    paths: Sequence[Path], group_size: int | None, since: str | None, until: str | None
) -> Moments:
    check_group_size(group_size)
    moments = parse_moment("--from", since), parse_moment("--until", until)
    if not paths:
        raise BmsgenError("no log is given. Name at least one file.")
    return moments


@contextmanager
def reading_errors(culprit: Path | str) -> Iterator[None]:
    # Sentinels, damage and empty columns overflow or leave NaN, which counts as no reading.
    try:
        with np.errstate(all="ignore"):
            yield
    except ValidationError as error:
        raise BmsgenError(f"{culprit}: {explain(error)}") from None


def as_log(
    name: str,
    reader: PartReader,
    pack: Pack | Description,
    group_size: int | None,
    moments: Moments,
) -> Log:
    """Joins the tables that `reader` has taken. A description's gaps are guessed."""
    if reader.unit_error:
        raise reader.unit_error
    store, known, notes = reader.store, reader.known, reader.notes
    _check_columns(name, reader)
    layers, time_ms, start = reader.join()
    origin_ms = int(time_ms[0])
    layers, time_ms = _whole_sweeps(reader, layers, time_ms - origin_ms)
    signs = current_signs(store, layers, known, notes)
    rows = select(name, time_ms, start, *moments)
    layers, first_ms = layers[:, rows], int(time_ms[rows.start])
    current = current_mA(store, layers, signs)
    if not isinstance(pack, Pack):
        pack = _complete(name, reader, layers, pack, group_size)
        if known.given.current is None:
            point_out_currents(reader.headers, pack.cells, _first_current(reader), notes)
    start = start and start + timedelta(milliseconds=first_ms)
    log = Log(
        pack, start, origin_ms + first_ms, [], store, layers, time_ms[rows] - first_ms, current
    )
    reader.judge(log, layers)
    said = notes.in_order([] if known.has_model else summary(pack, store.parts, time_ms[rows]))
    log.notes.extend(said if log.rows == len(time_ms) else map(marked_as_whole, said))
    return log


def name_of(paths: Sequence[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def _first_current(reader: PartReader) -> LogSettings:
    """How the current was read beside the cells, or else in the first table that has one."""
    parts = [part for part in reader.store.parts if part.layout.current]
    part = max(parts, key=lambda part: bool(part.layout.channels["voltage"]), default=None)
    return settings_of([part], reader.known) if part else LogSettings()


def _check_columns(name: str, reader: PartReader) -> None:
    parts, known = reader.store.parts, reader.known
    if reader.no_cells and not reader.store.names("voltage"):
        raise reader.no_cells
    for signal in SIGNALS:
        found = set(reader.store.names(signal))
        asked = (*known.wanted.get(signal, ()), *known.extra.get(signal, ()))
        if missing := [channel for channel in asked if channel not in found]:
            raise BmsgenError(f"{name}: {lacks(missing, known.has_model)}")
    for key, none in _OPTIONAL_COLUMNS.items():
        setting = known.setting(key)
        if not setting or any(key in part.origin.found for part in parts):
            continue
        columns = repr(setting) if isinstance(setting, str) else brief(setting)
        if getattr(known.given, key) and (key == "current" or not known.has_model):
            raise BmsgenError(
                f"{name}: has no column {columns}. Correct `{key}` under [log] in pack.toml, "
                f"or set it to {none} for none."
            )
        consequence = " Current is taken as 0." * (key == "current")
        columns = columns.strip("'")
        reader.notes.warn(f"{name}: lacks {columns}, which the training log had.{consequence}")


def _whole_sweeps(
    reader: PartReader, layers: Integers, time_ms: Integers
) -> tuple[Integers, Integers]:
    """Where each row renews only some cells: each sweep's last row, with the time of its first."""
    store = reader.store
    cells = list(store.part_of(layers[0, 0]).layout.channels["voltage"])
    length = rows_in_a_sweep(store.counts["voltage"].take(layers[:, :HEAD_ROWS], cells))
    if length == 1:
        return layers, time_ms
    reader.notes.tell(f"The cells are renewed a few at a time: {length} rows make one sweep.")
    ends = ends_of_sweeps(store, layers, cells, length)
    return layers[:, ends], time_ms[ends - length + 1]


def _complete(
    name: str, reader: PartReader, layers: Integers, description: Description, size: int | None
) -> Pack:
    store, known, groups = reader.store, reader.known, []
    for signal in SIGNALS:
        stated = description.of(signal).model_copy(update={"group_size": size} if size else {})
        groups += propose_groups(name, store, layers, signal, stated, reader.device)
    return Pack(
        groups=tuple(groups),
        device=reader.device,
        bleed_mA=description.bleed_mA,
        log=settings_of(store.parts, known),
        training_log=training_log(store.parts, list(reader.headers), known),
        probe_habit=known.habit,
    )
