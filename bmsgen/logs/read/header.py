"""Finds the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import polars as pl

from bmsgen.logs.names import parse
from bmsgen.logs.notes import line
from bmsgen.logs.read.numbers import NO_VALUE, certain_mark
from bmsgen.logs.read.origin import NoLogError, Origin
from bmsgen.logs.read.table import REPEAT_MARK, Table, check_width
from bmsgen.pack.ranges import compact, expand
from bmsgen.pack.units import unit_of

ROWS_SEARCHED = 300
Row = Sequence[str]

_VALUE = re.compile(
    r"[-+−(\[{=\"' ]*[.,]?\d[-+−\d\s.,:;/|_'\"eETZ)\]}]*(?:[mu]?[VA]|°?[CF]|K|%|m?s)?"
    r"|.{0,24}\d:\d\d.{0,24}|0x[\da-fA-F]+|\d{4}年.*"
)
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.,]*(\s?[AaPp][Mm])?")
_ANNOTATIONS = ("#group", "#datatype", "#default")  # InfluxDB's.
_UNIT_IN_VALUE = re.compile(r"[-+−]?[\d.,]+\s?(m?[VA]|°?[CF]|K)")


class NoHeaderError(NoLogError):
    def __init__(self, first_rows: Table) -> None:
        super().__init__(f"{first_rows.origin.name}: has no header row.")
        self.first_rows = first_rows


@dataclass(frozen=True)
class Header:
    names: list[str]
    first_row: int  # Of the data.
    has_long_rows: bool = False


def is_value(field: str) -> bool:
    return bool(_VALUE.fullmatch(field))


def filled_width(row: Row) -> int:
    return next((len(row) - back for back, field in enumerate(reversed(row)) if field), 0)


def header_row(rows: Sequence[Row]) -> int | None:
    """The row with the most names, of those above the data."""
    best, most, rows_of_values = None, (1, 0), 0
    for index, row in enumerate(rows):
        if row and row[0] in _ANNOTATIONS:
            continue
        filled = [field for field in row if field and field.lower() not in NO_VALUE]
        texts = [field for field in filled if not is_value(field)]
        if texts and _counts_up([field for field in filled if is_value(field)]):
            texts = filled
        if 2 * len(texts) > len(filled) and not _is_units_row(row):
            if (len(texts), len(set(texts))) > most:
                best, most = index, (len(texts), len(set(texts)))
        elif len(filled) - len(texts) > 8:
            rows_of_values += 1
            if rows_of_values > 8:
                break
    if best is None:
        return None
    widths = [filled_width(row) for row in rows[best + 1 :] if any(map(is_value, row[:8]))]
    is_a_title = widths and most[0] < 0.4 * median_low(widths)
    return None if is_a_title else best


def find_header(origin: Origin, rows: Sequence[Row]) -> Header:
    check_width(origin, max(map(filled_width, rows), default=0))
    if not any(map(any, rows)):
        raise origin.no_log("is empty. Export the log again.")
    at = header_row(rows)
    own = None if at is None else ",".join(compact(rows[at][: filled_width(rows[at])]))
    known = origin.known
    if known.given.header or (
        known.remembered.header and own in (None, *known.training.replaced_headers)
    ):
        origin.replaced_header = own
        return _given_header(origin, rows, at, expand(known.setting("header")))
    if at is None:
        raise _no_header(origin, [row for row in rows if sum(map(is_value, row)) > 1])

    if at + 2 < len(rows) and _numbers_the_row_above(rows[at + 1], rows[at]):
        at += 1
    headers = [" ".join(field.split()) for field in rows[at]]
    headers[0] = headers[0].lstrip("#%/ ")
    if at and any(rows[at - 1]) and rows[at - 1][0] not in _ANNOTATIONS:
        headers = _with_captions(headers, rows[at - 1])
    marks = re.findall(r"[^\w\s.+\-()\[\]\"]", headers[0])
    if len(headers) == 1 and len(marks) > 2:
        raise origin.no_log(
            "has only one column. If it has more, give what parts them, "
            f"as in {line('separator', max(marks, key=marks.count))}."
        )
    first = at + 1
    while first < len(rows) and (_names_units(rows[first]) or not any(map(is_value, rows[first]))):
        if _is_units_row(rows[first]):
            headers = _with_units(headers, rows[first])
        first += 1
    if first == len(rows):
        if first >= ROWS_SEARCHED:
            raise origin.no_log(f"has no data in its first {first} rows. Remove those rows.")
        raise origin.no_log("has a header but no rows of data. Export the log again.")
    data = [row for row in rows[first:] if any(row)]
    headers = _realigned(headers[: filled_width(headers)], data)
    headers = _with_units_of_values(headers, data[:20])
    has_long_rows = median_low(map(filled_width, data)) > len(headers)
    return Header(_distinct(headers), first, has_long_rows)


def decimal_marks(origin: Origin, headers: Row, data: Sequence[Row]) -> dict[str, str]:
    """Each column's decimal mark: the one that it shows, or else that of the file."""
    columns = [{row[at] for row in data if at < len(row)} for at in range(len(headers))]
    own = [certain_mark(column) for column in columns]
    shown = Counter(filter(None, own))
    separator, common = origin.found.get("separator"), origin.known.setting("decimal")
    if origin.known.setting("separator") not in (None, separator) or (shown and not shown[common]):
        common = None  # It was that of a file saved in another way.
    if not shown:  # Every mark has three digits after it.
        shown.update(m for c in columns for m in ".," if any(m in v and is_value(v) for v in c))
        if len(shown) != 1:
            shown = Counter("," if separator == ";" else ".")
    common = common or shown.most_common(1)[0][0]
    if separator:
        origin.found["decimal"] = common
    return {header: mark or common for header, mark in zip(headers, own, strict=True)}


def _no_header(origin: Origin, data: Sequence[Row]) -> NoLogError:
    if not data:
        return origin.no_log("holds no table. Give a log with a column for each cell.")
    width = median_low(map(len, data))
    headers, data = _distinct([""] * width), [row for row in data if len(row) == width]
    rows = Table.of(origin, [pl.DataFrame(data, headers, orient="row")])
    rows.marks = decimal_marks(origin, headers, data)
    return NoHeaderError(rows)


def _given_header(origin: Origin, rows: Sequence[Row], at: int | None, given: Row) -> Header:
    below = range(0 if at is None else at + 1, len(rows))
    data = [index for index in below if sum(map(is_value, rows[index])) > 1]
    if not data:
        raise origin.no_rows()
    filled = median_low(filled_width(rows[index]) for index in data)
    if not filled <= len(given) <= max(len(rows[index]) for index in data):
        raise origin.error(
            f"its rows have {filled} fields, but `header` under [log] in pack.toml names "
            f'{len(given)}. Name every column, with "" for one that is not needed.'
        )
    first = next(index for index in data if 2 * filled_width(rows[index]) > filled)
    return Header(_distinct(given, "unused"), first)


def _counts_up(fields: Row) -> bool:
    """Bare cell numbers, as the names of columns."""
    are_small = all(field.isdecimal() and len(field) < 4 for field in fields)
    return are_small and fields[:3] in (["0", "1", "2"], ["1", "2", "3"])


def _numbers_the_row_above(row: Row, above: Row) -> bool:
    return len(set(above)) < len(above) and _counts_up([field for field in row if field])


def _names_units(row: Row) -> bool:
    """Some units, such as 0.1 °C, look like values."""
    return _is_units_row(row) and all(unit_of(field) for field in row if is_value(field))


def _with_units_of_values(headers: Row, data: Sequence[Row]) -> list[str]:
    """A unit that stands after each value counts as if the header gave it."""
    units = []
    for at, header in enumerate(headers):
        found = [_UNIT_IN_VALUE.fullmatch(row[at]) for row in data if at < len(row)]
        shown = [match[1] for match in found if match]
        is_shown = len(set(shown)) == 1 and 2 * len(shown) > len(found)
        units.append(shown[0] if is_shown and not parse(header).unit else "")
    return _with_units(headers, units) if any(units) else list(headers)


def _is_units_row(row: Row) -> bool:
    filled = [field for field in row if field.strip("-[]() ")]
    units = sum(1 for field in filled if unit_of(field))
    return units > 0 and (2 * units >= len(filled) or 2 * len(set(filled)) <= len(filled))


def _with_units(headers: Row, units: Row) -> list[str]:
    padded = [*map(unit_of, units), *[None] * len(headers)]
    return [
        f"{header} [{'%' if unit == 'other' else unit}]" if header and unit else header
        for header, unit in zip(headers, padded, strict=False)
    ]


def _with_captions(headers: Row, above: Row) -> list[str]:
    """Names that repeat, or are bare numbers, take the caption that spans them."""
    if _is_units_row(above):
        return _with_units(headers, above)
    counts = Counter(headers)
    caption, captioned = "", []
    for header, over in zip(headers, [*above, *[""] * len(headers)], strict=False):
        caption = over or caption
        needs_it = header and (counts[header] > 1 or header.isdecimal())
        captioned.append(f"{caption} {header}".strip() if needs_it else header or over)
    return captioned


def _realigned(headers: list[str], data: Sequence[Row]) -> list[str]:
    """Adds the name that is missing at the front of some exports, which would shift all others."""
    rows = data[:20]
    if len(rows) < 2 or any(filled_width(row) != len(headers) + 1 for row in rows):
        return headers
    if all(_CLOCK.fullmatch(row[1]) for row in rows) and "time" not in headers[1].lower():
        return ["date", "time", *headers[1:]]
    if all(re.search(r":\d\d$", row[0]) and re.fullmatch(r"\d{3}", row[1]) for row in rows):
        return [headers[0], "", *headers[1:]]  # Milliseconds after a comma.
    is_numbered = all(row[0].isdecimal() and len(row[0]) < 10 for row in rows) and all(
        int(row[0]) == int(rows[0][0]) + index for index, row in enumerate(rows)
    )
    seconds = [row[1] for row in rows]
    advances = len(set(seconds)) == len(rows) and seconds == sorted(seconds, key=_natural)
    return ["", *headers] if is_numbered and advances else headers


def _natural(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]


def _distinct(headers: Row, nameless: str = "column") -> list[str]:
    distinct: dict[str, None] = {}
    for number, header in enumerate(headers, 1):
        name = header or f"({nameless} {number})"
        while name in distinct:
            name += REPEAT_MARK
        distinct[name] = None
    return list(distinct)
