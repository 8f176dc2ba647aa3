"""Takes each table of a log through the three steps: read, guess, decode."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.containers import Integers
from bmsgen.logs.decode.assembly import assemble
from bmsgen.logs.decode.channels import Decoder
from bmsgen.logs.decode.flags import add_words
from bmsgen.logs.decode.joining import join
from bmsgen.logs.decode.layout import Layout
from bmsgen.logs.decode.log import Log
from bmsgen.logs.decode.store import Store
from bmsgen.logs.guess import physics
from bmsgen.logs.guess.current import amperes
from bmsgen.logs.guess.dates import settle_date_orders
from bmsgen.logs.guess.description import note_changes
from bmsgen.logs.guess.families import find_channels
from bmsgen.logs.guess.flags import are_masks
from bmsgen.logs.guess.groups import fitting_device
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.headless import advice_on_a_header
from bmsgen.logs.guess.layout import find_layout, is_wide, no_cells
from bmsgen.logs.guess.probe_units import ProbeUnitError, extremes_of
from bmsgen.logs.guess.shapes import filled, spread
from bmsgen.logs.guess.signals import find_roles
from bmsgen.logs.guess.strings import Survey, several_strings
from bmsgen.logs.guess.time_columns import first_epoch_ms, in_milliseconds
from bmsgen.logs.guess.timing import find_timing
from bmsgen.logs.guess.verdict import check_cells, judge
from bmsgen.logs.known import Known
from bmsgen.logs.notes import Notes
from bmsgen.logs.read.files import FileReader
from bmsgen.logs.read.folders import files_at, in_counting_order
from bmsgen.logs.read.header import NoHeaderError
from bmsgen.logs.read.origin import NoLogError, Origin
from bmsgen.logs.read.table import Table
from bmsgen.logs.read.traffic import Traffic
from bmsgen.pack.description import SIGNALS, Device
from bmsgen.progress import progress


def as_table(content: Table | Traffic) -> Table:
    """A bus's signals become a row for each sweep."""
    if isinstance(content, Table):
        return content
    roles = find_roles(content)
    timing = find_timing(content, list(dict.fromkeys(cell.carrier for cell in roles.cells)))
    return Table.of(content.origin, assemble(content, roles, timing))


def read_tables(
    paths: Sequence[Path], known: Known, notes: Notes, take: Callable[[Head], object]
) -> None:
    """Gives `take` each table of these files and folders, with a column for each channel."""
    files = [files_at(path, notes) for path in in_counting_order([*map(Path, paths)])]
    size = sum(file.stat().st_size for found in files for file in found)
    with progress("Reading", size) as advance:
        for found in files:
            origins = {file: Origin(str(file), known, notes) for file in found}
            for passed_over in _read_files(origins, take, advance):
                notes.warn(passed_over.as_note())


def _read_files(
    files: dict[Path, Origin], take: Callable[[Head], object], advance: Callable[[int], None]
) -> list[NoLogError]:
    """What one argument holds. Beside a log, other files and sheets are passed over."""
    refusals, has_log = [], False
    for file, origin in files.items():
        try:
            for opener in FileReader(file, origin, advance).tables():
                try:
                    take(spread(as_table(opener())))
                    has_log = True
                except NoHeaderError as error:
                    refusals.append(advice_on_a_header(Head(error.first_rows)))
                except NoLogError as error:
                    refusals.append(error)
        except NoLogError as error:
            refusals.append(error)
        except OSError as error:
            raise origin.error(f"cannot read it ({error.strerror or error}).") from error
    if not has_log:
        raise max(refusals, key=lambda refusal: len(str(refusal)))
    return refusals


class PartReader:
    """Decodes the tables of one string."""

    def __init__(self, known: Known, device: Device, extremes: physics.Extremes = ()) -> None:
        self._at_start = known, device
        self.known = replace(known)  # Reading adds to it.
        self.device, self._is_device_settled = device, known.has_model
        self.store, self.notes = Store(), Notes(is_training=not known.has_model)
        self.headers: dict[str, None] = {}
        self.no_cells: NoLogError | None = None  # What to say if no table has any.
        # Those of a table without probes, which may show the unit of another table's probes.
        self._extremes = extremes
        self._missed_extremes = False
        self.unit_error: ProbeUnitError | None = None
        self._spellings: dict[object, str] = {}
        self._survey = Survey() if known.may_be_a_bank else None

    def second_reader(self) -> "PartReader | None":
        """A fresh one, if columns of the probes' extremes came too late to show their unit."""
        is_open = self.unit_error or not (self.known.has_model or self.known.given.probe_unit)
        if is_open and self._missed_extremes and self._extremes:
            return PartReader(*self._at_start, self._extremes)
        return None

    def take(self, head: Head) -> None:
        if self._survey and self._survey.add(head) and (strings := self._survey.strings()):
            raise several_strings(head.origin.name, strings)
        head = filled(head)
        cells, probes = (find_channels(head, signal) for signal in SIGNALS)
        if not probes:
            self._extremes = self._extremes or extremes_of(head)
        elif not self._extremes and not extremes_of(head):
            self._missed_extremes = True
        if not cells:
            self.no_cells = self.no_cells or no_cells(head)
        try:
            self.decode(head, find_layout(head, self._extremes, self._spellings))
        except ProbeUnitError as error:
            self.unit_error = self.unit_error or error
        except BmsgenError as error:
            # What else is amiss in a table without channels matters less than that it has none.
            if cells or probes or not (isinstance(error, NoLogError) or is_wide(head)):
                raise
            raise no_cells(head) from error

    def decode(self, head: Head, layout: Layout) -> None:
        if layout.typical_V:
            if not self._is_device_settled:
                self.device = fitting_device(self.device, layout.typical_V, self.notes)
                self._is_device_settled = True
            check_cells(head.origin, layout.typical_V, self.device)
        part = Decoder(head.table, layout, self.device, self.store).decode()
        # What only a whole column shows.
        part.stamps = in_milliseconds(head, layout.time, part.stamps)
        part.first_epoch_ms = first_epoch_ms(head, layout.time) if part.stamps.dates else None
        if part.current is not None:
            part.current = amperes(head, names.parse(layout.current[0]), part.current, part.cell_V)
        if part.words:
            add_words(part, are_masks(head, part), self.store)
        self.store.parts.append(part)
        self.headers |= dict.fromkeys(head.table.schema)

    def join(self) -> tuple[Integers, Integers, datetime | None]:
        """As `joining.join`, and with no date if the order of its day and month is not known."""
        has_dates = settle_date_orders(self.store.parts, self.known, self.notes)
        layers, time_ms, start = join(self.store, self.known, self.notes)
        return layers, time_ms, start if has_dates else None

    def judge(self, log: Log, layers: Integers) -> None:
        """Notes what differs from the training log, and what seems to be misread."""
        note_changes(self.store.parts, self.known)
        judge(log, self.store, layers, self.notes)
