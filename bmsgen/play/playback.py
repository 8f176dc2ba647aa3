"""A log, ready to be sent: all is mapped, checked and encoded before the first frame leaves."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.pack.recording import Recording, Source
from bmsgen.play.dbc import Dbc
from bmsgen.play.encoding import encode
from bmsgen.play.mapping import map_channels
from bmsgen.play.timetable import Timetable

_COUNTER = re.compile("(?i)alive|rolling|(msg|message|frame)_?(count|cnt)|(^|[_.])counter$")
_ARRAYS = ("time_ms", "elapsed_ms", "current_mA", "cells", "probes", "cell_flags", "probe_flags")


class Frame(NamedTuple):
    identifier: int
    is_extended: bool
    data: bytes
    is_fd: bool = False


class Playback:
    """`current_positive` is how the bus counts the current; None follows the log's own signal."""

    def __init__(
        self,
        source: Source,
        dbc: Path,
        *,
        messages: Sequence[str] = (),
        current_positive: str | None = None,
        cuts_pauses: bool = True,
    ) -> None:
        if current_positive not in (None, "discharge", "charge"):
            raise BmsgenError(
                f"the current is positive on discharge or on charge, not {current_positive!r}."
            )
        if not source.rows:
            raise BmsgenError("there are no rows to play. Check --from and --until.")
        self.dbc = dbc
        self.mapping = mapping = map_channels(source.pack, Dbc(dbc, source.pack), messages)
        log = source.pack.log
        is_same_signal = mapping.current is not None and mapping.current.name == log.current
        self.current_positive = (
            current_positive or (log.current_positive if is_same_signal else None) or "discharge"
        )
        self.logged = rows = _whole(source)
        self.encoding = encode(rows, mapping, is_charge_positive=self.current_positive == "charge")
        self.timetable = Timetable(rows.time_ms, mapping.layouts, cuts_pauses=cuts_pauses)
        self._counters = [
            [f for f in layout.fields if _COUNTER.search(f.name) and f not in layout.settings]
            for layout in mapping.layouts
        ]
        self._sent = dict.fromkeys((layout.message.name for layout in mapping.layouts), 0)

    @property
    def frames_sent(self) -> int:
        return sum(self._sent.values())

    def frames(self, row: int) -> Iterator[tuple[float, Frame]]:
        """Each with its time from the row's start. The messages' own counters go on counting."""
        for offset_s, index in self.timetable.turns(float(self.timetable.length_s[row])):
            message, data = self.mapping.layouts[index].message, self.encoding.frames[index][row]
            for counter in self._counters[index]:
                low, high = counter.raw_range
                counter.write(data[None], low + self._sent[message.name] % (high - low + 1))
            self._sent[message.name] += 1
            frame = Frame(message.identifier, message.is_extended, data.tobytes(), message.is_fd)
            yield offset_s, frame


def _whole(source: Source) -> Recording:
    chunks = list(source.chunks())
    arrays: dict[str, Any] = {n: np.concatenate([getattr(c, n) for c in chunks]) for n in _ARRAYS}
    return replace(chunks[0], **arrays)
