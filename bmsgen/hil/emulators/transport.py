"""Carries the link's bytes through the memory of an emulated CPU."""

import math

from bmsgen.hil.emulators.machine import Machine, ProgramFault
from bmsgen.hil.link.requests import LinkError


class EmulatorTransport:
    """Runs the firmware on each request until it waits for the next."""

    bytes_per_s = math.inf

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.name = f"emulated {machine.cpu.name}"
        self._replies = b""
        machine.reset()

    def send(self, data: bytes) -> None:
        machine, order = self.machine, self.machine.cpu.byte_order
        machine.write("emulator_input", data)
        machine.write("emulator_input_bytes", len(data).to_bytes(4, order))
        machine.write("emulator_input_used", bytes(4))
        machine.write("emulator_output_bytes", bytes(4))
        try:
            machine.resume()
        except ProgramFault as fault:
            raise LinkError(str(fault)) from fault
        count = int.from_bytes(machine.read("emulator_output_bytes"), order)
        self._replies += machine.read("emulator_output", count)

    def receive(self, timeout_s: float) -> bytes:
        replies, self._replies = self._replies, b""
        return replies
