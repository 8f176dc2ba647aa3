"""Counts one function's instructions and stack inside Unicorn, through the hook in meter.c."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.codegen.toolchain import shared_library
from bmsgen.errors import import_extra
from bmsgen.hil.building.cpus import Cpu
from bmsgen.hil.building.program import Program

_POINTERS = ("read_register", "stop", "lengths", "profile", "ram")
_WORDS = (
    "code_start", "code_bytes", "ram_start", "stack_limit", "pause_address", "function_address",
    "stack_register", "return_register", "stack_bytes", "paused", "refused_address",
    "return_address", "stack_at_entry", "stack_painted_from",
)  # fmt: skip


class _Fields(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_void_p) for name in _POINTERS),
        ("budget_bytes", ctypes.c_int64),
        ("instructions", ctypes.c_uint64),
        *((name, ctypes.c_uint32) for name in _WORDS),
    ]


@functools.cache
def _hook_library() -> ctypes.CDLL:
    source = Path(__file__).with_name("meter.c").read_text("utf-8")
    return ctypes.CDLL(str(shared_library({"meter.c": source})))


def _instruction_lengths(code: bytes, cpu: Cpu) -> NDArray[np.uint8]:
    """In halfwords, for an instruction that starts at each halfword of `code`; 0 to refuse it."""
    halfwords = np.frombuffer(code, "<u2", len(code) // 2)
    is_wide = {
        "thumb": halfwords >> 11 >= 0b11101,
        "riscv": halfwords & 0b11 == 0b11,
        "arm": np.ones(len(halfwords), bool),
    }[cpu.instruction_set]
    lengths = np.where(is_wide, 2, 1).astype(np.uint8)
    if cpu.unicorn_model == "UC_CPU_ARM_CORTEX_M0":
        # Unicorn refuses the wide instructions that ARMv6-M lacks, but would run these narrow ones.
        is_compare_and_branch = halfwords & 0xF500 == 0xB100
        is_if_then = (halfwords & 0xFF00 == 0xBF00) & (halfwords & 0x000F != 0)
        lengths[is_compare_and_branch | is_if_then] = 0
    return lengths


class Meter:
    """Measures `function` from its first instruction to its return, callees included."""

    def __init__(
        self,
        engine: Any,
        program: Program,
        cpu: Cpu,
        ram: NDArray[np.uint8],
        function: str,
        registers: tuple[int, int],
    ) -> None:
        self._program = program
        self._lengths = _instruction_lengths(program.image, cpu)
        self._profile = np.zeros(len(self._lengths), np.uint64)
        # Unicorn's Python class takes only Python callbacks, so its C library is called directly.
        library = import_extra("unicorn.unicorn_py3.unicorn", "hil").uclib
        self.fields = _Fields(
            read_register=ctypes.cast(library.uc_reg_read, ctypes.c_void_p),
            stop=ctypes.cast(library.uc_emu_stop, ctypes.c_void_p),
            lengths=self._lengths.ctypes.data,
            profile=self._profile.ctypes.data,
            ram=ram.ctypes.data,
            code_start=program.origin,
            code_bytes=2 * len(self._lengths),
            ram_start=program["link_ram_start"].address,
            stack_limit=program["link_bss_end"].address,
            pause_address=program["emulator_pause"].address if "emulator_pause" in program else 1,
            function_address=program[function].address,
            stack_register=registers[0],
            return_register=registers[1],
        )
        status = library.uc_hook_add(
            engine._uch,
            ctypes.byref(ctypes.c_size_t()),
            import_extra("unicorn", "hil").UC_HOOK_BLOCK,
            ctypes.cast(_hook_library().on_block, ctypes.c_void_p),
            ctypes.addressof(self.fields),
            1,  # A range that ends before it begins means every address.
            0,
        )
        if status:
            raise RuntimeError(f"Unicorn refused the block hook with error {status}")

    @property
    def instructions(self) -> int:
        """Of the latest call. One that a condition skips counts too: it takes its cycle."""
        return int(self.fields.instructions)

    @property
    def stack_bytes(self) -> int:
        """The deepest of any call so far, below the caller's stack pointer."""
        return int(self.fields.stack_bytes)

    def by_address(self) -> dict[int, int]:
        """How often each instruction ran, over all calls."""
        origin = self._program.origin
        return {origin + 2 * int(at): int(self._profile[at]) for at in self._profile.nonzero()[0]}

    def by_function(self) -> dict[str, int]:
        """Instructions run in each function itself, over all calls, the largest count first."""
        totals: dict[str, int] = {}
        for address, count in self.by_address().items():
            function = self._program.function_at(address)
            name = function.name if function else "unnamed"
            totals[name] = totals.get(name, 0) + count
        return dict(sorted(totals.items(), key=lambda item: -item[1]))
