"""Board ports: the ones in hil/boards/, or a user's own folder of the same kind."""

import glob
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError, field_validator

from bmsgen.errors import BmsgenError
from bmsgen.hil.building.cpus import CPUS, Cpu
from bmsgen.hil.building.cross_compiler import Port
from bmsgen.hil.building.sections import ORDINARY, Place
from bmsgen.pack.description import Strict
from bmsgen.pack.text import decode
from bmsgen.resources import resource_folder

_LINK_FILES = {"serial": "serial.c", "can": "can.c"}

_Define = Annotated[str, Field(pattern=r"^[A-Za-z_]\w*(\([\w, .]*\))?(=[^\x00-\x1f]*)?$")]


class QemuMachine(Strict):
    machine: str = Field(pattern=r"^[\w.-]+$")
    counter_Hz: int = Field(gt=0)  # Of `board_cycles`, as QEMU emulates it.
    uart: int = Field(0, ge=0, le=15)  # Which of the machine's serial ports, from 0.


class _Description(Strict):
    version: Literal[1, 2]
    cpu: Literal["cortex-m0", "cortex-m0plus", "cortex-m3", "cortex-m4", "cortex-m7", "cortex-m33"]
    include: tuple[str, ...] = ()
    defines: tuple[_Define, ...] = ()
    sources: tuple[str, ...] = ()
    sections: dict[str, Place] = {}
    qemu: QemuMachine | None = None

    @field_validator("sections", mode="before")
    @classmethod
    def _are_placeable(cls, sections: object) -> object:
        for name, place in sections.items() if isinstance(sections, dict) else ():
            if not re.fullmatch(r"[\w.]+", name, re.ASCII) or ORDINARY.fullmatch(name):
                raise ValueError(f"'{name}' is not the name of a section of the port's own")
            is_address = type(place) is int and 0 <= place < 1 << 32
            if not is_address and place not in ("flash", "ram", "drop"):
                raise ValueError(f'"{name}" needs an address, "flash", "ram" or "drop"')
        return sections


@dataclass(frozen=True)
class Board:
    name: str
    folder: Path
    cpu: Cpu
    qemu: QemuMachine | None = None
    port: Port | None = None

    def sources(self, link: str) -> dict[str, bytes]:
        """The port's files, without the one for the other kind of link."""
        if link not in _LINK_FILES:
            raise BmsgenError(f"there is no link '{link}'. Choose from: {', '.join(_LINK_FILES)}.")
        for needed in ("memory.ld", _LINK_FILES[link]):
            if not (self.folder / needed).is_file():
                raise BmsgenError(
                    f"the port for {self.name} has no {needed}, which a {link} link needs. "
                    "See 'Your own board' in docs/how-to/boards.md."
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
    remedy = "See 'Your own board' in docs/how-to/boards.md."
    try:
        description = _Description.model_validate(tomllib.loads(decode(path.read_bytes())))
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise BmsgenError(f"{path}: {'; '.join(faults)}. {remedy}") from error
    except tomllib.TOMLDecodeError as error:
        raise BmsgenError(f"{path}: is not valid TOML: {error}. {remedy}") from error
    port = _port(path, description)
    return Board(folder.resolve().name, folder, CPUS[description.cpu], description.qemu, port)


def _port(path: Path, description: _Description) -> Port:
    folder = path.parent.resolve()

    def find(key: str, pattern: str, is_wanted: Callable[[Path], bool], kind: str) -> list[Path]:
        # Either slash will do on any system, and * is the only wildcard.
        portable = "*".join(map(glob.escape, pattern.replace("\\", "/").split("*")))
        names = sorted(glob.glob(portable, root_dir=folder, recursive=True))
        if not (found := [(folder / name).resolve() for name in names if is_wanted(folder / name)]):
            raise BmsgenError(
                f"{path}: {key}: '{pattern}' names no {kind}. Paths count from {folder}."
            )
        return found

    def is_source(match: Path) -> bool:
        return match.is_file() and match.suffix in (".c", ".s", ".S")

    includes = [
        match
        for pattern in description.include
        for match in find("include", pattern, Path.is_dir, "folder")
    ]
    sources = [
        match
        for pattern in description.sources
        for match in find("sources", pattern, is_source, "C or assembly file")
        if not (match.parent == folder and match.suffix == ".c")  # Those are built anyway.
    ]
    return Port(
        tuple(dict.fromkeys(sources)),
        (folder, *includes, resource_folder("hil") / "drivers"),
        description.defines,
        description.sections,
    )
