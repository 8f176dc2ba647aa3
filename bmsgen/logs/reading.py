"""Opens the files of one pack as one Log."""

import os
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.context import Context, line
from bmsgen.logs.layers import Layer, join
from bmsgen.logs.layout import find_layout, lacks, no_cells
from bmsgen.logs.log import Log as Log
from bmsgen.logs.part import Decoder, Part
from bmsgen.logs.proposal import fitting_device, propose_groups
from bmsgen.logs.selection import marked_as_whole, parse_moment, select
from bmsgen.logs.shapes import widened
from bmsgen.logs.spool import Spool
from bmsgen.logs.staggered import whole_sweeps
from bmsgen.logs.summary import describe_guesses, describe_out_of_range
from bmsgen.logs.tables.files import FileReader, in_counting_order, log_files, visible_files
from bmsgen.logs.tables.table import NoLogError, Table
from bmsgen.pack.description import SIGNALS, Device, Pack
from bmsgen.pack.file import Description, explain, load_pack
from bmsgen.pack.grouping import check_group_size
from bmsgen.pack.ranges import expand
from bmsgen.progress import progress

_COMPANIONS = (".toml", ".dbc", ".json", ".html", ".md")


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
    check_group_size(group_size)
    moments = parse_moment("--from", since), parse_moment("--until", until)
    if not paths:
        raise BmsgenError("no log is given. Name at least one file.")
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    pack_path = settings if pack is None or isinstance(pack, Pack) else Path(pack)
    description = load_pack(pack_path) if pack_path else Description()
    context = _context(description, pack if isinstance(pack, Pack) else None, dbc)
    try:
        reader = _PartReader(context, pack.device if isinstance(pack, Pack) else None, description)
        parts = reader.read(in_counting_order([Path(path) for path in paths]))
        _check_channels(name, parts, reader.headers, context)
        layers, time_ms, start = join(parts, context)
        time_ms = whole_sweeps(layers, time_ms, context)
        rows = select(name, time_ms, start, *moments)
        for layer in layers:
            layer.rows = layer.rows[rows]
        current_mA = _current_mA(layers, context)
        if not isinstance(pack, Pack):
            pack = _complete(name, layers, description, group_size, reader.device, context)
            context.notes[:0] = describe_guesses(pack, parts, time_ms[rows])
    except ValidationError as error:
        raise BmsgenError(f"{pack_path or name}: {explain(error)}") from None
    _check_balancing(layers, context)
    context.notes += describe_out_of_range(pack, parts, layers)
    if rows.stop - rows.start < len(time_ms):
        context.notes[:] = map(marked_as_whole, context.notes)
    first_ms = int(time_ms[rows.start])
    start = start and start + timedelta(milliseconds=first_ms)
    return Log(pack, start, context.notes, layers, time_ms[rows] - first_ms, current_mA)


def _context(description: Description, model: Pack | None, dbc: Path | None) -> Context:
    stated = description.log
    if dbc:
        stated = stated.model_copy(update={"dbc": os.path.abspath(dbc)})
    if model:
        wanted = dict(zip(SIGNALS, (model.cells, model.probes), strict=True))
        return Context(stated, model.log, model.probe_habit, wanted, has_model=True)
    return Context(
        stated,
        wanted={s: named for s in SIGNALS if (named := description.of(s).named()) is not None},
        extra={signal: expand(description.of(signal).extra) for signal in SIGNALS},
    )


class _PartReader:
    def __init__(self, context: Context, device: Device | None, description: Description) -> None:
        self._context, self._spool = context, Spool()
        self.device, self._is_device_settled = device or description.device, device is not None
        self._spellings: dict[object, str] = {}
        self.headers: list[str] = []

    def read(self, paths: Sequence[Path]) -> list[Part]:
        files = [_files(path, self._context) for path in paths]
        size = sum(file.stat().st_size for found in files for file in found)
        with progress("Reading", size) as advance:
            return [part for found in files for part in self._parts(found, advance)]

    def _parts(self, files: Sequence[Path], advance: Callable[[int], None]) -> Iterator[Part]:
        """What one argument holds. Beside a log, other files and sheets are passed over."""
        refusals, has_log = [], False
        for file in files:
            try:
                for open_table in FileReader(file, self._context, advance).tables():
                    try:
                        yield self._decode(open_table())
                        has_log = True
                    except NoLogError as refusal:
                        refusals.append(refusal)
            except NoLogError as refusal:
                refusals.append(refusal)
            except OSError as error:
                raise BmsgenError(f"{file}: cannot read it ({error.strerror or error}).") from error
        if not has_log:
            raise max(refusals, key=lambda refusal: len(str(refusal)))
        for passed_over in refusals:
            self._context.warn(passed_over.as_note())

    def _decode(self, table: Table) -> Part:
        table = widened(table, self._context)
        layout = find_layout(table, self._context)
        self.headers = self.headers or list(table.schema)
        if layout.typical_V and not self._is_device_settled:
            self.device = fitting_device(self.device, layout.typical_V, self._context)
            self._is_device_settled = True
        low, high = self.device.valid_cell_V
        if layout.typical_V and not low / 2 <= layout.typical_V <= high * 1.5:
            raise BmsgenError(
                f"{table.name}: its cells read about {layout.typical_V:.3g} V, but {low:g} to "
                f"{high:g} V is valid for this pack. Give a log of the same pack, or the right "
                f"unit, as in {line('cell_unit', 'mV')}."
            )
        part = Decoder(table, layout, self.device, self._spool, self._context).decode()
        for signal in SIGNALS:
            if signal not in self._context.wanted:  # Files may spell one channel differently.
                part.channels[signal] = [
                    self._spellings.setdefault((signal, names.parse(name).key), name)
                    for name in part.channels[signal]
                ]
        return part


def _files(path: Path, context: Context) -> list[Path]:
    if path.is_dir():
        if found := log_files(path):
            others = set(visible_files(path)).difference(found)
            if passed := sorted(p.name for p in others if p.suffix not in _COMPANIONS):
                context.warn(
                    f"{path}: passed over {names.listed(passed)}. To read such a file, name it."
                )
            return found
        raise BmsgenError(f"{path}: this folder holds no logs. Name the files.")
    if not path.is_file():
        problem = (
            "is not a regular file. Save it to one"
            if path.exists()
            else "no such file. Check the path"
        )
        raise BmsgenError(f"{path}: {problem}.")
    return [path]


def _check_channels(name: str, parts: Sequence[Part], headers: list[str], context: Context) -> None:
    if not any(part.channels["voltage"] for part in parts):
        raise no_cells(name, headers, context)
    for signal in SIGNALS:
        found = {channel for part in parts for channel in part.channels[signal]}
        asked = (*context.wanted.get(signal, ()), *context.extra.get(signal, ()))
        if missing := [channel for channel in asked if channel not in found]:
            raise BmsgenError(lacks(name, missing, context))
    if (current := context.setting("current")) and all(part.amperes is None for part in parts):
        if context.stated.current:
            raise BmsgenError(
                f"{name}: has no column {current!r}. Correct `current` under [log] in pack.toml, "
                'or set it to "" for none.'
            )
        context.warn(f"{name}: lacks {current}, which the training log had. Current is taken as 0.")


def _check_balancing(layers: Sequence[Layer], context: Context) -> None:
    """A column that is always on would excuse every cell for ever."""
    rows = layers[0].rows[:: len(layers[0].rows) // 50 + 1]
    flags = (part.is_balancing(own_rows) for part, _, own_rows in layers[0].pieces(rows))
    if all(found is not None and found.mean() > 0.9 for found in flags):
        context.warn(
            "Nearly every cell counts as balancing in nearly every row, which hides small voltage "
            f"faults. If they are not, add {line('balancing', [])}."
        )


def _current_mA(layers: Sequence[Layer], context: Context) -> NDArray[np.int32]:
    """Positive on discharge. A file that does not show its sign takes that of the others."""
    parts = [part for layer in layers for part in layer.parts if part.amperes is not None]
    shown = [part.current_positive for part in parts if part.current_positive]
    for sign in shown:
        context.record(current_positive=sign)
    usual = next(iter(shown), None) or context.remembered.current_positive or "discharge"
    current_mA = np.zeros(len(layers[0].rows), np.int32)
    for layer in layers[::-1]:
        for part, places, own_rows in layer.pieces(layer.rows):
            if part.amperes is not None:
                sign = context.stated.current_positive or part.current_positive or usual
                milli = np.nan_to_num(part.amperes[own_rows]) * (
                    -1000 if sign == "charge" else 1000
                )
                current_mA[places] = np.rint(milli)
    return current_mA


def _complete(
    name: str, layers: Sequence[Layer], description: Description, group_size: int | None,
    device: Device, context: Context,
) -> Pack:  # fmt: skip
    groups = [
        group
        for signal in SIGNALS
        for group in propose_groups(
            name, layers, signal, description.of(signal), group_size, device, context
        )
    ]
    return Pack(
        groups=tuple(groups),
        device=device,
        bleed_mA=description.bleed_mA,
        log=context.settings(),
        probe_habit=context.habit,
    )
