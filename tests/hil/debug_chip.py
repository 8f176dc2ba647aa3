"""An STM32F4 as a debug probe sees it, for the real pyOCD and the real OpenOCD to program.

It has a debug port, a memory port, the core's debug registers and the flash controller, from our
reading of Arm's and ST's manuals. Flash routines that a debugger loads into RAM run in Unicorn.
"""

import unicorn
from unicorn import arm_const

FLASH, RAM = 0x0800_0000, 0x2000_0000
SECTOR_STARTS = [0x0000, 0x4000, 0x8000, 0xC000, 0x1_0000, 0x2_0000, 0x4_0000, 0x6_0000, 0x8_0000]

_FLASH_CONTROL, _AIRCR = 0x4002_3C10, 0xE000_ED0C
_DHCSR, _DCRSR, _DCRDR, _DEMCR = range(0xE000_EDF0, 0xE000_EE00, 4)
_CORE_REGISTERS = [
    getattr(arm_const, f"UC_ARM_REG_{name}")
    for name in (*(f"R{number}" for number in range(13)), "SP", "LR", "PC")
]


def _identity(address, *id_bytes):
    """The last twelve words of a CoreSight component."""
    return {address + 0xFD0 + 4 * index: byte for index, byte in enumerate(id_bytes)}


class Chip:
    def __init__(self):
        self.flash = bytearray(b"\xff" * SECTOR_STARTS[-1])
        self.events = []  # "reset and halt", "reset and run", "erase 2", "mass erase", "resume"
        self.is_halted = False
        self.worn_address = None  # Whose bits cannot be cleared.
        self.words = {
            0xE00F_F000: 0xFFF0_F003,  # The ROM table points to the core's registers.
            **_identity(0xE00F_F000, 4, 0, 0, 0, 0xC4, 0xB4, 0x0B, 0, 0x0D, 0x10, 0x05, 0xB1),
            **_identity(0xE000_E000, 4, 0, 0, 0, 0x0C, 0xB0, 0x0B, 0, 0x0D, 0xE0, 0x05, 0xB1),
            0xE000_ED00: 0x410F_C241,  # A Cortex-M4,
            0xE004_2000: 0x1000_6441,  # in an STM32F412,
            0x1FFF_7A20: 512 << 16,  # with 512 KB,
            0x4002_3C14: 0x0FFF_AAED,  # and no protection.
        }
        self._was_reset = False
        self._special_registers = {16: 1 << 24}
        self._port = {"control": 0, "select": 0, "access": 2, "address": 0}
        self._core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self._core.mem_map(RAM, 0x4_0000)
        self._core.hook_add(unicorn.UC_HOOK_INTR, lambda core, *_: core.emu_stop())
        for start in (FLASH, 0x4000_0000):
            self._core.mmio_map(start, 0x8_0000, self._core_reads, start, self._core_writes, start)

    def _core_reads(self, core, offset, size, start):
        return self.read(start + offset, size)

    def _core_writes(self, core, offset, size, value, start):
        self.write(start + offset, size, value)

    def read(self, address, size):
        if 0 <= address - FLASH < len(self.flash):
            return int.from_bytes(self.flash[address - FLASH :][:size], "little")
        if address >> 18 == RAM >> 18:
            return int.from_bytes(self._core.mem_read(address, size), "little")
        word = self.words.get(address & ~3, 0)
        if address == _DHCSR:
            word = word & 0xF | 1 << 16 | self.is_halted << 17 | self._was_reset << 25
            self._was_reset = False
        return word >> 8 * (address & 3) & (1 << 8 * size) - 1

    def write(self, address, size, value):
        content = (value & (1 << 8 * size) - 1).to_bytes(size, "little")
        if 0 <= address - FLASH < len(self.flash):
            if self.words.get(_FLASH_CONTROL, 0) & 1 and address != self.worn_address:
                for offset, byte in enumerate(content, address - FLASH):
                    self.flash[offset] &= byte
        elif address >> 18 == RAM >> 18:
            self._core.mem_write(address, content)
        elif address == _FLASH_CONTROL:
            self._control_flash(value)
        elif address == _AIRCR and value & 0b101:
            self._reset()
        elif address == _DCRSR:
            self._move_register(value & 0x7F, is_write=value >> 16)
        elif address == _DHCSR:
            self.words[address] = value
            self._halt_or_resume(value & 0b11 == 0b11)
        elif address != _FLASH_CONTROL - 4:  # The status: never busy, and no error.
            self.words[address] = value

    def _control_flash(self, value):
        start, mass, sector = 1 << 16, 1 << 2, value >> 3 & 0xF
        self.words[_FLASH_CONTROL] = value & ~start & ~(1 << 31)
        if value & start:
            first, end = (0, len(self.flash)) if value & mass else SECTOR_STARTS[sector:][:2]
            self.flash[first:end] = b"\xff" * (end - first)
            self.events.append("mass erase" if value & mass else f"erase {sector}")

    def _reset(self):
        self._was_reset, self.is_halted = True, bool(self.words.get(_DEMCR, 0) & 1)
        self._core.reg_write(arm_const.UC_ARM_REG_PC, FLASH + 9)
        self.events.append("reset and halt" if self.is_halted else "reset and run")

    def _move_register(self, number, is_write):
        if number >= len(_CORE_REGISTERS):
            if is_write:
                self._special_registers[number] = self.words[_DCRDR]
            self.words[_DCRDR] = self._special_registers.get(number, 0)
        elif is_write:
            self._core.reg_write(_CORE_REGISTERS[number], self.words[_DCRDR])
        else:
            self.words[_DCRDR] = self._core.reg_read(_CORE_REGISTERS[number])

    def _halt_or_resume(self, halts):
        counter = self._core.reg_read(arm_const.UC_ARM_REG_PC)
        if halts or not self.is_halted:
            self.is_halted = halts
        elif counter >> 18 == RAM >> 18:
            self._core.emu_start(counter | 1, 0xFFFF_FFFC, count=10_000_000)  # To a breakpoint.
        else:
            self.is_halted = False
            self.events.append("resume")

    def debug_port(self, register, value=None):
        """Reads, or writes `value`. Whatever is asked to power up has done so."""
        name = {4: "control", 8: "select"}.get(register)
        if value is not None and name:
            self._port[name] = value
        control = self._port["control"] & 0x5000_0000
        return {0: 0x2BA0_1477, 4: control | control << 1}.get(register, 0)

    def memory_port(self, register, value=None):
        """`register` has the port's number in its top byte."""
        port = self._port
        if name := {0: "access", 4: "address"}.get(register):
            port[name] = port[name] if value is None else value & ~(0x20 * (name == "access"))
            return port[name] | 0x40 * (name == "access")
        if not 0x0C <= register <= 0x1C:
            return {0xF8: 0xE00F_F003, 0xFC: 0x2477_0011}.get(register, 0)
        size = 1 << (port["access"] & 3)
        address = port["address"] if register == 0x0C else port["address"] & ~0xF | register & 0xC
        if register == 0x0C and port["access"] & 0x10:
            port["address"] += size
        if value is None:
            return self.read(address, size) << 8 * (address & 3)
        self.write(address, size, value >> 8 * (address & 3))
        return 0

    def access(self, is_memory_port, register, value=None):
        """As on the wire, where the debug port's selection gives the rest of the address."""
        if is_memory_port:
            return self.memory_port(self._port["select"] & 0xFF00_00F0 | register, value)
        return self.debug_port(register, value)
