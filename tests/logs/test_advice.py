"""Notes and errors name the real cause, and the line that they suggest reads the log rightly."""

import re
from pathlib import Path

import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from bmsgen.logs.reading import open_log
from tests.logs.sample_log import (
    AMPERES,
    DEGREES,
    MILLIVOLTS,
    SECONDS,
    VOLTS,
    assert_is_the_sample,
    columns,
    lines,
    numbered,
    opened,
    said,
    save,
    stamps,
    text,
)


def refusal(folder, *contents, **options):
    with pytest.raises(BmsgenError) as caught:
        opened(folder, *contents, **options)
    return str(caught.value)


def pasted(message, table="log"):
    advice = message[: message.index(f"under [{table}]")]
    return "\n".join([f"[{table}]", *re.findall(r"`(\w+ = [^`]*)`", advice)])


@pytest.mark.parametrize(
    "table",
    [
        columns(),
        columns(current={}, probes={}),
        columns(current={}),
        columns(current={"state": (AMPERES > 0) + 1.0 - (AMPERES < -20) * 3}),
        columns(current={"max": VOLTS.max(1), "min": VOLTS.min(1), "current_A": AMPERES}),
        columns(current={}, cells=numbered("V_{}", MILLIVOLTS)) | {"current_A": AMPERES},
        columns(time={"row": SECONDS, "date": stamps("%d.%m.%Y"), "clock": stamps("%H:%M:%S")}),
        columns(current={"pack": VOLTS.sum(axis=1), "current_A": AMPERES, "soc": SECONDS * 0 + 80}),
    ],
)
def test_the_suggested_header_follows_the_values(tmp_path, table):
    rows = lines(table)[1:]
    log = opened(tmp_path, rows, toml=pasted(refusal(tmp_path, rows)))
    assert_is_the_sample(log, has_current="current_A" in table, has_probes="T_1" in table)
    assert "behaves like" not in said(log)


def test_no_header_is_suggested_without_cells(tmp_path):
    assert "no columns that read like cells" in refusal(tmp_path, lines(columns(cells={}))[1:])


def test_a_cell_named_as_the_current_is_pointed_out(tmp_path):
    toml = 'log.header = ["time_s", "current_A", "V_{1..11}"]'
    log = opened(tmp_path, lines(columns(current={}, probes={}))[1:], toml=toml)
    assert "current_A is taken as the current, but behaves like one of the cells" in said(log)
    steady = columns(current={"current_A": SECONDS * 0 + 3.63})
    assert "behaves like" not in said(opened(tmp_path, steady))


@pytest.mark.parametrize("logged", [np.rint(DEGREES * 1.8 + 32), DEGREES + 40])
def test_the_likeliest_probe_unit_comes_first(tmp_path, logged):
    pack, table = opened(tmp_path, columns()).pack, columns(probes=numbered("T_{}", logged))
    log = opened(tmp_path, table, pack=pack, toml=pasted(refusal(tmp_path, table, pack=pack)))
    np.testing.assert_allclose(log.read().probes / 100, DEGREES, atol=0.3)


class TestFilesThatEachStartAtZero:
    def read(self, folder, held, given, starts=(0, 0, 0), toml=""):
        for third, (number, start) in enumerate(zip(held, starts, strict=True)):
            table = columns({"time_s": SECONDS % 40 + start})
            save(folder, text(table, rows=slice(40 * third, 40 * third + 40)), f"log{number}.csv")
        return open_log([folder / f"log{n}.csv" for n in given], save(folder, toml, "pack.toml"))

    @pytest.mark.parametrize("given", [(1, 10, 2), (10, 1, 2), (1, 2, 10)])
    def test_a_shells_order_is_undone(self, tmp_path, given):
        log = self.read(tmp_path, (1, 2, 10), given)
        assert_is_the_sample(log)
        assert re.search("starts again in each file.*log1.csv, .*log2.csv, .*log10.csv", said(log))
        assert "clock change" not in said(log) and "sort" not in said(log)

    def test_a_chosen_order_stays(self, tmp_path):
        assert_is_the_sample(self.read(tmp_path, (10, 2, 1), (10, 2, 1)))

    def test_keep_overrides_the_order_of_the_first_stamps(self, tmp_path):
        log = self.read(tmp_path, (1, 2, 3), (1, 2, 3), (90, 5, 0), 'log.out_of_order = "keep"')
        assert_is_the_sample(log)


def test_notes_about_rows_heed_the_selection(tmp_path):
    table = columns()
    table["V_3"][100] = table["V_3"][110] = 7.2
    table["T_1"][90] = "oops"
    early, late = (opened(tmp_path, table, **{key: "105s"}).notes for key in ("until", "since"))
    for notes in early, late:
        marked = [note[:12] for note in notes if "about the whole log" in note]
        assert marked == ["1 value(s) a", "2 reading(s)"]
    assert "lie outside" not in said(opened(tmp_path, table, until="100s"))
    assert "lie outside" not in said(opened(tmp_path, table, since="111s"))
    assert "whole log" not in said(opened(tmp_path, table))


@pytest.mark.parametrize(
    ("toml", "left_out"),
    [
        ('[cells.groups]\na = ["V_{1..8}"]\nb = ["V_{10..12}"]', ["V_9, V_13"]),
        ('cells.columns = "V_{2..12}"\nprobes.columns = "T_{1..3}"', ["V_1, V_13", "T_4"]),
        ('cells.columns = "V_{1..12}"\nprobes.columns = []', []),
    ],
)
def test_channels_that_pack_toml_leaves_out_are_named(tmp_path, toml, left_out):
    notes = said(opened(tmp_path, columns() | {"V_13": SECONDS * 0}, toml=toml))
    assert re.findall(r"Not watched: (.*), which", notes) == left_out


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ((Path(__file__).parents[1] / "samples/model-pca-v1.json").read_text(), "a bmsgen model"),
        ("<!DOCTYPE html>\n<html>1, 2</html>\n", "HTML or XML"),
        ('# Rig 2\nversion = 1\n\n[log]\ntime = "t"\n', "Give it with --pack"),
    ],
    ids=["model", "page", "pack"],
)
def test_other_kinds_of_text_are_called_what_they_are(tmp_path, content, kind):
    assert kind in refusal(tmp_path, content)


def test_a_title_in_json_is_only_a_title(tmp_path):
    assert_is_the_sample(opened(tmp_path, ['{"rig": 2}', *lines()]))


@pytest.mark.parametrize("notes", ["", "Rig,Place\n", "Cycled on rig two\nby night\n"])
def test_what_is_passed_over_asks_for_no_other_log(tmp_path, notes):
    save(tmp_path, columns())
    save(tmp_path, notes, "notes.txt")
    passed_over = said(open_log([tmp_path])).partition("Passed over")[2]
    assert "notes.txt" in passed_over and not re.search("Export|Give a log", passed_over)


@pytest.mark.parametrize("stray", ["CellM", "CellM (UNIT)"])
@pytest.mark.parametrize(
    ("own", "unit", "rest", "stated"),
    [(MILLIVOLTS, "mV", VOLTS, "V"), (VOLTS, "V", MILLIVOLTS, "mV")],
)
def test_a_stray_cell_in_another_unit(tmp_path, stray, own, unit, rest, stated):
    cells = {stray.replace("UNIT", unit): own[:, 0], **numbered("V_{}", rest[:, 1:])}
    table = columns(cells=cells)
    toml = pasted(said(opened(tmp_path, table)).partition("CellM behaves like")[2], "cells")
    log = opened(tmp_path, table, toml=toml)
    assert_is_the_sample(log)
    assert_is_the_sample(opened(tmp_path, table, pack=log.pack))
    assert_is_the_sample(opened(tmp_path, table, toml=f'{toml}\n[log]\ncell_unit = "{stated}"'))


def with_lists(temperatures):
    cells = ['"' + ",".join(map(str, row)) + '"' for row in VOLTS]
    return columns(cells={"cell_voltages": cells}, probes={"temperatures": temperatures})


@pytest.mark.parametrize("spelling", ['"{},{}"', '"[{},{}]"', '"[{}, {}]"', "{} {}", "{}_{}"])
def test_a_list_of_two_whole_degrees(tmp_path, spelling):
    whole = np.rint(DEGREES[:, :2]).astype(int)
    log = opened(tmp_path, with_lists([spelling.format(*row) for row in whole]))
    np.testing.assert_array_equal(log.read().probes, whole * 100)


@pytest.mark.parametrize("digits", [1, 2])
def test_a_decimal_comma_beside_a_list_is_not_two_probes(tmp_path, digits):
    logged = [f'"{degrees:.{digits}f}"'.replace(".", ",") for degrees in DEGREES[:, 0]]
    assert not opened(tmp_path, with_lists(logged)).pack.probes
