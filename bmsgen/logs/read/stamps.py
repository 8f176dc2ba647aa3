"""Reads the time of each row, however it is spelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta, timezone
from typing import get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.logs.containers import Floats, without_sentinels
from bmsgen.pack.settings import DateOrder
from bmsgen.pack.units import WORTH

DAY_MS = 86_400_000
LATEST_MS = 2.5e14  # The year 9892.
EPOCH_RANGE_MS = (6e11, 3.2e12)  # 1989 to 2071. Above it lie counts from 1900 and 1904.
SERIAL_DAY = r"^[3-6]\d{4}(\.0)?$"
_SPREADSHEET_EPOCH_DAY = 25_569
DATE_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_MONTHS = (
    "jan jän ene gen", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai mag mei",
    "jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez déc dic",
)  # fmt: skip
_RESPELLINGS = (
    (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)(?:\.?(\d+))?", "$1-$2-$3 $4:$5:$6.${7}0"),
    (r"^(\d+[-./_]\d+[-./_]\d+)[t _-](\d\d?)[-._]?(\d\d)[-._]?(\d\d)", "$1 $2:$3:$4"),
    (r"(\d+)[时時h](\d+)[分m](?:(\d+)[秒s])?", "$1:$2:$3"),
)
_STAMP = (
    r"^(?<before>.*?(?:[a-z]{3}/?\d{4}:)?)(?<early>上午|下午|午前|午後|오전|오후|\b[ap]m)? ?"
    r"(?<h>\d+):(?<m>\d\d?)(?::(?<s>\d\d?))?"
    r"(?:[.,:](?<fraction>\d+))? ?(?<half>[ap]\.? ?m\b\.?)? ?"
    r"(?<zone>(?:utc|gmt|z)?[-+]\d\d?(?::?\d\d)?\b|z\b|utc\b|gmt\b)?(?<after>.*)$"
)


@dataclass
class Stamps:
    """Times within the day, or durations, and the spelled dates that they belong to."""

    clock_ms: Floats  # NaN where a row has no time.
    date_of_row: NDArray[np.int32] | None = None  # Index into `dates`.
    dates: list[str] = field(default_factory=list)
    is_absolute: bool = False  # The clock itself counts from 1970.
    zone: timezone | None = None  # If there is one, the times are in UTC.
    date_order: DateOrder = "ymd"

    @property
    def is_dated(self) -> bool:
        return self.is_absolute or any(map(is_calendar_date, self.dates))

    def days(self, order: DateOrder) -> Floats:
        """Each of `dates` as a day number, NaN if it is no date in this order."""
        if not self.is_dated:
            return np.array([_duration_days(text) for text in self.dates], float)
        return np.array([_day_number(text, order) for text in self.dates], float)

    def time_ms(self, order: DateOrder) -> Floats:
        if self.date_of_row is None:
            return self.clock_ms
        return self.clock_ms + self.days(order)[self.date_of_row] * DAY_MS


class StampReader:
    """Collects the stamps of one column, a block at a time."""

    def __init__(self, time_format: str | None = None) -> None:
        self._format = time_format
        self._clocks: list[Floats] = []
        self._date_of_row: list[NDArray[np.int32]] = []
        self._dates: dict[str, int] = {}
        self._is_absolute = False
        self._zone: timezone | None = None

    def add_counts(self, numbers: Floats) -> None:
        self._clocks.append(without_sentinels(numbers))

    def add(self, column: pl.Series) -> None:
        if self._format and column.dtype == pl.String:
            column = _by_format(column, self._format)
        if isinstance(column.dtype, pl.Datetime):
            self._is_absolute = True
            if column.dtype.time_zone and not self._zone and column.count():
                start = column.drop_nulls().head(1)
                self._zone = timezone((start.dt.base_utc_offset() + start.dt.dst_offset())[0])
            self._clocks.append(_floats(column.dt.epoch("us")) / 1000)
        elif column.dtype == pl.Duration:
            self._clocks.append(_floats(column.dt.total_microseconds()) / 1000)
        else:
            for first in range(0, len(column), 100_000):
                self._add_texts(column[first : first + 100_000].cast(pl.String))

    def finish(self) -> Stamps:
        date_of_row = np.concatenate(self._date_of_row) if self._date_of_row else None
        clock_ms = np.concatenate(self._clocks)
        return Stamps(clock_ms, date_of_row, list(self._dates), self._is_absolute, self._zone)

    def _add_texts(self, texts: pl.Series) -> None:
        texts = texts.str.normalize("NFKC").str.to_lowercase().str.strip_chars(" \t=\"'[]")
        if not texts.str.contains(":", literal=True).all():
            for pattern, spelling in _RESPELLINGS:
                texts = texts.str.replace(pattern, spelling)
            # Spreadsheets leave out the time at midnight.
            texts = texts.str.replace(r"^(\d+[-./ ]\w+[-./ ]\d+)$", "$1 0:00:00")
        parts = texts.str.extract_groups(_STAMP).struct.unnest()
        hours, minutes, seconds = (_floats(parts[key]) for key in "hms")
        fraction = np.nan_to_num(_floats("0." + parts["fraction"]))
        half = parts["half"].fill_null(parts["early"])
        is_afternoon = half.str.contains("[p下後후]").fill_null(False).to_numpy()
        hours = np.where(half.is_null().to_numpy(), hours, hours % 12 + 12 * is_afternoon)
        lacks_hours = np.isnan(seconds) & parts["fraction"].is_not_null().to_numpy()  # As 59:07.5
        whole_s = np.where(lacks_hours, 1, 60) * (hours * 60 + minutes) + np.nan_to_num(seconds)
        self._clocks.append((whole_s + fraction - self._offsets_s(parts["zone"])) * 1000)

        dates = (parts["before"] + " " + parts["after"]).fill_null("")
        for text in dates.unique(maintain_order=True):
            self._dates.setdefault(text, len(self._dates))
        self._date_of_row.append(
            dates.replace_strict(self._dates, return_dtype=pl.Int32).to_numpy()
        )

    def _offsets_s(self, zones: pl.Series) -> Floats | float:
        offsets = {text: _offset_s(text) for text in zones.drop_nulls().unique(maintain_order=True)}
        if not offsets:
            return 0.0
        self._zone = self._zone or timezone(timedelta(seconds=next(iter(offsets.values()))))
        usual_s = self._zone.utcoffset(None).total_seconds()
        return _floats(zones.replace_strict(offsets, default=usual_s, return_dtype=pl.Float64))


def read_stamps(texts: Sequence[str] | pl.Series, time_format: str | None = None) -> Stamps:
    reader = StampReader(time_format)
    reader.add(pl.Series(texts))
    return reader.finish()


def joined(frame: pl.DataFrame) -> pl.Series:
    """One stamp from a date and a time, or from year, month, day, hour, minute and second."""
    if frame.width == 1:
        return frame.to_series()
    texts = [c.cast(pl.String).str.strip_chars().str.replace(r"^(\d+)\.0$", "$1") for c in frame]
    if frame.width == 6:
        year, month, day, hour, minute, second = texts
        year = year.str.pad_start(3, "0").str.pad_start(4, "2")
        return year + "-" + month + "-" + day + " " + hour + ":" + minute + ":" + second
    if frame.width == 3:
        return texts[0] + ":" + texts[1] + ":" + texts[2]
    day = texts[0].str.replace(r"[ T]00:00:00(\.0+)?$", "")
    if mostly(day.drop_nulls(), SERIAL_DAY):
        since_1970 = day.cast(pl.Int32, strict=False) - _SPREADSHEET_EPOCH_DAY
        day = since_1970.cast(pl.Date).cast(pl.String)
    time = texts[1].str.replace(r"^\d{4}-\d\d-\d\d[ T]", "")
    if mostly(time.drop_nulls(), r"^\d{1,6}$"):
        time = time.str.zfill(6).str.replace(r"^(\d\d)(\d\d)(\d\d)$", "$1:$2:$3")
    return day + " " + time.str.replace(r"^(\d\d?)\.(\d\d)\.(\d\d)", "$1:$2:$3")


def date_at(time_ms: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(milliseconds=float(time_ms))


def mostly(texts: pl.Series, pattern: str) -> bool:
    return 2 * int(texts.str.contains(pattern).sum()) > len(texts)


def counted(numbers: Floats, unit: str, is_spreadsheet_date: bool) -> Stamps:
    """Counts from 1970 are told from other counts by their size."""
    if is_spreadsheet_date:
        time_ms = (numbers - _SPREADSHEET_EPOCH_DAY) * DAY_MS
        whole_s = np.round(time_ms, -3)  # Saved with few decimals, they miss the second.
        is_whole = np.nanmax(np.abs(time_ms - whole_s)) < 50
        return Stamps(whole_s if is_whole else time_ms, is_absolute=True)
    time_ms = numbers * WORTH[unit]
    is_epoch = bool(EPOCH_RANGE_MS[0] < np.nanmedian(time_ms) < EPOCH_RANGE_MS[1])
    return Stamps(time_ms, is_absolute=is_epoch, zone=UTC if is_epoch else None)


def past_midnight(time_ms: Floats) -> Floats:
    """Times of day go on counting after midnight, forwards or, in a reversed log, backwards."""
    rows = np.flatnonzero(~np.isnan(time_ms))
    if len(rows) and time_ms[rows].max() < DAY_MS:
        steps = np.diff(time_ms[rows], prepend=time_ms[rows[0]])
        direction = -1 if np.sign(steps).sum() < 0 else 1
        time_ms[rows] += direction * DAY_MS * np.cumsum(direction * steps < -DAY_MS / 2)
    return time_ms


def _floats(column: pl.Series) -> Floats:
    return column.cast(pl.Float64, strict=False).to_numpy()


def _by_format(texts: pl.Series, time_format: str) -> pl.Series:
    try:
        return texts.str.strip_chars().str.to_datetime(
            time_format.replace(".%f", "%.f"), time_unit="us", strict=False
        )
    except pl.exceptions.PolarsError as error:
        raise BmsgenError(
            f"time_format = {time_format!r} in pack.toml cannot be used "
            f'({str(error).splitlines()[0]}). An example is "%d.%m.%Y %H:%M:%S".'
        ) from error


def _offset_s(zone: str) -> int:
    match = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if not match or int(match[2]) > 18 or int(match[3] or 0) > 59:
        return 0
    return (-1 if match[1] == "-" else 1) * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def is_calendar_date(text: str) -> bool:
    return not text.startswith(("1899-12-3", "1900-01-")) and any(
        not np.isnan(_day_number(text, order)) for order in DATE_ORDERS
    )


def _duration_days(text: str) -> float:
    """What stands before a duration: nothing, "2 days", or a spreadsheet's day zero."""
    if text.startswith(("1899-12-3", "1900-01-")):
        return max(_day_number(text, "ymd") - _day_number("1899-12-31", "ymd"), 0)
    match = re.fullmatch(r"\s*(?:(\d{1,5}) ?(?:days?,?|d|\.)?)?\s*", text)
    return int(match[1] or 0) if match else np.nan


def _day_number(text: str, order: DateOrder) -> float:
    """Days since 1970. The order counts only where the spelling leaves it open."""
    text = re.sub(r"\(.*\)|\[.*", "", text)
    fields = re.findall(r"\d+", re.sub(r"^\s*(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text))
    named = [
        number
        for word in re.findall(r"[^\W\d_]{3,}", text)
        for number, stems in enumerate(_MONTHS, 1)
        if word.startswith(tuple(stems.split()))
    ]
    layout: str = order
    if named and len(fields) == 2:
        fields, layout = [str(named[-1]), *fields], "myd" if len(fields[0]) == 4 else "mdy"
    elif len(fields) != 3 or max(map(len, fields)) > 4:
        return np.nan
    elif len(fields[0]) == 4:
        layout = "ymd"
    elif (order == "ymd" and len(fields[2]) == 4) or (
        order != "dmy" and re.search(r"\d\.\d", text)
    ):
        return np.nan  # Dots are written with the day first.
    year, month, day = (int(fields[layout.index(letter)]) for letter in "ymd")
    if len(fields[layout.index("y")]) not in (2, 4):
        return np.nan
    try:
        century = 0 if year > 99 else 2000 if year < 70 else 1900
        return date(century + year, month, day).toordinal() - _EPOCH_DAY
    except ValueError:
        return np.nan
