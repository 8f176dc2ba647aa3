"""The state of a firmware that was generated without a stage."""

from dataclasses import replace

import pytest

import bmsgen
from bmsgen.bank.checking import verify_strings
from bmsgen.bank.opening import open_strings
from bmsgen.errors import BmsgenError

ROWS = {"since": "90h", "until": "91h"}


@pytest.fixture(params=["ledger", "change"])
def saved(request, bank, log, tmp_path):
    model, path = bank.strings["String3"], tmp_path / "state.bin"
    build = replace(model, without=(request.param,))
    bmsgen.detect(build, log, since="48h", until="90h", save_state=path)
    return model, build, path


def test_the_desk_goes_on_as_that_firmware_would(saved, log, tmp_path):
    model, build, path = saved
    in_two, in_one = tmp_path / "two.bin", tmp_path / "one.bin"
    bmsgen.detect(model, log, **ROWS, state=path, save_state=in_two, report=tmp_path / "r.html")
    bmsgen.detect(build, log, since="48h", until="91h", save_state=in_one)
    assert in_two.read_bytes() == in_one.read_bytes()
    lacks_ledger = any("--without ledger" in note for note in bmsgen.health(model, path).notes)
    assert lacks_ledger == (build.without == ("ledger",))


def test_it_is_verified_on_that_firmware_and_refused_for_another(saved, log, tmp_path):
    model, build, path = saved
    strings, _ = open_strings(model, [log], state=path, takes_any_pack=False, **ROWS)
    bmsgen.generate(model, tmp_path / "same", without=build.without)
    assert verify_strings(strings, tmp_path / "same").passed
    bmsgen.generate(model, tmp_path / "whole")
    with pytest.raises(BmsgenError, match="do not have the same stages"):
        verify_strings(strings, tmp_path / "whole")
