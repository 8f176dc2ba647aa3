"""Numbers and users' names as C text. The templates use these as filters."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from bmsgen.pack.description import Pack

_LINE_WIDTH = 100


def unsigned(number: int) -> str:
    return f"{number}u"


def hexadecimal(number: int, digits: int = 8) -> str:
    return f"0x{number:0{digits}X}u"


def literal(value: object, type: str) -> str:
    """A number, or an array's initialiser."""
    if isinstance(value, Iterable):
        return "{ " + ", ".join(literal(item, type) for item in value) + " }"
    if type.startswith("u"):
        return f"{value}u"
    # C has no negative literals, and the most negative number has no positive twin.
    return f"{type.upper()}_MIN" if value == -(2 ** (int(type[3:]) - 1)) else f"{value}"


def wrapped(items: Iterable[str], indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        ", ".join(items),
        _LINE_WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_on_hyphens=False,
    )


def comment(text: str) -> str:
    """Printable ASCII that cannot end a comment, open one, join lines or form a trigraph."""
    escaped = text.encode("ascii", "backslashreplace").decode()
    risky = r"[^ -~]|\*|(?<=/)/|(?<=\?)\?"
    return re.sub(risky, lambda found: f"\\x{ord(found[0]):02x}", escaped)


def unsigned_type(largest: int) -> str:
    return next(f"uint{bits}_t" for bits in (8, 16, 32) if largest < 2**bits)


def even_step(values: Sequence[int]) -> int | None:
    """0 if the values are equal, `step` if they are 0, step, 2 step ..., and otherwise None."""
    if len(set(values)) == 1:
        return 0
    return values[1] if list(values) == [i * values[1] for i in range(len(values))] else None


def channel_map(pack: Pack) -> list[str]:
    """Comment lines that say which log column each array index is."""
    lines = []
    for index, (group, span) in enumerate(zip(pack.groups, pack.spans, strict=True)):
        array = "cell" if group.signal == "voltage" else "probe"
        lines.append(
            f'Group {index}, "{comment(group.name)}": {array} {span.start} to {span.stop - 1}'
        )
        line = " "
        for name in (f'"{comment(channel)}"' for channel in group.channels):
            if len(line) + len(name) > _LINE_WIDTH - 4 and line.strip():
                lines.append(line)
                line = " "
            line += f" {name}"
        lines.append(line)
    return lines
