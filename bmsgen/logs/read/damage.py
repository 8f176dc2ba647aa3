"""Rows of separated text that were cut short, lost a field or ran into the next."""

from collections.abc import Sequence

import numpy as np

_MOST_ODD_SHARE = 0.02
_FEW_ROWS = 20
Fields = Sequence[bytes]


class RowChecker:
    """Takes out the few rows whose fields are not where those of their neighbours are."""

    def __init__(self, separator: str) -> None:
        self._separator = separator.encode()
        self.damaged: list[int] = []  # Lines, counted from 0 through all blocks.
        self._lines = 0

    def mended(self, block: bytes) -> bytes:
        lines, first = block.split(b"\n"), self._lines
        self._lines += len(lines) - 1
        widths = np.array([text.count(self._separator) for text in lines])
        is_plain = (widths > 0) & np.array([b'"' not in text for text in lines])
        if is_plain.sum() < 3:
            return block
        is_usual = is_plain & (widths == np.bincount(widths[is_plain]).argmax())
        usual, odd = np.flatnonzero(is_usual), np.flatnonzero(is_plain & ~is_usual)
        # Where many rows differ, that is how this logger writes.
        if not 0 < len(odd) <= max(_FEW_ROWS, _MOST_ODD_SHARE * len(lines)) or len(usual) < 2:
            return block
        for at in odd:
            near = min(max(int(np.searchsorted(usual, at)), 1), len(usual) - 1)
            row, *neighbours = (
                lines[i].split(self._separator) for i in (at, usual[near - 1], usual[near])
            )
            if not any(map(_is_number, row)):
                continue
            if _is_shifted(row, *neighbours):
                lines[at] = b""
            elif _ends_within_a_number(row, *neighbours):
                lines[at] = self._separator.join(row[:-1])
            else:
                continue
            self.damaged.append(first + int(at))
        return b"\n".join(lines)


def is_cut_number(field: str, earlier: Sequence[str]) -> bool:
    """Shorter than all before it, and further from them than they are from each other."""
    value, *values = (_number(text.encode()) for text in (field, *earlier))
    is_short = len(earlier) > 3 and len(field) < min(map(len, earlier))
    return is_short and bool(abs(value - np.median(values)) > np.ptp(values))


def _is_shifted(row: Fields, before: Fields, after: Fields) -> bool:
    """Whether its end fits the neighbours' end better than the columns that it falls into."""
    values, reference = _numbers(row), _numbers(before)
    is_steady = _alike(reference, _numbers(after)) & ~np.isnan(reference)
    count = min(len(values), len(reference))
    is_filled = np.array([bool(field.strip()) for field in row[:count]])
    is_text = is_filled & np.isnan(values[:count]) & ~np.isnan(reference[:count])
    if 2 * len(values) < len(reference) and is_text.any():
        return True  # A message among the rows.
    misfits = is_filled & is_steady[:count] & ~_alike(values[:count], reference[:count])
    ends_alike = _alike(values[-count:], reference[-count:])[is_steady[-count:]][-2:]
    return bool(misfits.any() and len(ends_alike) and ends_alike.all())


def _ends_within_a_number(row: Fields, before: Fields, after: Fields) -> bool:
    last = len(row) - 1
    lacks_numbers = len(row) < len(before) and _is_number(before[last + 1])
    return lacks_numbers and 0 < len(row[last]) < min(len(before[last]), len(after[last]))


def _alike(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    alike: np.ndarray = np.abs(values - others) <= 0.2 * np.abs(others) + 0.5
    return alike


def _numbers(fields: Fields) -> np.ndarray:
    return np.abs([_number(field) for field in fields])


def _is_number(field: bytes) -> bool:
    return not np.isnan(_number(field))


def _number(field: bytes) -> float:
    try:
        value = float(field.replace(b",", b"."))
    except ValueError:
        return np.nan
    return value if abs(value) < 1e30 else np.nan
