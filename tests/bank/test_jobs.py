"""Training, detecting, examining and scanning a simulated bank."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

import bmsgen
from bmsgen.bank.examine import examine
from bmsgen.bank.model import load_chosen
from bmsgen.bank.reading import open_bank
from bmsgen.bank.sharing import shares_of
from bmsgen.cli.main import app
from bmsgen.errors import BmsgenError
from bmsgen.fleet.jobs import Settings
from bmsgen.fleet.run import run_fleet
from bmsgen.fleet.summary import read_record
from bmsgen.report.bank import write_any_health_report
from tests.bank import made_up
from tests.bank.made_up import DAY_S, NAMES, OFFSET

SAMPLES = Path(__file__).parents[1] / "samples"


def named(events):
    return {(event.string, channel) for event in events for channel in event.channels}


def test_the_fault_is_named_with_its_string_and_a_string_that_is_out_is_no_fault(
    bank, log, tmp_path
):
    assert named(bmsgen.detect(bank, log, since="48h").events) == {("String3", "String3_V_2")}
    # As one string, the same rows do look like a fault in the string that is out.
    (tmp_path / "pack.toml").write_text('log.current = "String1_current_A"')
    whole = bmsgen.train(log, pack=tmp_path / "pack.toml", until="48h")
    assert (None, "String2_V_1") in named(bmsgen.detect(whole, log, since="48h").events)


def test_a_string_is_trained_as_it_would_be_from_a_log_of_its_own(bank_folder, log):
    own = pl.read_parquet(log).select("time_s", "^String2_.*$")
    alone = bmsgen.train(own, method="pca", until="48h")
    assert alone.groups == made_up.model_of(bank_folder, "pca").strings["String2"].groups


def test_the_commands(cli, log, tmp_path):
    model, report = tmp_path / "model.json", tmp_path / "report.html"
    assert "Wrote" in cli("init", log, "-o", tmp_path / "pack.toml").stdout
    text = (tmp_path / "pack.toml").read_text().replace("strings.String3", 'strings."<b>*/"')
    (tmp_path / "pack.toml").write_text(text)
    trained = cli(
        "train",
        log,
        "--pack",
        tmp_path / "pack.toml",
        "--until",
        "48h",
        "--method",
        "field",
        "-o",
        model,
        "--json",
    )
    assert {group["string"] for group in json.loads(trained.stdout)["groups"]} == {
        *NAMES[:2],
        "<b>*/",
    }

    done = cli("detect", model, log, "--from", "48h", "--json", "--report", report)
    found, page = json.loads(done.stdout), report.read_text(encoding="utf-8")
    assert done.returncode == 1 and {event["string"] for event in found["events"]} == {"<b>*/"}
    assert [own["alarm_share"] > 0 for own in found["strings"]] == [False, False, True]
    assert "in &lt;b&gt;*/: String3_V_2" in page and page.count("<html") == 1
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(set(ids)) == len(ids) and set(re.findall(r'href="#([^"]+)"', page)) <= set(ids)
    assert cli("detect", model, log, "--from", "48h", "--string", "String2").returncode == 0


def test_a_string_that_loses_its_share_is_pointed_out_and_one_that_never_had_it_is_not(
    bank, tmp_path
):
    log = made_up.written(
        made_up.simulation(days=2).with_service("String1", cable_mOhm=4), tmp_path / "a.parquet"
    )
    health = examine(bank, [log], lambda notes: None)
    (finding,) = health.findings
    assert re.match(r"warning: String1 carries [678]\d% of an even share.* against \d+%", finding)
    write_any_health_report(health, tmp_path / "r.html", title="")
    assert "1 of 3 strings needs attention" in (tmp_path / "r.html").read_text(encoding="utf-8")
    shares = {own.name: own.share_percent for own in health.strings}
    bank_as_it_is = replace(bank, shares_percent=shares)
    as_ever = examine(bank_as_it_is, [log], lambda notes: None)
    assert not as_ever.findings and "much as it did in training" in "".join(as_ever.notes)


def test_shares_by_hand(bank, log):
    """For a quarter of the load the third string is out, and a blank current is not that."""
    rows = pl.read_parquet(log)[:400]
    load = pl.Series([50.0, -50.0] * 200)
    rows = rows.with_columns(
        String1_current_A=(1.2 * load).scatter(range(100), None),
        String2_current_A=1.2 * load,
        String3_current_A=(0.6 * load).scatter(range(300, 400), 0.3),
    )
    rows.write_parquet(path := log.with_name("shares.parquet"))
    first, _, third = shares_of(open_bank(bank, [path]).strings).values()
    # The even share is 0.9, 1 and 1.2 times the load in turn.
    assert first.percent == pytest.approx(100 * (2 * 1.2 + 1.44) / (2 + 1.44), abs=0.06)
    assert third.percent == pytest.approx(100 * (0.54 + 2 * 0.6) / (0.81 + 2), abs=0.06)
    assert (first.switched_out_percent, first.is_switched_out) == (0, False)
    assert (third.switched_out_percent, third.is_switched_out) == (25, True)


def test_a_fleet_keeps_each_strings_history(bank, log, tmp_path):
    site, models = tmp_path / "fleet" / "site", tmp_path / "models"
    site.mkdir(parents=True)
    rows = pl.read_parquet(log)

    def run(action, first_day, last_day):
        days = pl.col("time_s") / DAY_S
        rows.filter(days.is_between(first_day, last_day, "left")).write_parquet(site / "a.parquet")
        settings = Settings(action=action, method="pca" if action == "train" else "tiered")
        return run_fleet(site.parent, models, settings, workers=1).packs[0]

    assert run("train", 0, 2).status == "trained"
    assert list(bmsgen.load_model(models / "site/model.json").strings) == NAMES
    bank.save(models / "site/model.json")
    assert run("scan", 2, 3).status == "quiet"
    pack = run("scan", 3, 4)
    assert [(c.string, c.channel) for c in pack.channels] == [("String3", "String3_V_2")]
    assert pack.samples_before == pack.samples == 720
    assert run_fleet(site.parent, models, Settings(action="scan"), workers=1).skipped == 1
    bmsgen.detect(bank, log, since="48h", save_state=tmp_path / "at-once")
    health, at_once = (
        examine(bank, [folder], lambda notes: None)
        for folder in (models / "site", tmp_path / "at-once")
    )
    assert health.findings == at_once.findings and "String3_V_2" in health.findings[0]
    relearn = ["service", models / "site/model.json", models / "site", "--relearn", "String3_V_2"]
    assert CliRunner().invoke(app, [*map(str, relearn), "--string", "String3"]).exit_code == 0
    health = bmsgen.health(bank, models / "site")
    assert not health.findings and [string.name for string in health.strings] == NAMES
    assert health.verdict.startswith("The record holds") and health.history[0].string == "String3"
    assert health.cells_frame()["string"].to_list() == [name for name in NAMES for _ in range(4)]
    assert read_record(SAMPLES / "fleet-scan-v4.json").summary.channels[0].string == "Rack2"


def test_a_types_model_is_learned_from_all_strings_and_serves_each(log, tmp_path):
    bank = bmsgen.train(log, any_pack=True, until="48h")
    bank.save(tmp_path / "type.json")
    assert bank.any_pack and list(bank.strings) == NAMES
    assert named(bmsgen.detect(tmp_path / "type.json", log).events) == {("String3", *OFFSET.cells)}
    files = bmsgen.generate(bank, tmp_path / "c")
    assert [f.name for f in files if f.name.endswith("calibration.c")] == ["bmsgen_calibration.c"]


def test_the_stored_sample_still_finds_the_fault(log):
    bank = bmsgen.load_model(SAMPLES / "bank-v1.json")
    assert list(bank.strings) == NAMES and sum(bank.shares_percent.values()) == pytest.approx(
        300, 0.01
    )
    last = bmsgen.detect(bank, log, since="83h").events[-1]
    assert (last.string, last.channel) == ("String3", "String3_V_2")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1, "strings"', '"version": 2, "strings"', "newer model of a bank"),
        ('"name": "String2"', '"name": "String1"', "two strings have one name"),
        ('"name": "String2"', '"nome": "String2"', "damaged at strings.1"),
        ('"period_s"', '"period"', "String1: the model is damaged"),
    ],
)
def test_a_damaged_file_is_refused_by_its_place(tmp_path, old, new, words):
    path = Path(shutil.copy(SAMPLES / "bank-v1.json", tmp_path))
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(BmsgenError, match=words):
        bmsgen.load_model(path)


def test_jobs_for_one_string_say_how_to_choose_it(bank, model_file, log):
    with pytest.raises(BmsgenError, match=r"bank.strings\['String1'\]"):
        bmsgen.residuals(bank, log)
    assert bmsgen.residuals(bank.strings["String2"], log)["channel"].n_unique() == 6
    with pytest.raises(BmsgenError, match="one of String1, String2, String3"):
        load_chosen(model_file, "Rack2")
    with pytest.raises(BmsgenError, match="Leave --string out"):
        load_chosen(SAMPLES / "model-pca-v2.json", "Rack2")
