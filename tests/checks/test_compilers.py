"""GCC and Clang, at each level of optimisation, give the integer reference's answers."""

import pytest

from tests.checks.episodes import seeded_tape
from tests.checks.shapes import SOURCES, every_program, generated
from tests.checks.tape import write_player
from tests.checks.tools import STRICT, planted_in_step, run

EPISODES = 40
every_compiler = pytest.mark.parametrize("compiler", ["gcc", "clang"])


def disagreements(folder, files, tape, compiler):
    write_player(folder, files, tape.design)
    run(folder, compiler, "-c", "player.c")
    wrong = {}
    for level in "-O0", "-O2", "-Os":
        run(folder, compiler, *STRICT, level, *SOURCES, "player.o", "-o", "player")
        wrong[level] = tape.play(folder / "player")
    return {level: answer for level, answer in wrong.items() if answer}


@every_program
@every_compiler
def test_every_level_agrees(method, shape, compiler, tmp_path):
    tape = seeded_tape(method, shape, EPISODES)
    assert not disagreements(tmp_path, generated(method, shape), tape, compiler)


@every_compiler
def test_a_fault_at_one_level_is_found(compiler, tmp_path):
    fault = "#ifdef __OPTIMIZE_SIZE__\nstate->channels[0].filtered ^= 1u;\n#endif"
    files = planted_in_step(generated("direct", "small"), fault)
    tape = seeded_tape("direct", "small", EPISODES)
    assert list(disagreements(tmp_path, files, tape, compiler)) == ["-Os"]
