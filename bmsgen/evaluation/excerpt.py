"""Some rows and some groups of a source, as a source of their own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from bmsgen.pack.description import Pack
from bmsgen.pack.recording import Recording, Source, concatenate, elapsed_from


@dataclass(frozen=True)
class Excerpt:
    source: Source
    groups: frozenset[str]
    first_row: int
    stop_row: int

    start = None

    @classmethod
    def of_groups(cls, source: Source, groups: frozenset[str]) -> "Excerpt":
        return cls(source, groups, 0, source.rows)

    @cached_property
    def pack(self) -> Pack:
        whole = self.source.pack
        kept = tuple(group for group in whole.groups if group.name in self.groups)
        return Pack(groups=kept, device=whole.device, bleed_mA=whole.bleed_mA)

    @property
    def rows(self) -> int:
        return self.stop_row - self.first_row

    def read(self) -> Recording:
        return concatenate(list(self.chunks()))

    def chunks(self, rows: int | None = None) -> Iterator[Recording]:
        whole = self.source.pack
        cells = [whole.cells.index(name) for name in self.pack.cells]
        probes = [whole.probes.index(name) for name in self.pack.probes]
        done, origin_ms, previous_ms = 0, None, 0
        for chunk in self.source.chunks(rows):
            part = chunk[max(self.first_row - done, 0) : self.stop_row - done]
            done += chunk.rows
            if part.rows:
                origin_ms = int(part.time_ms[0]) if origin_ms is None else origin_ms
                time_ms = part.time_ms - origin_ms
                yield replace(
                    part,
                    pack=self.pack,
                    start=None,
                    time_ms=time_ms,
                    elapsed_ms=elapsed_from(time_ms, previous_ms),
                    cells=part.cells.take(cells, axis=1),
                    cell_flags=part.cell_flags.take(cells, axis=1),
                    probes=part.probes.take(probes, axis=1),
                    probe_flags=part.probe_flags.take(probes, axis=1),
                )
                previous_ms = int(time_ms[-1])
            if done >= self.stop_row:
                return
