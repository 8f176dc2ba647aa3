"""Programs, verifies and starts a board through any GDB server."""

import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bmsgen.errors import BmsgenError
from bmsgen.hil.flashing.gdb import GDB_NAMES, LONGEST_SILENCE_S, Gdb, GdbError, start_gdb
from bmsgen.hil.image import ERASED, Image
from bmsgen.hil.security import refuse_to_lock

# A host and port, or a serial device. GDB would run an address that starts with | as a command.
_ADDRESS = re.compile(r"[\w.:/\\\[\]][\w.:/\\\[\]@+-]*")
# pyOCD answers a `monitor` command that failed as it does one that worked, but for the words.
_COMPLAINT = re.compile(r"^(Error:|Transfer failed|Unexpected error|Failed to halt).*", re.M)
_FLASH_REGION = re.compile(r"(0x\w+)\s+(0x\w+)\s+flash blocksize (0x\w+)")


@dataclass(frozen=True)
class _Dialect:
    """Servers differ in the commands that reach, stop and start a chip."""

    attach: tuple[str, ...] = ()
    halt: tuple[str, ...] = ()  # From reset, so that no watchdog or DMA of the old firmware runs.
    start: tuple[str, ...] = ()


def _dialect(monitor_help: str) -> _Dialect:
    """By the commands that a server lists, or its title. Its prose may name any other server."""
    commands = re.findall(r"^[ \t]*(\w+) +--", monitor_help, re.MULTILINE)
    if "system_reset" in commands:  # QEMU
        return _Dialect(start=("monitor system_reset", "detach"))
    if scan := next((name for name in ("swd_scan", "swdp_scan") if name in commands), None):
        # Black Magic resets the chip itself before it writes, and on `kill`.
        return _Dialect(attach=(f"monitor {scan}", "attach 1"), start=("kill",))
    if "J-Link GDB Server" in monitor_help:  # Its reset also halts.
        return _Dialect((), ("monitor reset",), ("monitor reset", "monitor go", "disconnect"))
    return _Dialect((), ("monitor reset halt",), ("monitor reset", "detach"))  # OpenOCD and pyOCD


def flash_through_gdb(image: Image, address: str, chip: str = "") -> None:
    """A GDB server does not name its chip, so `chip` is the user's word for it."""
    if not _ADDRESS.fullmatch(address):
        raise BmsgenError(
            f"'{address}' is not a GDB server's address. "
            "Give one like localhost:3333, or a probe's device like /dev/ttyACM0."
        )
    # GDB is given no program, or it could answer a read from the file in place of the chip.
    with tempfile.TemporaryDirectory(prefix="bmsgen-") as folder, start_gdb(Path(folder)) as gdb:
        try:
            _connect(gdb, address)
        except GdbError as error:
            raise BmsgenError(
                f"{address}: GDB cannot connect ({error}). Start the GDB server first, and check "
                f"the address and that {' or '.join(GDB_NAMES)} is installed."
            ) from error
        try:
            _program(gdb, image, address, chip, Path(folder))
        except GdbError as error:
            raise BmsgenError(
                f"{address}: flashing failed ({error}). Check that the firmware was built for "
                "this board, and read the GDB server's own output."
            ) from error


def _connect(gdb: Gdb, address: str) -> None:
    for setting in ("confirm off", "tcp connect-timeout 3", "remotetimeout 5", "architecture arm"):
        gdb.run(f"set {setting}")
    # Windows opens COM10 and above only by the long form of the name.
    prefix = "\\\\.\\" if re.fullmatch(r"COM\d+", address, re.IGNORECASE) else ""
    gdb.run(f"target extended-remote {prefix}{address}")


def _program(gdb: Gdb, image: Image, address: str, chip: str, folder: Path) -> None:
    monitor_help = ""
    with suppress(GdbError):
        monitor_help = gdb.run("monitor help")
    dialect = _dialect(monitor_help)
    _run_all(gdb, dialect.attach)
    try:
        refuse_to_lock(image, gdb.read, address, chip)
    except BmsgenError:
        gdb.run("detach")  # The old firmware goes on.
        raise
    _run_all(gdb, dialect.halt)
    image = _with_neighbours(gdb, image)
    (folder / "image.hex").write_text(image.as_hex(), "ascii")
    # Erasing takes far longer than any other packet, and must not be given up half done.
    _run_all(gdb, (f"set remotetimeout {LONGEST_SILENCE_S}", "load image.hex"))
    gdb.run("set remotetimeout 5")
    image.verify(gdb.read, address)
    _run_all(gdb, dialect.start)


def _run_all(gdb: Gdb, commands: tuple[str, ...]) -> None:
    for command in commands:
        if complaint := _COMPLAINT.search(gdb.run(command)):
            raise GdbError(f"{command}: {complaint[0].strip()}")


def _with_neighbours(gdb: Gdb, image: Image) -> Image:
    """GDB erases whole sectors. What else they hold is read first, to be written back."""
    pieces = list(image.pieces.items())
    for region in _FLASH_REGION.findall(gdb.run("info mem")):
        start, stop, sector_bytes = (int(number, 16) for number in region)
        for first in range(start, stop, sector_bytes or stop - start):
            sector = range(first, min(first + sector_bytes, stop))
            for gap in image.gaps(sector):
                # Some chips refuse to read flash that is erased.
                with suppress(GdbError):
                    old = b"" if gap == sector else gdb.read(gap.start, len(gap))
                    if kept := old.strip(ERASED):
                        pieces.append((gap.stop - len(old.lstrip(ERASED)), kept))
    return Image(pieces)
