"""Reads the firmware that a user gives to `flash`: ELF, Intel HEX, or BIN with an address."""

import io
import re
from pathlib import Path

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.hil.building.program import read_program
from bmsgen.hil.image import Image
from bmsgen.pack.text import decode

_ELF_MARK = b"\x7fELF"
_HEX_RECORD = re.compile(r"\s*:[0-9A-Fa-f]{10}")
_END_OF_HEX = ":00000001FF"
# Containers whose own bytes must never reach the flash: S-records, UF2 and DfuSe.
_OTHER_FORMAT = re.compile(rb"S[0-3][0-9A-F]{8}|UF2\n|DfuSe")
_ADDRESSES = 1 << 32


def parse_address(text: str) -> int:
    # Without 0x, 08000000 or 8000000 would be taken for another address than the one meant.
    if not re.fullmatch(r"0|0[xX][0-9A-Fa-f]+(_[0-9A-Fa-f]+)*", text):
        raise BmsgenError(f"{text!r} is no address. Write it in hexadecimal, as 0x08000000.")
    return int(text, 16)


def read_image(path: Path, address: int | None = None) -> Image:
    """The content decides the format. `address` is where a BIN file goes."""
    path = path / "replay.elf" if path.is_dir() else path
    if not path.is_file():
        raise BmsgenError(
            f"{path}: there is no such file. Give an ELF, HEX or BIN file, or the folder that "
            "`bmsgen build` wrote."
        )
    content, suffix = path.read_bytes(), path.suffix.lower()
    is_elf = content.startswith(_ELF_MARK) or suffix == ".elf"
    is_hex = _HEX_RECORD.match(decode(content[:256])) or suffix == ".hex"
    if not (is_elf or is_hex):
        return _binary(path, content, address)
    if address is not None:
        raise BmsgenError(f"{path}: holds its own addresses. Leave --address out.")
    return read_program(path).contents if is_elf else _intel_hex(path, decode(content))


def _binary(path: Path, content: bytes, address: int | None) -> Image:
    if path.suffix.lower() != ".bin" or _OTHER_FORMAT.match(content):
        raise BmsgenError(
            f"{path}: is no ELF file, no Intel HEX file, and no plain image named *.bin. "
            "Convert it to one of them, as with `objcopy -O ihex`."
        )
    if not content:
        raise BmsgenError(f"{path}: is empty. Build the firmware again.")
    if address is None:
        raise BmsgenError(
            f"{path}: a BIN file does not say where it goes. Give --address, such as 0x08000000. "
            "To send a calibration over the link instead, give --port or --can."
        )
    if address + len(content) > _ADDRESSES:
        raise BmsgenError(f"{path}: at {address:#x} it ends beyond 32 bits. Correct --address.")
    return Image([(address, content)])


def _intel_hex(path: Path, text: str) -> Image:
    intelhex = import_extra("intelhex", "hil")
    lines = [line.strip().upper() for line in text.rstrip("\x1a \t\r\n").splitlines()]
    remedy = "Build or copy the firmware again."
    try:
        records = intelhex.IntelHex(io.StringIO("\n".join(lines)))
    except (intelhex.IntelHexError, ValueError) as error:
        raise BmsgenError(f"{path}: is not valid Intel HEX ({error}). {remedy}") from error
    # The library takes a file that was cut at a line's end, and stops at the first end record.
    if _END_OF_HEX not in lines:
        raise BmsgenError(f"{path}: has no end record, so it was cut short. {remedy}")
    if (end := lines.index(_END_OF_HEX) + 1) < len(lines):
        raise BmsgenError(
            f"{path}: goes on after the end record on line {end}. Flash joined files one by one."
        )
    if not records.segments():
        raise BmsgenError(f"{path}: holds no data. {remedy}")
    return Image((start, records.gets(start, stop - start)) for start, stop in records.segments())
