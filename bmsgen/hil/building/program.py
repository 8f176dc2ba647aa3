"""A linked program: the symbols and the flash contents of an ELF file."""

import io
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.hil.image import Image


@dataclass(frozen=True)
class Symbol:
    name: str
    address: int  # Without the bit that marks a Thumb function.
    size_bytes: int
    is_function: bool


class Program:
    def __init__(self, elf: bytes) -> None:
        self.elf = elf
        self.parsed: Any = import_extra("elftools.elf.elffile", "hil").ELFFile(io.BytesIO(elf))
        # What is stored in flash, by address. Sections, unlike segments, hold no ELF headers.
        self.contents = Image(
            (segment["p_paddr"] + section["sh_offset"] - segment["p_offset"], section.data())
            for segment in self.parsed.iter_segments("PT_LOAD")
            for section in self.parsed.iter_sections()
            if section["sh_type"] != "SHT_NOBITS"
            and section["sh_size"]
            and segment.section_in_segment(section)
        )

    @cached_property
    def symbols(self) -> list[Symbol]:
        found = []
        for table in self.parsed.iter_sections("SHT_SYMTAB"):
            for entry in table.iter_symbols():
                is_function = entry["st_info"]["type"] == "STT_FUNC"
                address = entry["st_value"] & ~1 if is_function else entry["st_value"]
                found.append(Symbol(entry.name, address, entry["st_size"], is_function))
        return found

    @cached_property
    def _by_name(self) -> dict[str, Symbol]:
        return {symbol.name: symbol for symbol in self.symbols}

    @cached_property
    def functions(self) -> list[Symbol]:
        """In the order of their addresses, without aliases."""
        by_address = {s.address: s for s in self.symbols if s.is_function and s.size_bytes}
        return [by_address[address] for address in sorted(by_address)]

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def __getitem__(self, name: str) -> Symbol:
        return self._by_name[name]

    def function_at(self, address: int) -> Symbol | None:
        return next((f for f in self.functions if 0 <= address - f.address < f.size_bytes), None)

    def code_of(self, function: Symbol) -> bytes:
        """Wherever it runs, in flash or in RAM."""
        offset = next(self.parsed.address_offsets(function.address, function.size_bytes))
        return self.elf[offset : offset + function.size_bytes]

    @property
    def origin(self) -> int:
        return self.contents.span.start

    @property
    def image_bytes(self) -> int:
        return len(self.contents.span)

    @cached_property
    def image(self) -> bytes:
        """The flash of an emulator, from `origin` on."""
        return self.contents.as_binary()


def read_program(path: Path) -> Program:
    """Read a user's ELF file, which may be anything, or the one in a folder from `build`."""
    path = path / "replay.elf" if path.is_dir() else path
    remedy = "Give the replay.elf that `bmsgen build` wrote."
    if not path.is_file():
        raise BmsgenError(f"{path}: there is no such file. {remedy}")
    errors = import_extra("elftools.common.exceptions", "hil")
    try:
        program = Program(path.read_bytes())
    except (errors.ELFError, ValueError, OverflowError, MemoryError) as error:
        raise BmsgenError(f"{path}: is not a whole ELF file ({error}). {remedy}") from error
    is_arm = program.parsed["e_machine"] == "EM_ARM"
    if not is_arm or not program.contents.pieces:
        raise BmsgenError(f"{path}: is not a program for the flash of an Arm chip. {remedy}")
    return program
