"""Shows where a model's step spends its instructions, on an emulated CPU.

python benchmarks/profile_step.py model.json log.csv --target cortex-m0plus --by line
"""

import argparse
import bisect
from collections import Counter
from pathlib import Path

import numpy as np

from bmsgen.hil.benches import Bench
from bmsgen.hil.building.boards import emulator_board
from bmsgen.hil.building.cpus import find_cpu
from bmsgen.hil.building.firmware import build_firmware, firmware_sources
from bmsgen.hil.emulators.machine import Machine
from bmsgen.hil.emulators.transport import EmulatorTransport
from bmsgen.hil.session import Session
from bmsgen.logs.reading import open_log
from bmsgen.models.model import load_model


def measure_steps(model, rows, target, compiler):
    """The machine, whose meter holds the profile, and the instructions of each step."""
    cpu = find_cpu(target)
    machine = Machine(build_firmware(model, emulator_board(cpu), compiler=compiler).program, cpu)
    counts = []

    def count(cycles):
        counts.append(machine.meter.instructions)
        return counts[-1]

    replay = Session(model, rows).run(Bench(EmulatorTransport(machine), count))
    if not replay.passed:
        raise SystemExit(replay.summary())
    return machine, np.array(counts)


def source_lines(program):
    """A function from an address to its file and line."""
    dwarf, places = program.parsed.get_dwarf_info(), {}
    for unit in dwarf.iter_CUs():
        table = dwarf.line_program_for_CU(unit)
        first_index = 0 if table["version"] >= 5 else 1
        for state in filter(None, (entry.state for entry in table.get_entries())):
            if not state.end_sequence:
                name = table["file_entry"][state.file - first_index].name.decode()
                places[state.address] = (Path(name).name, state.line)
    addresses = sorted(places)
    return lambda address: places[addresses[bisect.bisect_right(addresses, address) - 1]]


def print_lines(machine, sources, steps):
    line_at, totals = source_lines(machine.program), Counter()
    for address, count in machine.meter.by_address().items():
        totals[line_at(address)] += count
    for (name, line), count in sorted(totals.items()):
        content = sources.get(name, "")
        lines = (content if isinstance(content, str) else content.decode()).splitlines()
        text = lines[line - 1].strip() if 0 < line <= len(lines) else ""
        print(f"{count / steps:10.1f}  {name}:{line:<4} {text}")


def print_instructions(machine, steps):
    import capstone  # pyOCD brings it along.

    architecture, mode = {
        "thumb": (capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS),
        "arm": (capstone.CS_ARCH_ARM, capstone.CS_MODE_ARM),
        "riscv": (capstone.CS_ARCH_RISCV, capstone.CS_MODE_RISCV32 | capstone.CS_MODE_RISCVC),
    }[machine.cpu.instruction_set]
    program, disassembler = machine.program, capstone.Cs(architecture, mode)
    line_at = source_lines(program)
    for address, count in machine.meter.by_address().items():
        code = program.image[address - program.origin :][:4]
        text = " ".join(next(disassembler.disasm_lite(code, address, 1), (0, 0, "?"))[2:])
        print(
            "{:10.1f}  {:08x}  {:<36} {}:{}".format(count / steps, address, text, *line_at(address))
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", type=Path)
    parser.add_argument("log", type=Path)
    parser.add_argument("--target", default="cortex-m0plus")
    parser.add_argument("--compiler", help="zig or gcc")
    parser.add_argument("--from", dest="since")
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--by", choices=["function", "line", "instruction"], default="function")
    options = parser.parse_args()

    model = load_model(options.model)
    rows = next(open_log([options.log], model.pack, since=options.since).chunks(options.rows))
    machine, counts = measure_steps(model, rows, options.target, options.compiler)
    if options.by == "line":
        print_lines(machine, firmware_sources(model), rows.rows)
    elif options.by == "instruction":
        print_instructions(machine, rows.rows)
    for name, count in machine.meter.by_function().items():
        print(f"{count / rows.rows:10.1f}  {name}")
    channels = len(model.pack.cells) + len(model.pack.probes)
    print(
        f"A step: mean {counts.mean():.0f}, worst {counts.max()} instructions; "
        f"{counts.mean() * 11 / channels:.0f} for 11 channels; stack {machine.meter.stack_bytes} B"
    )


if __name__ == "__main__":
    main()
