"""States and descriptions that would give one string what belongs to another."""

import shutil

import pytest

import bmsgen
from bmsgen.bank.reading import open_bank, open_untrained
from bmsgen.errors import BmsgenError
from tests.bank.test_finding import as_bank, saved, table, toml

STRINGS = """
[strings.left]
log.current = "Rack1_Current"
cells.columns = "Rack1_V_{1..4}"
[strings.right]
log.current = "Rack2_Current"
cells.columns = "Rack2_V_{1..4}"
"""


def swap(folder):
    first, second = folder / "string_0.bin", folder / "string_1.bin"
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0])
    first.write_bytes(contents[1])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (swap, "string_0.bin: is the state of String2, in the place of String1"),
        (lambda d: shutil.copy(d / "string_2.bin", d / "string_3.bin"), "has only 3 strings"),
        (lambda d: (d / "string_0.bin").unlink(), "no saved state for String1"),
    ],
)
def test_states_out_of_place_are_refused(bank, log, tmp_path, change, words):
    folder = tmp_path / "states"
    bmsgen.detect(bank, log, since="95h", save_state=folder)
    change(folder)
    with pytest.raises(BmsgenError, match=words):
        bmsgen.detect(bank, log, state=folder)
    with pytest.raises(BmsgenError, match=words):
        bmsgen.health(bank, folder)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STRINGS.replace("Rack2_Current", "rack1 current"), "Rack1_Current would be read for both"),
        (STRINGS.replace("Rack2_V", "rack1_v"), "Rack1_V_1 would be read for both"),
        (STRINGS + 'cells.extra = "Rack1_V_3"', "Rack1_V_3 would be read for both"),
        (STRINGS + 'log.opposite_current = "Rack1_Current"', "would be read for both"),
        ("[strings]\nleft = 1\nright = 2", r"must be a table, as in \[strings.left\]"),
    ],
)
def test_a_description_that_mixes_strings_is_refused(tmp_path, text, words):
    with pytest.raises(BmsgenError, match=words):
        open_untrained(saved(tmp_path, table(labels=(1, 2))), toml(tmp_path, text))


def test_what_a_description_says_in_vain_is_noted(tmp_path):
    paths = saved(tmp_path, table(labels=(1, 2)))
    log = open_untrained(paths, toml(tmp_path, STRINGS + 'log.separator = ";"'))
    assert any(note.startswith("Not used: `log.separator` under [strings.r") for note in log.notes)
    other = toml(tmp_path, STRINGS.replace("Rack2_V", "Rack9_V"))
    (note,) = open_bank(as_bank(log), paths, settings=other).first_notes
    assert note.startswith("Not used: [strings.right]")
