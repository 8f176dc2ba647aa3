"""Rows of separated text that were cut short, lost a field or ran into the next."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bmsgen.logs.containers import LARGEST_NUMBER
from bmsgen.logs.read.origin import Origin

_MOST_ODD_SHARE = 0.02
_FEW_ROWS = 20
Fields = Sequence[bytes]


def mended(origin: Origin, blocks: Iterable[bytes], separator: str, line: int) -> Iterator[bytes]:
    """Without the few rows whose fields are out of place. The blocks start at `line`."""
    damaged: list[int] = []
    for block in blocks:
        lines = block.split(b"\n")
        changes = dict(_changes(lines, separator.encode()))
        damaged += [line + at for at in changes]
        line += len(lines) - 1
        yield b"\n".join(changes.get(*row) for row in enumerate(lines)) if changes else block
    if damaged:
        origin.warn(
            f"{len(damaged)} row(s) are cut short or have their fields shifted, "
            f"from line {damaged[0]}. What is in doubt was left out."
        )


def _changes(lines: Sequence[bytes], separator: bytes) -> Iterator[tuple[int, bytes]]:
    widths = np.array([text.count(separator) for text in lines])
    is_plain = (widths > 0) & np.array([b'"' not in text for text in lines])
    is_usual = is_plain & (widths == np.bincount(widths[is_plain], minlength=1).argmax())
    usual, odd = np.flatnonzero(is_usual), np.flatnonzero(is_plain & ~is_usual)
    # Where many rows differ, that is how this logger writes.
    if len(odd) > max(_FEW_ROWS, _MOST_ODD_SHARE * len(lines)) or len(usual) < 2:
        return
    for at in odd.tolist():
        near = min(max(int(np.searchsorted(usual, at)), 1), len(usual) - 1)
        row, *neighbours = (lines[i].split(separator) for i in (at, usual[near - 1], usual[near]))
        if any(map(_is_number, row)) and _is_shifted(row, *neighbours):
            yield at, b""
        elif any(map(_is_number, row)) and _ends_within_a_number(row, *neighbours):
            yield at, separator.join(row[:-1])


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
    return np.asarray(np.abs(values - others) <= 0.2 * np.abs(others) + 0.5)


def _numbers(fields: Fields) -> np.ndarray:
    return np.abs([_number(field) for field in fields])


def _is_number(field: bytes) -> bool:
    return not np.isnan(_number(field))


def _number(field: bytes) -> float:
    try:
        value = float(field.replace(b",", b"."))
    except ValueError:
        return np.nan
    return value if abs(value) < LARGEST_NUMBER else np.nan
