"""Board ports: the ones in hil/boards/, or a user's own folder of the same kind."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError

from bmsgen.errors import BmsgenError
from bmsgen.hil.cpus import CPUS, Cpu
from bmsgen.pack.description import Strict
from bmsgen.resources import resource_folder

_LINK_FILES = {"serial": "serial.c", "can": "can.c"}


class QemuMachine(Strict):
    machine: str = Field(pattern=r"^[\w.-]+$")
    counter_Hz: int = Field(gt=0)  # Of `board_cycles`, as QEMU emulates it.
    uart: int = Field(0, ge=0, le=15)  # Which of the machine's serial ports, from 0.


class _Description(Strict):
    version: Literal[1]
    cpu: Literal["cortex-m0", "cortex-m0plus", "cortex-m4"]
    qemu: QemuMachine | None = None


@dataclass(frozen=True)
class Board:
    name: str
    folder: Path
    cpu: Cpu
    qemu: QemuMachine | None = None

    def sources(self, link: str) -> dict[str, bytes]:
        """The port's files, without the one for the other kind of link."""
        if link not in _LINK_FILES:
            raise BmsgenError(f"there is no link '{link}'. Choose from: {', '.join(_LINK_FILES)}.")
        for needed in ("memory.ld", _LINK_FILES[link]):
            if not (self.folder / needed).is_file():
                raise BmsgenError(
                    f"the port for {self.name} has no {needed}, which a {link} link needs. "
                    "See 'Your own board' in docs/hil.md."
                )
        unused = set(_LINK_FILES.values()) - {_LINK_FILES[link]}
        # In a folder of their own, so that a user's names cannot clash with the firmware's.
        return {"memory.ld": (self.folder / "memory.ld").read_bytes()} | {
            f"port/{path.name}": path.read_bytes()
            for path in sorted(self.folder.iterdir())
            if path.suffix in (".c", ".h") and path.name not in unused and path.name[0] != "."
        }


def emulator_board(cpu: Cpu) -> Board:
    return Board(cpu.name, resource_folder("hil") / "emulator", cpu)


def find_board(name: str | Path) -> Board:
    shipped = {path.name: path for path in sorted((resource_folder("hil") / "boards").iterdir())}
    folder = shipped.get(str(name), Path(name))
    path = folder / "board.toml"
    if not path.is_file():
        hint = " A bare CPU runs with `bmsgen hil --target`." if name in CPUS else ""
        raise BmsgenError(
            f"there is no board '{name}'. Choose from {', '.join(shipped)}, "
            f"or give the folder that holds your own port's board.toml.{hint}"
        )
    remedy = "See 'Your own board' in docs/hil.md."
    try:
        description = _Description.model_validate(tomllib.loads(_decode(path.read_bytes())))
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise BmsgenError(f"{path}: {'; '.join(faults)}. {remedy}") from error
    except tomllib.TOMLDecodeError as error:
        raise BmsgenError(f"{path}: is not valid TOML: {error}. {remedy}") from error
    return Board(folder.resolve().name, folder, CPUS[description.cpu], description.qemu)


def _decode(content: bytes) -> str:
    """Every value is ASCII, so a legacy code page can only spoil a comment."""
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
