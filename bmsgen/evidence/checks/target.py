"""The C on the chosen CPU, emulated: its answers, its instructions and its memory."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.events.wording import counted
from bmsgen.evidence.outcome import Outcome, Row
from bmsgen.evidence.subject import Subject
from bmsgen.evidence.tapes.tape import OK, Call, encode_samples
from bmsgen.evidence.tapes.vectors import digest_call, runner_calls, runner_source
from bmsgen.evidence.tools import CheckFailed, NotRun, version_of
from bmsgen.hil.building.cross_compiler import find_toolchain
from bmsgen.hil.building.stack import deepest_stack_bytes
from bmsgen.hil.emulators.machine import Machine, emulate
from bmsgen.progress import progress

_OBJECTS = ("state", "sample", "result")


def check_cpu(subject: Subject, scratch: Path) -> Outcome:
    tool, library = _cross_compiler(subject, scratch), subject.library
    read_bytes = max((len(c.answer) for c in subject.tape.calls if c.name == "read"), default=0)
    files = {
        "vector-runner.h": runner_source(library),
        "vector-feeder.c": library.fill("evidence/feeder.c.j2", reading_bytes=read_bytes),
    }
    machine = _build(subject, files, ["feed", "run_fed_call"])
    on_log = _replay_log(subject, machine)
    calls = subject.tape.calls
    # The tape ends on the model's own calibration, so it can be played twice.
    # The meter counts calls of step alone, so the second pass has none go through step_group.
    whole = (replace(call, number=0) if call.name == "step" else call for call in calls)
    on_tape = _play(machine, runner_calls([*calls, *whole]), "the extreme inputs")
    mean, longest, extreme = round(sum(on_log) / len(on_log)), max(on_log), max(on_tape)
    return Outcome(
        "passed",
        f"An emulated {subject.cpu.name} gives this computer's answers on "
        f"{counted(len(on_log), 'sample')}, and the reference's on the extreme inputs. "
        f"A step takes {mean:,} instructions on the logs. "
        f"The longest took {longest:,} there, and {extreme:,} on the extreme inputs. "
        "These are not cycles, and the longest that was seen is not a proved bound.",
        {
            "cpu": subject.cpu.name,
            "samples": len(on_log),
            "mean_instructions": mean,
            "longest_instructions": longest,
            "longest_extreme_instructions": extreme,
            "step_stack_bytes": machine.meter.stack_bytes,
        },
        tool=tool,
    )


def check_memory(subject: Subject, scratch: Path) -> Outcome:
    tool, prefix = _cross_compiler(subject, scratch), subject.library.prefix
    header = subject.library.files[f"{prefix}.h"]
    functions = re.findall(rf"^\w+ ({prefix}_\w+)\(", header, re.MULTILINE)
    objects = "".join(f"{prefix}_{name}_t own_{name};\n" for name in _OBJECTS)
    keep = [*functions, *(f"own_{name}" for name in _OBJECTS)]
    machine = _build(subject, {"own-objects.c": f'#include "{prefix}.h"\n{objects}'}, keep)
    program = machine.program
    table_bytes = program[f"{prefix}_calibration"].size_bytes
    ram = {f"{name}_bytes": program[f"own_{name}"].size_bytes for name in _OBJECTS}
    ram_bytes = program["link_bss_end"].address - program["link_ram_start"].address
    code_bytes = program.image_bytes - table_bytes - machine.start_up_bytes
    stacks: dict[str, int] = {}
    if subject.cpu.instruction_set == "thumb":
        stacks = {name: deepest_stack_bytes(program, name) for name in functions}
    rows: list[Row] = [{"call": name, "stack_bytes": depth} for name, depth in stacks.items()]
    return Outcome(
        "passed" if stacks else "not-run",
        f"Linked for {subject.cpu.name} at -O2 with every call, it needs no heap. It has "
        f"{code_bytes:,} bytes of code, and {table_bytes:,} of calibration. "
        f"RAM takes {ram_bytes:,} bytes, of which the state is {ram['state_bytes']:,}. "
        + (
            f"A step needs at most {stacks[f'{prefix}_step']:,} bytes of stack, and any call "
            f"{max(stacks.values()):,}."
            if stacks
            else "The stack's bound is found only for a Cortex-M: give --target one."
        ),
        {"code_bytes": code_bytes, "calibration_bytes": table_bytes, "ram_bytes": ram_bytes}
        | ram
        | {"stack_bytes": max(stacks.values(), default=None)},
        rows,
        tool=tool,
    )


def _cross_compiler(subject: Subject, scratch: Path) -> str:
    """Its version, if it is there and so is the emulator."""
    try:
        import_extra("unicorn", "hil")
        import_extra("elftools", "hil")
        command = find_toolchain(subject.compiler, subject.cpu).command
    except BmsgenError as error:
        raise NotRun(str(error)) from error
    return version_of(scratch, *command)


def _build(subject: Subject, more: dict[str, str], keep: list[str]) -> Machine:
    library = subject.library
    measured = f"{library.prefix}_step"
    return emulate(library.files | more, subject.cpu.name, measured, subject.compiler, keep=keep)


def _replay_log(subject: Subject, machine: Machine) -> list[int]:
    """Against the C on this computer, which the lockstep has held to the reference."""
    detector, code = subject.detector(), bytes([OK])
    counts = _play(machine, [Call("init", 0, b"", code, b"")], "the logs")
    with progress(f"Replaying on {subject.cpu.name}", subject.log.rows) as advance:
        for chunk in subject.log.chunks():
            pairs = zip(encode_samples(chunk), detector.run(chunk), strict=True)
            steps = [
                Call("step", 0, given, result.tobytes() + code, b"") for given, result in pairs
            ]
            place = f"the logs from sample {len(counts):,}"
            counts += _play(machine, [*steps, digest_call(detector.state_digest())], place)
            advance(chunk.rows)
    return counts


def _play(machine: Machine, calls: Iterable[Call], place: str) -> list[int]:
    """The instructions of each call of step."""
    counts = []
    for index, call in enumerate(calls):
        record = call.request + call.answer
        machine.write("feed", record)
        if machine.call("run_fed_call", len(record)):
            raise CheckFailed(
                f"the emulated {machine.cpu.name} gives a wrong answer to call {index:,} of "
                f"{place}, {call.name}"
            )
        if call.name == "step" and not call.number:
            counts.append(machine.meter.instructions)
    return counts
