"""Compiles and links bare-metal C, with ziglang or with the user's arm-none-eabi-gcc."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

from bmsgen.codegen.objects import kept_objects
from bmsgen.codegen.toolchain import zig_command
from bmsgen.errors import BmsgenError
from bmsgen.hil.building.cpus import Cpu
from bmsgen.hil.building.program import Program
from bmsgen.hil.building.sections import (
    Place,
    Section,
    check_none_is_lost,
    own_sections,
    settle_places,
    with_places,
)
from bmsgen.pack.text import decode
from bmsgen.resources import resource_folder

Files = Mapping[str, str | bytes]

_FLAGS = (
    "-O2", "-g", "-ffreestanding", "-fomit-frame-pointer", "-fno-unwind-tables",
    "-fno-asynchronous-unwind-tables", "-ffunction-sections", "-fdata-sections", "-I.",
)  # fmt: skip
_STANDARD = "-std=c99"
_LINK_FLAGS = ("-nostdlib", "-Wl,--gc-sections", "-Wl,-e,reset_handler")


def device_sources(folder: str) -> dict[str, str | bytes]:
    """The files of one folder of hil/, by their bare names."""
    paths = sorted((resource_folder("hil") / folder).iterdir())
    return {path.name: path.read_bytes() for path in paths if path.is_file()}


@dataclass(frozen=True)
class Port:
    """What a board adds to the files below port/."""

    sources: tuple[Path, ...] = ()
    include_folders: tuple[Path, ...] = ()
    defines: tuple[str, ...] = ()
    places: Mapping[str, Place] = field(default_factory=dict)


def cross_compile(
    files: Files,
    cpu: Cpu,
    compiler: str | None = None,
    *,
    flags: Sequence[str] = (),
    keep: Sequence[str] = (),
    port: Port | None = None,
) -> Program:
    """Link every .c file of `files`, with the start-up code, into the regions of their memory.ld.

    `compiler` is "zig", "gcc" or the path of an arm-none-eabi-gcc; None takes the first there is.
    `keep` names symbols that must stay although nothing uses them.
    """
    tools, port = find_toolchain(compiler, cpu), port or Port()
    files = {**device_sources("startup"), **files}
    with tempfile.TemporaryDirectory(prefix="bmsgen-") as scratch:
        build = _Build(Path(scratch).resolve(), cpu, tools, flags)
        for name, content in files.items():
            build.add(name, content)
        sources = sorted(name for name in files if name.endswith(".c"))
        port_sources = [name for name in sources if name.startswith("port/")]
        inputs = build.for_linking([name for name in sources if name not in port_sources])
        sections: list[Section] = []
        for number, source in enumerate([*port_sources, *map(str, port.sources)]):
            inputs.append(f"port{number}.o")
            sections += own_sections(source, build.compile(source, inputs[-1], port))

        script = "\n".join(
            [decode((build.folder / name).read_bytes()) for name in ("memory.ld", "sections.ld")]
            + [f"EXTERN({symbol})" for symbol in keep]
        )
        # Only the linker can tell where memory.ld puts the regions.
        program = build.link(inputs, with_places(script, port.places))
        flash = range(program["link_flash_start"].address, program["link_flash_end"].address)
        ram = range(program["link_ram_start"].address, program["link_stack_top"].address)
        places = settle_places(port.places, sections, flash, ram)
        if any(isinstance(place, int) for place in places.values()):
            program = build.link(inputs, with_places(script, places, flash))
        check_none_is_lost(sections, places, program)
        return program


@dataclass(frozen=True)
class Toolchain:
    command: list[str]
    port_flags: list[str]
    without_support_library: list[str]
    with_support_library: list[str]


@dataclass(frozen=True)
class _Build:
    folder: Path
    cpu: Cpu
    tools: Toolchain
    flags: Sequence[str]

    def add(self, name: str, content: str | bytes) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)

    def compile(self, source: str, output: str, port: Port) -> bytes:
        """Vendors write GNU C, and their defines are not for the detector."""
        arguments = ["-std=gnu11", "-Iport", *(f"-I{folder}" for folder in port.include_folders)]
        arguments += [*self.tools.port_flags, *(f"-D{define}" for define in port.defines)]
        self._check(self._run([*arguments, "-c", source, "-o", output]))
        return (self.folder / output).read_bytes()

    def for_linking(self, sources: list[str]) -> list[str]:
        command = [*self.tools.command, *_FLAGS, _STANDARD, *self.flags]
        return kept_objects(
            self.folder, sources, command, lambda arguments: self._run([_STANDARD, *arguments])
        )

    def link(self, inputs: list[str], script: str) -> Program:
        self.add("link.ld", script)
        arguments = [_STANDARD, *_LINK_FLAGS, "-T", "link.ld", "-o", "program.elf", *inputs]
        # Zig takes ten seconds to build its support library, so that is a second attempt.
        done = self._run([*arguments, *self.tools.without_support_library])
        if done.returncode and "undefined" in done.stderr:
            done = self._run([*arguments, *self.tools.with_support_library])
        self._check(done)
        return Program((self.folder / "program.elf").read_bytes())

    def _run(self, arguments: list[str]) -> subprocess.CompletedProcess[str]:
        command = [*self.tools.command, *_FLAGS, f"-ffile-prefix-map={self.folder}=.", *arguments]
        settings = {"LC_ALL": "C", "ZIG_LOCAL_CACHE_DIR": str(self.folder / "cache")}
        return subprocess.run(
            [*command, *self.flags],
            cwd=self.folder,
            env={**os.environ, **settings},
            capture_output=True,
            text=True,
            errors="replace",
        )

    def _check(self, done: subprocess.CompletedProcess[str]) -> None:
        if done.returncode:
            raise BmsgenError(
                f"the firmware for {self.cpu.name} does not build. The compiler says:\n"
                + done.stderr[:4000].rstrip()
            )


def _zig_library_headers() -> list[str]:
    """Zig has no C library for a bare chip. That for Linux serves for the declarations."""
    folder = Path(str(resources.files("ziglang")), "lib", "libc", "include")
    return [f"-idirafter{folder / name}" for name in ("arm-linux-musl", "generic-musl")]


def find_toolchain(compiler: str | None, cpu: Cpu) -> Toolchain:
    zig = zig_command() if compiler in (None, "zig") else None
    if zig:
        command = [*zig, "cc", *cpu.zig_flags]
        return Toolchain(command, _zig_library_headers(), ["-rtlib=none"], ["-rtlib=compiler-rt"])
    name = "arm-none-eabi-gcc" if compiler is None or compiler == "gcc" else compiler
    gcc = shutil.which(name) if compiler != "zig" else None
    if gcc and cpu.gcc_flags:
        return Toolchain([os.path.abspath(gcc), *cpu.gcc_flags], [], [], ["-lgcc"])
    wanted = "no cross-compiler was found" if compiler is None else f"'{compiler}' was not found"
    problem = f"{name} cannot build for {cpu.name}" if gcc else wanted
    raise BmsgenError(
        f'{problem}. Use ziglang (in your copy of bmsgen, run: pip install ".[hil]"), or, for '
        "Arm, give --compiler gcc or the path of an arm-none-eabi-gcc."
    )
