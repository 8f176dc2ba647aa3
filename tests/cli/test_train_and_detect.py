import json
import re
from dataclasses import replace
from datetime import datetime

import pytest

from bmsgen.cli.detect import print_detection
from bmsgen.cli.train import _print_figures
from bmsgen.codegen.toolchain import NoCompilerError
from bmsgen.events import detect as replaying
from bmsgen.events.wording import stage_name
from bmsgen.logs.writing import write_log
from bmsgen.models.methods import DEFAULT_METHOD, METHODS
from bmsgen.models.model import load_model
from bmsgen.pack.recording import FLAG_INVALID
from bmsgen.simulation import simulate
from tests.checks.shapes import every_method
from tests.small_pack import model_of, training_log


@pytest.fixture(scope="module")
def recording():
    """Healthy for 4 h; then V_5 drops 40 mV at 4:10, and T_2 is lost from 4:20."""
    healthy = simulate(4.5, groups=1)
    cells, flags = healthy.cells.copy(), healthy.probe_flags.copy()
    cells[15000:, 4] -= 400
    flags[15600:, 1] = FLAG_INVALID
    return replace(healthy, cells=cells, probe_flags=flags, start=datetime(2024, 3, 1))


@pytest.fixture(scope="module")
def trained(cli, recording, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    log, model = folder / "log.parquet", folder / "model.json"
    write_log(recording, log)
    done = cli("train", log, "--method", "pca", "--until", "4h", "-o", model, "--json")
    assert done.returncode == 0, done.stderr
    return model, log, json.loads(done.stdout)


def test_train_gives_each_groups_figures(cli, trained, tmp_path):
    model, log, printed = trained
    voltage, temperature = printed["groups"]
    assert (voltage["signal"], temperature["signal"]) == ("voltage", "temperature")
    assert voltage["channels"] == [f"V_{n}" for n in range(1, 12)]
    assert voltage["sigma_r"] == load_model(model).groups[0].sigma_r
    assert voltage["threshold"] == pytest.approx(5 * voltage["sigma_c"])
    assert printed["samples"] == 14400 and isinstance(printed["warnings"], list)

    options = "--method", "pca", "--until", "4h", "--false-events-per-day", 1
    done = cli("train", log, *options, "-o", tmp_path / "again.json")
    assert f"{voltage['sigma_r']:.4g}" in done.stdout.splitlines()[1].split()
    assert "ignores --false-events-per-day" in done.stderr


@every_method
def test_the_legend_explains_each_figure(method, capsys):
    _print_figures(model_of(method))
    heading, *_, first, second = capsys.readouterr().out.splitlines()
    figures = set(heading.split()[4:])
    assert set(map(stage_name, model_of(method).groups[0].figures())) <= figures
    assert figures <= set(re.findall(r"(\w+)[:,]", f"{first} {second}"))


def test_the_default_method_keeps_the_keys_that_scripts_read(cli, tmp_path):
    write_log(training_log(), tmp_path / "log.parquet")
    done = cli("train", "log.parquet", "-o", "model.json", "--json", cwd=tmp_path)
    printed = json.loads(done.stdout)
    assert printed["method"] == "tiered" and printed["groups"]
    for group in printed["groups"]:
        assert {"name", "signal", "channels"} <= set(group)
        assert min(group[key] for key in ("p", "sigma", "limit", "alarm", "patience_s")) > 0


def test_the_help_names_each_method_and_the_default(cli):
    *others, last = METHODS
    words = f"{', '.join(others)} or {last}. [default: {DEFAULT_METHOD}]"
    assert words in " ".join(cli("train", "--help").stdout.split())


def test_detect_counts_time_from_the_first_row_replayed(cli, trained):
    done = cli("detect", *trained[:2], "--from", "4h", "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["samples"]) == (1, 1800)
    (drop,) = (event for event in found["events"] if event["channel"] == "V_5")
    assert 600 <= drop["start_s"] < 660 and drop["end_s"] == 1799
    assert drop["start"].startswith("2024-03-01T04:10:")
    assert (drop["deviation"], drop["unit"]) == (pytest.approx(-40, abs=4), "mV")
    assert [event["channel"] for event in found["events"] if event["kind"] == "sensor"] == ["T_2"]
    assert found["alarm_share"] >= (1799 - drop["start_s"]) / 1800


def test_detect_in_plain_words_with_a_report(cli, trained, tmp_path):
    done = cli("detect", *trained[:2], "--from", "4h", "--report", tmp_path / "report.html")
    assert "alarm: V_5 is " in done.stdout and "mV low, from 2024-03-01 04:10:" in done.stdout
    assert "sensor: T_2 gives no valid reading" in done.stdout
    assert "V_5 is " in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_quiet_log_is_status_0(cli, trained):
    done = cli("detect", *trained[:2], "--until", "5s")
    assert (done.returncode, done.stdout) == (0, "No events in 5 samples over 4 s.\n")


def test_failed_training_keeps_the_earlier_model(cli, trained):
    model, log, _ = trained
    before = model.read_bytes()
    for wrong in (("--method", "pac"), ("--method", "pca", "--until", "2s")):
        done = cli("train", log, *wrong, "-o", model)
        assert (done.returncode, done.stdout) == (2, "")
    assert model.read_bytes() == before


def test_no_compiler_gives_the_same_events(trained, recording, monkeypatch):
    def refuse(model):
        raise NoCompilerError("none")

    model = load_model(trained[0])
    through_c = replaying.detect(model, recording)
    monkeypatch.setattr(replaying, "CompiledDetector", refuse)
    assert through_c.events and replaying.detect(model, recording) == through_c


def test_hundreds_of_events_fit_a_screen_with_the_gravest_first(trained, recording, capsys):
    detection = replaying.detect(load_model(trained[0]), recording)
    drop = next(event for event in detection.events if event.channel == "V_5")
    blips = [replace(drop, channel=f"V_{n % 4 + 1}", last_row=drop.first_row) for n in range(500)]
    print_detection(replace(detection, events=[*blips, drop]), recording.pack)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("501 events") and len(lines) < 30
    assert lines[5].split()[0] == "V_5"
