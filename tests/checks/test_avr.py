"""Where int has 16 bits, on an ATmega1284P in simavr, the C gives the reference's answers."""

import pytest

from bmsgen.detectors.methods import METHODS
from tests.checks.episodes import seeded_tape, short_tiered_tapes
from tests.checks.shapes import SOURCES, generated
from tests.checks.tape import write_player
from tests.checks.tools import STRICT, planted_in_step, run, write

CHIP = "atmega1284p"
# As many as the flash has room for. The large shape exceeds the RAM, so a long one stands in.
EPISODES = {"small": 60, "odd": 12, "long": 12}
TIERED_EPISODES, TIERED_TAPE_BYTES = 24, 35_000


def first_wrong(folder, files, tapes):
    write_player(folder, files, tapes[0].design)
    flags = [f"-mmcu={CHIP}", "-Os"]
    run(folder, "avr-gcc", *flags, *STRICT, "-c", *SOURCES)
    objects = [name.replace(".c", ".o") for name in SOURCES]
    for tape in tapes:
        write(folder, {"tape.bin": tape.calls + b"\0"})
        run(folder, "avr-gcc", *flags, "-c", "player.c")
        run(folder, "avr-gcc", *flags, *objects, "player.o", "-o", "player.elf")
        printed = run(folder, "simavr", "-m", CHIP, "-f", "16000000", "player.elf")
        if wrong := tape.first_wrong(printed):
            return wrong
    return None


@pytest.mark.parametrize("method", [method for method in METHODS if method != "tiered"])
@pytest.mark.parametrize("shape", EPISODES)
def test_the_answers_are_the_reference_s(method, shape, tmp_path):
    tape = seeded_tape(method, shape, EPISODES[shape])
    assert not first_wrong(tmp_path, generated(method, shape), [tape])


def test_tiered_s_answers_are_the_reference_s(tmp_path):
    """Its code leaves less flash, so it gets several short tapes. The loaders are the others'."""
    tapes = short_tiered_tapes("long", TIERED_EPISODES, TIERED_TAPE_BYTES)
    assert not first_wrong(tmp_path, generated("tiered", "long"), tapes)


def test_a_planted_reliance_on_32_bit_int_is_found(tmp_path):
    wraps = "if ((sample->cell_100uV[0] + 40000u) < 40000u) { state->channels[0].above ^= 1u; }"
    files = planted_in_step(generated("direct", "small"), wraps)
    assert "step" in first_wrong(tmp_path, files, [seeded_tape("direct", "small", 8)])
