"""Places a port's own sections, and makes sure that the linker drops none in silence."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.hil.building.program import Program
from bmsgen.hil.security import FIELD, locks_for_good

Place = int | Literal["flash", "ram", "drop"]

# Those that sections.ld deals with.
ORDINARY = re.compile(r"\.(text|s?rodata|s?data|s?bss)(\..*)?|\.(ARM\.ex|eh_frame|note).*")

_OUR_FIELD = ".open_flash_configuration"  # See startup.c.
_WRITABLE, _IN_MEMORY = 1, 2  # Of an ELF section's flags.
_MANUAL = "See 'Your own board' in docs/how-to/boards.md."


@dataclass(frozen=True)
class Section:
    name: str
    source: str
    content: bytes
    is_variable: bool


def own_sections(source: str, compiled: bytes) -> list[Section]:
    """Those of an object file that belong in the chip, and that sections.ld does not know."""
    parsed = import_extra("elftools.elf.elffile", "hil").ELFFile(io.BytesIO(compiled))
    return [
        Section(section.name, source, section.data(), bool(section["sh_flags"] & _WRITABLE))
        for section in parsed.iter_sections()
        if section["sh_flags"] & _IN_MEMORY
        and section["sh_size"]
        and not ORDINARY.fullmatch(section.name)
    ]


def with_places(script: str, places: Mapping[str, Place], flash: range = range(0)) -> str:
    """Fill in the marks of sections.ld. Without `flash`, sections with an address are left out."""
    marks = {"flash": "", "ram": "", "drop": "", "before the code": "", "elsewhere": ""}
    for name, place in places.items():
        if isinstance(place, str):
            marks[place] += f" *({name})" if place == "drop" else f" KEEP(*({name}))"
    for address, name in sorted((at, name) for name, at in places.items() if isinstance(at, int)):
        statement = f"{name} {address:#x} : AT({address:#x}) {{ KEEP(*({name})) }}"
        if address in flash[: len(flash) // 2]:
            marks["before the code"] += f"{statement} > ROOMY_FLASH\n"
        elif flash:
            marks["elsewhere"] += f"{statement} > ANYWHERE\n"
    for mark, text in marks.items():
        script = script.replace(f"/* [sections]: {mark} */", text)
    return script


def settle_places(
    places: Mapping[str, Place], sections: Iterable[Section], flash: range, ram: range
) -> dict[str, Place]:
    """The places of the sections that exist, and that of the flash configuration field."""
    contents: dict[str, bytes] = {}
    for section in sections:
        contents[section.name] = contents.get(section.name, b"") + section.content
    settled = {name: place for name, place in places.items() if name in contents}
    # Nothing says which chip this is, so any flash that starts at 0 may have such a field.
    needs_field = flash.start == 0
    for name, address in settled.items():
        if isinstance(address, str):
            continue
        if address in ram:
            raise BmsgenError(
                f'board.toml puts the section {name} at {address:#x}, in RAM. Write "ram" for it.'
            )
        span = range(address, address + len(contents[name]))
        if span == FIELD and locks_for_good(contents[name]):
            raise BmsgenError(
                f"the section {name} would lock an NXP Kinetis or S32K1 for good: its byte FSEC, "
                "at 0x40C, secures the chip and turns mass erase off. Make that byte 0xFE."
            )
        covered_bytes = sum(at in span for at in FIELD)
        if needs_field and 0 < covered_bytes < len(FIELD):
            raise BmsgenError(
                f"the section {name} covers only a part of 0x400 to 0x40F, and code on the rest "
                "could lock an NXP Kinetis or S32K1. Let it cover all 16 bytes, or none."
            )
        needs_field &= covered_bytes == 0
    return settled | ({_OUR_FIELD: FIELD.start} if needs_field else {})


def check_none_is_lost(
    sections: Iterable[Section], places: Mapping[str, Place], program: Program
) -> None:
    """The linker finds room for a section that is in use, but nothing sets its variables."""
    needed: dict[str, int] = {}
    for section in sections:
        if section.name in places:
            continue
        needed[section.name] = needed.get(section.name, 0) + len(section.content)
        linked = program.parsed.get_section_by_name(section.name)
        is_dropped = linked is None or linked["sh_size"] < needed[section.name]
        if is_dropped or (section.is_variable and any(section.content)):
            raise BmsgenError(
                f"{section.source}: its section {section.name} would be "
                f"{'dropped' if is_dropped else 'left without its values'}. In board.toml, under "
                f'[sections], write "{section.name}" = its address, "flash", "ram" or "drop". '
                + _MANUAL
            )
