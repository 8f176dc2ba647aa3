"""A device to replay on, however it is reached, and how its cost per step is measured."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bmsgen.hil.building.boards import Board
from bmsgen.hil.building.cpus import Cpu
from bmsgen.hil.building.program import Program
from bmsgen.hil.emulators.machine import Machine
from bmsgen.hil.emulators.qemu import instructions_per_tick, qemu_machine, run_qemu
from bmsgen.hil.emulators.transport import EmulatorTransport
from bmsgen.hil.link.requests import Transport
from bmsgen.hil.link.transports import open_serial


@dataclass(frozen=True)
class Bench:
    transport: Transport
    # The latest step's instructions, given the cycles it reported. None on real hardware.
    instructions: Callable[[int], int] | None = None


def unicorn_bench(program: Program, cpu: Cpu) -> Bench:
    machine = Machine(program, cpu)
    return Bench(EmulatorTransport(machine), lambda cycles: machine.meter.instructions)


@contextmanager
def qemu_bench(program: Program, board: Board) -> Iterator[Bench]:
    machine = qemu_machine(board).machine
    name = f"emulated {board.name} (QEMU{'' if machine == board.name else ' ' + machine})"
    per_tick = instructions_per_tick(board)
    with (
        run_qemu(board, program) as qemu,
        open_serial(f"socket://{qemu.address('uart')}", name=name) as transport,
    ):
        yield Bench(transport, lambda ticks: round(ticks * per_tick))
