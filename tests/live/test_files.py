"""A file that grows, against `detect` on the same rows."""

import json
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bmsgen
from bmsgen.errors import BmsgenError
from bmsgen.live import changes, readiness
from bmsgen.live.state import read_saved
from tests import small_pack
from tests.live import rig

CELLS = list(small_pack.PACK.cells)


def watched(model, path, text, pieces=12, **settings):
    """The text arrives in pieces that end anywhere."""
    text = text.encode() if isinstance(text, str) else text
    cuts = np.sort(np.random.default_rng(1).integers(len(text), size=pieces)).tolist()
    path.touch()
    with rig.Watch(model, path, **settings) as watch:
        for start, stop in zip([0, *cuts], [*cuts, len(text)], strict=True):
            rig.grow(path, text[start:stop])
            watch.advance()
    return watch


def dated(rows):
    stamps = pl.lit(datetime(2026, 1, 5)) + pl.duration(milliseconds=pl.col("time_s") * 1000)
    return rows.with_columns(time_s=stamps.dt.to_string("%FT%T")).rename({"time_s": "timestamp"})


def slow_probes(rows):
    is_logged = pl.int_range(pl.len()) % 4 == 0
    return rows.with_columns(pl.when(is_logged).then(pl.col(r"^T_\d+$")))


FORMS = {
    "csv": lambda rows: rows.write_csv(),
    "title and commas": lambda rows: (
        "Pack 7\r\nBench log\r\n\r\nOperator: none\r\n\r\n"
        + dated(rows).write_csv(separator=";", decimal_comma=True, line_terminator="\r\n")
    ),
    "json": lambda rows: rows.select(pl.exclude(CELLS), V=pl.concat_list(CELLS)).write_ndjson(),
    "slow probes": lambda rows: slow_probes(rows).write_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_it_gives_the_events_of_detect_and_so_does_its_recording(model, tmp_path, form):
    source = tmp_path / "live.txt"
    watch = watched(model, source, FORMS[form](rig.rows()), folder=tmp_path / "state")
    events = rig.last_words(watch.lines)
    assert events == rig.detected(model, source) == rig.detected(model, tmp_path / "state" / "log")
    assert ("V_3", "anomaly") in {(event["channel"], event["kind"]) for event in events}
    assert watch.status.verdict == events[-1]["level"] and "gross" in watch.status.tiers


def test_a_method_without_causes_and_a_finder_that_is_renewed(tmp_path, monkeypatch):
    monkeypatch.setattr(changes, "_MOST_EVENTS_KEPT", 0)
    model, source = rig.model_file(tmp_path, "pca"), tmp_path / "live.csv"
    watch = watched(model, source, rig.rows().write_csv(), clear_runaway=True)
    keys = ("kind", "group", "first_row", "last_row", "start_s", "end_s", "alarm_s")
    ours, theirs = (
        [[event[key] for key in keys] for event in events]
        for events in (rig.last_words(watch.lines, by_group=True), rig.detected(model, source))
    )
    assert ours == theirs and len(ours) > 1


def test_a_types_model_takes_the_sources_names(tmp_path):
    rig.rows()[:390].write_csv(tmp_path / "healthy.csv")
    model, source = tmp_path / "type.json", tmp_path / "live.csv"
    bmsgen.train(tmp_path / "healthy.csv", any_pack=True).save(model)
    rows = rig.rows().rename(lambda name: name.replace("V_", "cell"))
    rows = rows.with_columns(pl.col("cell3") - 0.5 * (pl.int_range(pl.len()) > 500))
    events = rig.last_words(watched(model, source, rows.write_csv()).lines)
    assert events == rig.detected(model, source) and events[-1]["channel"] == "cell3"


@pytest.mark.parametrize("is_the_same_file", [True, False])
def test_a_restart_changes_nothing_and_a_power_cut_little(model, tmp_path, is_the_same_file):
    whole, source, folder = tmp_path / "whole.csv", tmp_path / "live.csv", tmp_path / "state"
    watched(model, whole, rig.rows().write_csv(), folder=tmp_path / "unbroken")
    lines = []
    # The first restart is in the gap, and the second in the last event.
    for rows in rig.rows()[:300], rig.rows()[300:500], rig.rows()[500:]:
        if not is_the_same_file:
            source.unlink(missing_ok=True)
        text = rows.write_csv(include_header=not source.exists())
        lines += watched(model, source, text, pieces=2, folder=folder).lines
        rig.grow(max((folder / "log").iterdir()), b"12.5,3.6\0\0\0")
    assert read_saved(folder).state == read_saved(tmp_path / "unbroken").state
    ours, theirs = rig.last_words(lines), rig.detected(model, whole)
    keys = ("channel", "level", "first_row", "last_row", "start_s", "end_s", "alarm_s")
    assert [[e[key] for key in keys] for e in ours] == [[e[key] for key in keys] for e in theirs]
    with rig.Watch(model, source, folder=folder) as watch:
        watch.advance(2)
    assert watch.lines == [] and watch.status.is_problem
    assert rig.detected(model, folder / "log") == theirs
    assert bmsgen.health(model, folder / "state.bin").findings[0].count("V_3") == 1


def test_a_clock_that_jumps_neither_blinds_it_nor_raises_an_event(model, tmp_path):
    row, year_s = pl.int_range(pl.len()), 365 * 86_400
    jumps = -3000 * (row >= 120) + 9 * year_s * (row == 250)
    rows = rig.rows().with_columns(pl.col("time_s") + 1_767_571_200 + jumps)
    lines = rows.write_csv().splitlines(keepends=True)
    source = tmp_path / "live.csv"
    source.touch()
    with rig.Watch(model, source) as watch:
        # One batch begins with the step back, and one ends with the wild stamp.
        for batch in lines[:121], lines[121:252], lines[252:401], lines[401:]:
            rig.grow(source, "".join(batch))
            watch.advance()
    rig.rows().write_csv(tmp_path / "steady.csv")
    ours, steady = rig.last_words(watch.lines), rig.detected(model, tmp_path / "steady.csv")
    assert [event | {"start": None} for event in ours] == steady
    began = datetime.fromisoformat(ours[-1]["start"])
    assert began.timestamp() == rows["time_s"][ours[-1]["first_row"]]


@pytest.mark.parametrize(("first", "questions"), [(290, 1), (10, 0)])
def test_a_window_does_not_turn_the_current_round(model, tmp_path, first, questions):
    """The cells show the opposite sign. Only the first window may ask about it."""
    rows, source = rig.rows()[:300], tmp_path / "live.csv"
    usual = watched(model, tmp_path / "usual.csv", rows.write_csv(), pieces=0)
    rows = rows.with_columns(-pl.col("current_A"))
    source.write_text(rows[:first].write_csv())
    with rig.Watch(model, source) as watch:
        watch.advance()
        rig.grow(source, rows[first:].write_csv(include_header=False))
        watch.advance()
    assert watch.status.latest[0].current_mA == -usual.status.latest[0].current_mA != 0
    assert len(watch.notes) == sum("current_positive" in n for n in watch.notes) == questions


def test_rubbish_between_the_rows_is_passed_over(model, tmp_path):
    lines = rig.rows().write_csv().encode().splitlines(keepends=True)
    (tmp_path / "clean.csv").write_bytes(b"".join(lines))
    rubbish = [b'"\n', b"\xff\xfe\x00\x81 boot\n", lines[0], b"\n\n", b"E (12) wifi: lost\n"]
    for number, text in enumerate(rubbish, 1):
        lines.insert(90 * number, text)
    watch = watched(model, tmp_path / "live.csv", b"".join(lines))
    assert rig.last_words(watch.lines) == rig.detected(model, tmp_path / "clean.csv")


def test_a_silent_feed_is_a_sensor_event(model, tmp_path):
    source = tmp_path / "live.csv"
    source.touch()
    with rig.Watch(model, source, silence_s=1e-9) as watch:
        watch.advance(2)
        assert watch.status.verdict == "sensor" and watch.status.is_problem
        rig.grow(source, rig.rows()[:20].write_csv())
        watch.advance()
        assert watch.status.verdict == "ok"
        watch.advance()
    assert [line["change"] for line in watch.lines] == ["began", "ended", "began"]
    last = watch.lines[-1]
    assert (last["kind"], last["channels"], last["start_s"]) == ("sensor", CELLS, 190)


def test_with_no_model_it_records_a_log_to_train_on(tmp_path, monkeypatch):
    model, source, folder = tmp_path / "model.json", tmp_path / "live.csv", tmp_path / "state"
    watch = watched(model, source, rig.rows()[:181].write_csv(), folder=folder)
    assert "12 cells: V_{1..12}, in V; one group." in watch.notes
    assert watch.status.sentence.startswith("Recorded 30 min of 12 cells. A model needs 7 d more")
    assert watch.status.is_problem is None
    monkeypatch.setattr(readiness, "_WANTED_S", 3600)
    more = rig.rows()[181:390].write_csv(include_header=False)
    watch = watched(model, source, more, folder=folder)
    assert f"Run `bmsgen train {folder / 'log'} -o {model}`" in watch.status.sentence
    assert bmsgen.train(folder / "log", method="pca").rows == 390


def test_a_disk_that_fails_does_not_end_the_watch(model, tmp_path):
    source, folder = tmp_path / "live.csv", tmp_path / "state"
    source.write_text(rig.rows().write_csv())
    with rig.Watch(model, source, folder=folder) as watch:
        (folder / "log").rmdir()
        (folder / "watch.json").mkdir()
        watch.advance()
    assert watch.status.is_problem and any("The watch goes on" in note for note in watch.notes)


def test_the_stored_sample_opens_and_another_model_starts_afresh(model, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "samples" / "watch-v1.json", tmp_path / "watch.json")
    saved = read_saved(tmp_path)
    assert (saved.rows, saved.state[:4], saved.events[0].channels) == (600, b"BMSS", ["V_3"])
    watch = watched(model, tmp_path / "live.csv", rig.rows()[:20].write_csv(), folder=tmp_path)
    assert "does not fit this model" in watch.notes[0]
    assert [(line["change"], line["channel"]) for line in watch.lines] == [("ended", "V_3")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lambda rows: rows.drop("V_4").write_csv(), r"lacks the model's column\(s\) V_4"),
        (lambda rows: "time,speed,height\n" + "1,2,3\n" * 40, "lacks the model's column"),
        (lambda rows: "(1767225600.0) can0 100#0102\n" * 9, "holds CAN frames"),
        (
            lambda rows: (
                rows.unpivot(index="time_s", variable_name="channel")
                .sort("time_s", maintain_order=True)
                .write_csv()
            ),
            "several rows for each sweep",
        ),
    ],
)
def test_a_source_that_cannot_be_read_is_refused(model, tmp_path, text, words):
    with pytest.raises(BmsgenError, match=words):
        watched(model, tmp_path / "live.csv", text(rig.rows()[:50]), pieces=0)


def test_mistakes_at_the_start(model, tmp_path):
    source = tmp_path / "live.csv"
    with pytest.raises(BmsgenError, match="is no file"):
        rig.Watch(model, source)
    source.touch()
    with pytest.raises(BmsgenError, match="no such file.*--state"):
        rig.Watch(tmp_path / "modle.json", source)
    with rig.Watch(model, source, folder=tmp_path), pytest.raises(BmsgenError, match="another"):
        rig.Watch(model, source, folder=tmp_path)
    (tmp_path / "watch.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(BmsgenError, match="later bmsgen"):
        rig.Watch(model, source, folder=tmp_path)


def test_the_command_on_standard_input(cli, model, tmp_path):
    text = rig.rows().write_csv()
    (tmp_path / "log.csv").write_text(text)
    done = cli("watch", model, "-", "--json", input=text.rstrip())
    events = rig.last_words(map(json.loads, done.stdout.splitlines()))
    assert done.returncode == 1 and events == rig.detected(model, tmp_path / "log.csv")


def test_the_terminal_shows_every_channel_the_event_and_the_tiers(model, tmp_path):
    from rich.console import Console

    from bmsgen.live.screen import view

    watch = watched(model, tmp_path / "live.csv", rig.rows().write_csv(), pieces=0)
    console = Console(width=200)
    with console.capture() as shown:
        console.print(view(watch.status))
    words, last = " ".join(shown.get().split()), rig.rows().row(-1, named=True)
    assert all(f"{name} {last[name]:.3f} V" in words for name in CELLS)
    assert all(f"{name} {last[name]:.1f} °C" in words for name in small_pack.PACK.probes)
    assert watch.lines[-1]["sentence"] in words and "judging: guard" in words
