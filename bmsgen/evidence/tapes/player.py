"""The C program that plays a tape, and the comparison of what it prints with the tape's answers."""

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

from bmsgen.evidence.library import Library
from bmsgen.evidence.tapes.tape import Tape
from bmsgen.evidence.tools import LONGEST_RUN_S
from bmsgen.lockstep.mismatch import compare_numbers

# No prefix has a hyphen, so these names are free in every folder.
PLAYER = "tape-player.c"
PROGRAM = "tape-player.exe"
_SHOWN_BYTES = 200
_SHOWN_CHARACTERS = 2000


def with_player(library: Library) -> dict[str, str]:
    return library.files | {
        "tape-harness.h": library.fill("lockstep/harness.c.j2", with_table=True),
        PLAYER: library.fill("evidence/player.c.j2"),
    }


def play(program: Path, tape: Tape, settings: Mapping[str, str] | None = None) -> str | None:
    """The first wrong answer of a player on this computer, or its complaint."""
    try:
        done = subprocess.run(
            [program],
            input=tape.requests,
            capture_output=True,
            env={**os.environ, **(settings or {})},
            timeout=LONGEST_RUN_S,
        )
    except subprocess.TimeoutExpired:
        return f"no answer came within {LONGEST_RUN_S // 60} minutes"
    if done.returncode or done.stderr:
        complaint = done.stderr.decode(errors="replace")[:_SHOWN_CHARACTERS]
        return complaint or f"exit status {done.returncode}"
    return first_wrong(tape, done.stdout.decode())


def first_wrong(tape: Tape, printed: str) -> str | None:
    given, layout = bytes.fromhex("".join(re.findall("=([0-9a-f]+)", printed))), tape.design.state
    start = 0
    for index, call in enumerate(tape.calls):
        middle = start + len(call.answer)
        end = middle + len(call.state)
        answer, state, place = given[start:middle], given[middle:end], f"call {index}, {call.name}:"
        if end > len(given):
            return f"{place} the answer is missing"
        if state != call.state:
            states = layout.decode(call.state), layout.decode(state)
            if wrong := compare_numbers(layout, "state", None, *states):
                return f"{place} {wrong.field} is {wrong.actual}, and should be {wrong.expected}"
        if answer != call.answer:
            first = next(at for at, byte in enumerate(answer) if byte != call.answer[at])
            shown = slice(first - first % _SHOWN_BYTES, first - first % _SHOWN_BYTES + _SHOWN_BYTES)
            return (
                f"{place} byte {first} of the answer differs\n"
                f"reference {call.answer[shown].hex()}\nC         {answer[shown].hex()}"
            )
        start = end
    return None
