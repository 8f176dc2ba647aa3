"""When a fault starts and how long it lasts, written as for --from and --until."""

import re
from datetime import datetime, timedelta
from fractions import Fraction

from bmsgen.errors import BmsgenError
from bmsgen.logs.selection import parse_moment
from bmsgen.pack.recording import Source


def duration_s(text: str, option: str) -> float:
    moment = parse_moment(option, text) if text.strip()[-1:].isalpha() else None
    if not isinstance(moment, timedelta):
        raise BmsgenError(f"{option} {text!r} is not a duration. Write it like 90s, 45min or 8h.")
    return moment.total_seconds()


def moment_s(text: str, option: str, source: Source) -> float:
    """A timestamp, a duration or a share of the rows, as seconds from the first row."""
    if re.fullmatch(r"\s*(-.+|[1-9]\d{2,}(\.\d*)? ?%\s*)", text):
        raise BmsgenError(f"{option} {text} is outside the log. Give one from 0 to under 100%.")
    moment = parse_moment(option, text)
    if isinstance(moment, timedelta):
        return moment.total_seconds()
    if isinstance(moment, datetime):
        if source.start is None:
            raise BmsgenError(f"{option} {text}: the log has no dates. Write it like 8h or 40%.")
        if moment.tzinfo is None or source.start.tzinfo is None:
            moment = moment.replace(tzinfo=source.start.tzinfo)
        return (moment - source.start).total_seconds()
    assert isinstance(moment, Fraction)
    row = int(moment * source.rows)
    for chunk in source.chunks():
        if row < chunk.rows:
            return int(chunk.time_ms[row]) / 1000
        row -= chunk.rows
    raise BmsgenError(f"{option} {text} is outside the log. Give a share under 100%.")
