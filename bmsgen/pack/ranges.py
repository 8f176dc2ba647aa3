"""Lists of column names as pack.toml spells them, in which "V_{1..12}" stands for twelve."""

import json
import re
from collections.abc import Iterable, Sequence

from bmsgen.errors import BmsgenError

MAX_COLUMNS = 16_384
# What a column is called that has no name in the file, or "" in `header`.
NAMELESS = re.compile(r"\((column|unused) \d+\)")
_RANGE = re.compile(r"\{(\d{1,9})\.\.(\d{1,9})\}")
_LAST_NUMBER = re.compile(r"(.*?)([0-9]{1,9})([^0-9]*)", re.DOTALL)


def expand(patterns: Iterable[str]) -> tuple[str, ...]:
    names: list[str] = []
    pending = list(patterns)[::-1]
    while pending:
        pattern = pending.pop()
        match = _RANGE.search(pattern)
        if not match:
            names.append(pattern)
            continue
        first, last = int(match[1]), int(match[2])
        if len(names) + len(pending) + abs(last - first) > MAX_COLUMNS:
            raise BmsgenError(
                f"{pattern!r} makes more than {MAX_COLUMNS} names. Shorten the range."
            )
        width = max(len(end) if end.startswith("0") else 1 for end in match.groups())
        step = -1 if last >= first else 1
        before, after = pattern[: match.start()], pattern[match.end() :]
        pending += [f"{before}{n:0{width}}{after}" for n in range(last, first + step, step)]
    return tuple(names)


def compact(names: Sequence[str]) -> list[str]:
    """The shortest patterns, in order, that `expand` turns back into `names`."""
    patterns, first = [], 0
    while first < len(names):
        pattern, count = names[first], 1
        if match := _LAST_NUMBER.fullmatch(pattern):
            before, digits, after = match.groups()
            width = len(digits) if digits.startswith("0") else 1
            for name in names[first + 1 :]:
                if name != f"{before}{int(digits) + count:0{width}}{after}":
                    break
                count += 1
            if count > 1:
                pattern = f"{before}{{{digits}..{int(digits) + count - 1:0{width}}}}{after}"
        patterns.append(pattern)
        first += count
    return patterns


def toml_value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
