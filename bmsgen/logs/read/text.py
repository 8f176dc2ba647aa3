"""Reads separated text. Polars does the bulk; the csv module takes what it cannot be trusted on."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from statistics import median_low

import polars as pl

from bmsgen.logs import names
from bmsgen.logs.notes import line
from bmsgen.logs.read.damage import is_cut_number, mended
from bmsgen.logs.read.encoding import MAX_LINE_BYTES
from bmsgen.logs.read.header import (
    ROWS_SEARCHED,
    Row,
    decimal_marks,
    filled_width,
    find_header,
    header_row,
    is_value,
)
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.table import Table, check_width

Rows = Sequence[Row]
_SEPARATORS = ("\t", ";", ",", "|", " ")
_FIELDS_SAMPLED = 20_000
_NO_VALUE = ["none", "None", "NULL", "null", "NA", "N/A", "n/a", "-"]
_PLAIN_NUMBER = {mark: re.compile(rf"[-+]?\d*+[{mark}]?\d*+(?:[eE][-+]?\d+)?") for mark in ".,"}
_BARE_LIST = re.compile(rb"(?<![^,;\t\n])(\[[-\d.,; ]+\])(?![^,;\t\n])")
_WRAPPED_LINE = re.compile(rb'(?m)^"((?:[^"\n,;\t]++|"")*+[,;\t](?:[^"\n]++|"")*+)";*+$')
_PADDED_LINE = re.compile(rb"(?:[^;,]*+,){2}[^;]*+;++")


def read_text(origin: Origin, blocks: Iterator[bytes]) -> Table:
    """From blocks of whole lines in UTF-8."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    blocks = map(_quote_lists, _unwrapped(blocks))
    opening = next(blocks, b"")
    if (encoding := origin.found.get("encoding")) and not origin.known.setting("encoding"):
        origin.notes.tell(
            f"The text is not UTF-8, and was read as {encoding}. If names look wrong, "
            f"give the right one, as in {line('encoding', 'cp1250')}."
        )
    lines = [text.decode() for text in islice(io.BytesIO(opening), ROWS_SEARCHED)]
    separator = origin.found["separator"] = _separator(origin, lines)
    if separator == " ":
        to_tabs = partial(_blanks_to_tabs, least=2 if _is_aligned(lines) else 1)
        blocks, opening = map(to_tabs, blocks), to_tabs(opening)
        lines, separator = [to_tabs(text.encode()).decode() for text in lines], "\t"

    rows, line_of_row = _split(lines, separator)
    header = find_header(origin, rows)
    skipped = line_of_row[header.first_row]
    data = rows[header.first_row :][: max(5, _FIELDS_SAMPLED // len(header.names))]
    marks = decimal_marks(origin, header.names, data)
    body = chain([opening[sum(len(text.encode()) for text in lines[:skipped]) :]], blocks)
    del opening
    whole = _whole_rows(origin, body, separator, skipped, len(header.names))
    whole = mended(origin, whole, separator, skipped + 1)
    parser = _Parser(marks, separator, data)
    table = Table.of(origin, map(parser.parse, whole))
    table.first_line, table.marks, table.has_long_rows = skipped + 1, marks, header.has_long_rows
    return table


def _unwrapped(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Undoes what a spreadsheet with another separator does: each line became one cell."""
    opening = next(blocks, b"")
    lines = [text.rstrip(b"\n") for text in islice(io.BytesIO(opening), 50)]
    is_wrapped = all(
        _WRAPPED_LINE.fullmatch(text) or _PADDED_LINE.fullmatch(text)
        for text in lines[len(lines) // 2 :] or [b""]
    )
    blocks = chain(iter([opening]), blocks)
    del opening
    for block in blocks:
        if is_wrapped:
            block = _WRAPPED_LINE.sub(lambda match: match[1].replace(b'""', b'"'), block)
            block = b"\n".join(text.rstrip(b";") for text in block.split(b"\n"))
        yield block


def _quote_lists(block: bytes) -> bytes:
    return _BARE_LIST.sub(rb'"\1"', block) if b"[" in block and b'"[' not in block else block


def _is_aligned(lines: Sequence[str]) -> bool:
    """Columns two or more blanks apart, so that a name may hold a single one."""
    widths = [len(re.split(r"\s{2,}", text.strip())) for text in lines]
    return min(widths[len(widths) // 2 :]) == max(widths) == widths[0] > 3


def _blanks_to_tabs(block: bytes, least: int) -> bytes:
    block = re.sub(rb"(?m)^[ \t]*#?[ \t]*|(?<![ \t])[ \t]++$", b"", block)
    blanks = rb'("[^"\n]*")|(?<![ \t])[ \t]{%d,}+(?![\[(])' % least
    return re.sub(blanks, lambda match: match[1] or b"\t", block)


def _split(lines: Sequence[str], separator: str) -> tuple[list[Row], list[int]]:
    """The rows, and the line that each starts on."""
    rows: list[Row] = []
    starts = [0]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            rows.append([field.strip() for field in row])
            starts.append(reader.line_num)
    except csv.Error:  # A stray quote must not swallow the lines after it.
        rows = [_split_alone(text, separator) for text in lines]
        starts = list(range(len(lines)))
    return rows, starts


def _split_alone(text: str, separator: str) -> Row:
    if text.count('"') % 2:
        text = text.replace('"', "")
    fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _separator(origin: Origin, lines: Sequence[str]) -> str:
    """The one under which the header and the rows agree on the most columns."""
    if lines and (declared := re.fullmatch(r'"?sep=([\t !#-~])"?[,;\s]*', lines[0], re.IGNORECASE)):
        return declared[1]
    if sum(map(len, lines)) > 50_000:
        lines = lines[: max(range(len(lines)), key=lambda i: (len(lines[i]) > 500, -i)) + 12]

    def merit(separator: str) -> tuple[float, ...]:
        if not any(separator in text for text in lines):
            return (0,)
        rows, _ = _split([text.strip(" ") for text in lines], separator)
        if separator != " ":
            check_width(origin, max(map(filled_width, rows)))
        at = header_row(rows)
        data = [row for row in rows[0 if at is None else at + 1 :] if any(map(is_value, row))]
        width = median_low(map(len, data)) if data else 0
        if at is not None and separator != " ":
            is_clean = not any(field.endswith((",", ";")) for field in rows[at][:-1])
            return 2, min(len(rows[at]), width), is_clean, len(rows[at])
        has_header = at is not None and len(rows[at]) == width
        return (1, has_header, separator != " ") if width > 2 else (0,)

    if stated := origin.known.stated("separator"):
        agreement = merit(stated)[:2]
        if agreement >= (2, 3) or agreement == (1, True):
            return str(stated)
    return max(dict.fromkeys([origin.known.setting("separator") or "\t", *_SEPARATORS]), key=merit)


def _whole_rows(
    origin: Origin, blocks: Iterator[bytes], separator: str, lines: int, width: int
) -> Iterator[bytes]:
    """Never ends a block within quotes, and refuses a file that stops in the middle of a row."""
    held, recent = b"", b""
    for block in blocks:
        block, held = held + block, b""
        if not block.endswith(b"\n"):
            earlier, newline, last = block.rpartition(b"\n")
            if _is_cut(last, (recent + earlier)[-MAX_LINE_BYTES:], separator, width):
                number = lines + block.count(b"\n") + 1
                if not origin.known.setting("skip_cut_row"):
                    raise origin.error(
                        f"is cut short in the middle of line {number}. Copy it again, or "
                        f"read the rows before that with {line('skip_cut_row', True)}."
                    )
                origin.warn(f"left out line {number}, which is cut short.")
                block = earlier + newline
        elif b'"' in block and block.count(b'"') % 2:
            start = block.rfind(b"\n", 0, block.rfind(b'"')) + 1
            if len(block) - start < MAX_LINE_BYTES:
                block, held = block[:start], block[start:]
        lines += block.count(b"\n")
        recent = block[-MAX_LINE_BYTES:]
        yield block
    yield held


def _is_cut(last: bytes, before: bytes, separator: str, width: int) -> bool:
    lines = [text.decode() for text in [*before.splitlines()[1:][-50:], last]]
    *earlier, row = _split(lines, separator)[0]
    if not row or not (row[0][:1].isdigit() or any(map(is_value, row[:2]) if row[0] else row)):
        return False
    usual = min((len(other) for other in earlier if 2 * len(other) > width), default=width)
    if len(row) < 3 and re.search(r"[^\W\d]{4}", row[0]) and not is_value(row[0]):
        return False  # A footer.
    ends = [other[-1] for other in earlier if len(other) == len(row)]
    is_short = len(row) < min(usual, width) or is_cut_number(row[-1], ends)
    return is_short or last.count(b'"') % 2 == 1


class _Parser:
    def __init__(self, marks: dict[str, str], separator: str, data: Rows) -> None:
        """`marks` has each column's decimal mark, and `data` the first rows."""
        self._headers, self._separator = list(marks), separator
        self._mark = "," if "." not in marks.values() and separator != "," else "."
        self._as_text = {f"c{at}": pl.String() for at in range(len(marks))}
        self._typed = {
            key: pl.Float64() if self._is_plain(at, marks, data) else pl.String()
            for at, key in enumerate(self._as_text)
        }
        self._header_line = separator.join(self._as_text).encode() + b"\n"

    def _is_plain(self, at: int, marks: dict[str, str], data: Rows) -> bool:
        header = self._headers[at]
        fields = {row[at] for row in data if at < len(row)}.difference(_NO_VALUE)
        if marks[header] != self._mark or not all(map(_PLAIN_NUMBER[self._mark].fullmatch, fields)):
            return False
        # Masks and dates such as 0101 are more than their value.
        has_zeros_ahead = any(re.match(r"0\d", field) for field in fields)
        return not has_zeros_ahead and not names.parse(header).says(names.BALANCING)

    def parse(self, block: bytes) -> pl.DataFrame:
        frame = self._by_polars(block, self._typed)
        if frame is None:
            frame = self._by_polars(block, self._as_text)
        if frame is None:
            frame = self._by_csv_module(block)
        frame.columns = self._headers
        return frame

    def _by_polars(self, block: bytes, schema: Mapping[str, pl.DataType]) -> pl.DataFrame | None:
        has_quotes = b'"' in block
        # Polars keeps the quotes after a blank, and panics at one that opens the last field.
        opens_last = block.rstrip().endswith(b'"') and block.count(b'"') % 2
        if has_quotes and (opens_last or f'{self._separator} "'.encode() in block):
            return None
        try:
            frame = pl.read_csv(
                self._header_line + block,
                separator=self._separator,
                schema=schema,
                null_values=_NO_VALUE if b"n" in block or b"N" in block else None,
                decimal_comma=self._mark == ",",
                truncate_ragged_lines=True,
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return None
        lost_lines = has_quotes and frame.height != len(block.splitlines())
        return None if lost_lines else frame

    def _by_csv_module(self, block: bytes) -> pl.DataFrame:
        rows, _ = _split([text.decode() for text in io.BytesIO(block)], self._separator)
        width = len(self._headers)
        padded = [([field or None for field in row] + [None] * width)[:width] for row in rows]
        return pl.DataFrame(padded, schema=self._as_text, orient="row")
