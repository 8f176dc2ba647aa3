"""Runs a cross-compiled program in Unicorn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.hil.building.cpus import Cpu, find_cpu
from bmsgen.hil.building.cross_compiler import Files, cross_compile, device_sources
from bmsgen.hil.building.program import Program
from bmsgen.hil.emulators.meter import Meter

_PAGE_BYTES = 4096
_NEVER_REACHED = 0xFFFF_FFFC
# Some 50 million instructions: far beyond a step of the largest pack.
_BUDGET_BYTES = 1 << 27
_START_UP = ("vectors", "reset_handler", "fault_handler", "main", "emulator_pause")


class ProgramFault(BmsgenError):
    """The emulated program crashed, or does not come back."""


@dataclass(frozen=True)
class _Registers:
    program_counter: int
    stack: int
    return_address: int
    arguments: tuple[int, ...]


def _whole_pages(size_bytes: int) -> int:
    return -(-size_bytes // _PAGE_BYTES) * _PAGE_BYTES


def _new_engine(cpu: Cpu) -> tuple[Any, _Registers]:
    unicorn = import_extra("unicorn", "hil")
    if cpu.instruction_set == "riscv":
        engine = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        constants, prefix = import_extra("unicorn.riscv_const", "hil"), "UC_RISCV_REG_"
        names = ("PC", "SP", "RA", "A0", "A1", "A2", "A3")
    else:
        # Not UC_MODE_MCLASS: with it Unicorn runs a Cortex-M33, whatever model is asked for.
        mode = unicorn.UC_MODE_THUMB if cpu.instruction_set == "thumb" else unicorn.UC_MODE_ARM
        mode |= unicorn.UC_MODE_ARMBE8 if cpu.byte_order == "big" else 0
        engine = unicorn.Uc(unicorn.UC_ARCH_ARM, mode)
        constants, prefix = import_extra("unicorn.arm_const", "hil"), "UC_ARM_REG_"
        names = ("PC", "SP", "LR", "R0", "R1", "R2", "R3")
    engine.ctl_set_cpu_model(getattr(constants, cpu.unicorn_model))
    counter, stack, link, *arguments = (getattr(constants, prefix + name) for name in names)
    return engine, _Registers(counter, stack, link, tuple(arguments))


class Machine:
    """A CPU with the program's own flash and RAM. `meter` measures the function `measured`."""

    def __init__(self, program: Program, cpu: Cpu, measured: str = "bmsgen_step") -> None:
        self.program, self.cpu = program, cpu
        self._unicorn = unicorn = import_extra("unicorn", "hil")
        self.engine, self._registers = _new_engine(cpu)
        self._thumb_bit = int(cpu.instruction_set == "thumb")

        executable = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        self.engine.mem_map(program.origin, _whole_pages(program.image_bytes), executable)
        self.engine.mem_write(program.origin, program.image)

        self._ram_start = program["link_ram_start"].address
        self._stack_top = program["link_stack_top"].address
        self._ram = np.zeros(_whole_pages(self._stack_top - self._ram_start), np.uint8)
        writable = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
        self.engine.mem_map_ptr(self._ram_start, len(self._ram), writable, self._ram.ctypes.data)

        registers = (self._registers.stack, self._registers.return_address)
        self.meter = Meter(self.engine, program, cpu, self._ram, measured, registers)

    @property
    def start_up_bytes(self) -> int:
        """The flash that only the emulator needs."""
        return sum(self.program[name].size_bytes for name in _START_UP if name in self.program)

    def reset(self) -> None:
        """Run from the reset handler until the program pauses."""
        self.call("reset_handler")

    def resume(self) -> None:
        """Go on from a pause until the next."""
        self._run_from(self.engine.reg_read(self._registers.return_address))

    def call(self, function: str, *arguments: int | str) -> int:
        """Call with up to four words, a name standing for its address. Returns the result word."""
        words = [self.program[a].address if isinstance(a, str) else a for a in arguments]
        for register, word in zip(self._registers.arguments[: len(words)], words, strict=True):
            self.engine.reg_write(register, word & 0xFFFF_FFFF)
        self.engine.reg_write(self._registers.stack, self._stack_top)
        pause = self.meter.fields.pause_address
        self.engine.reg_write(self._registers.return_address, pause | self._thumb_bit)
        self._run_from(self.program[function].address)
        return int(self.engine.reg_read(self._registers.arguments[0]))

    def write(self, variable: str, content: bytes) -> None:
        """Overwrite the start of a variable in RAM."""
        self._variable(variable)[: len(content)] = content

    def read(self, variable: str, count: int | None = None) -> bytes:
        return bytes(self._variable(variable)[:count])

    def _variable(self, name: str) -> memoryview:
        symbol = self.program[name]
        offset = symbol.address - self._ram_start
        if offset < 0:
            raise ValueError(f"{name} is not in RAM")
        return self._ram.data[offset : offset + symbol.size_bytes]

    def _run_from(self, address: int) -> None:
        self.meter.fields.budget_bytes = _BUDGET_BYTES
        try:
            self.engine.emu_start(address | self._thumb_bit, _NEVER_REACHED)
        except self._unicorn.UcError as error:
            raise ProgramFault(f"{self._place()} crashed: {error}.") from error
        if refused := self.meter.fields.refused_address:
            raise ProgramFault(f"{self._place(refused)} crashed: Invalid instruction.")
        if not self.meter.fields.paused:
            raise ProgramFault(f"{self._place()} is stuck, and was stopped.")

    def _place(self, address: int = 0) -> str:
        address = address or self.engine.reg_read(self._registers.program_counter)
        function = self.program.function_at(address)
        inside = f" in {function.name}" if function else ""
        return f"the program on the emulated {self.cpu.name}, at {address:#010x}{inside},"


def emulate(
    files: Files,
    target: str,
    measured: str,
    compiler: str | None = None,
    *,
    keep: Sequence[str] = (),
    flags: Sequence[str] = (),
) -> Machine:
    """Build any C without a `main` as the firmware is built, ready for `Machine.call`.

    `keep` names the further functions and variables that the caller will use.
    """
    cpu = find_cpu(target)
    port = device_sources("emulator")
    program = cross_compile(
        {"memory.ld": port["memory.ld"], "pause.c": port["pause.c"], **files},
        cpu,
        compiler,
        flags=flags,
        keep=[measured, *keep],
    )
    machine = Machine(program, cpu, measured)
    machine.reset()
    return machine
