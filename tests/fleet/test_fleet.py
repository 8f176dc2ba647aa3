import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from bmsgen.errors import BmsgenError
from bmsgen.fleet import jobs, run
from bmsgen.fleet.folders import pack_files
from bmsgen.fleet.jobs import Settings
from bmsgen.fleet.summary import PackSummary, read_record
from bmsgen.fleet.wording import attention
from bmsgen.logs.writing import write_log
from bmsgen.simulation import simulate

TRAIN = Settings(action="train", method="pca", until="3h")
SCAN = Settings(action="scan", since="3h")
DROP_COUNTS = {"a-mild": 150, "b-well": 0, "c-<grave>": 900}


def write_pack(folder, drop_counts):
    healthy = simulate(3.1, groups=1, probes_per_group=0)
    cells = healthy.cells.copy()
    cells[10900:, 6] -= drop_counts
    write_log(replace(healthy, cells=cells), folder / "log.parquet")


@pytest.fixture
def fleet(tmp_path):
    for name, drop_counts in DROP_COUNTS.items():
        write_pack(tmp_path / "fleet" / name, drop_counts)
    return tmp_path / "fleet"


@pytest.fixture
def work(fleet, monkeypatch):
    """Runs the fleet in this process, and returns the packs that were really worked on."""
    worked = []

    def run_here(function, tasks, **options):
        worked[:] = [task.name for task in tasks]
        return list(map(function, tasks))

    def work(settings):
        work.last = run.run_fleet(fleet, fleet.parent / "models", settings)
        return list(worked)

    monkeypatch.setattr(run, "run_tasks", run_here)
    return work


def test_packs_are_ranked_and_a_bad_one_stops_nothing(cli, fleet, tmp_path):
    (fleet / "broken").mkdir()
    (fleet / "broken" / "log.csv").write_text("")
    models, report = tmp_path / "models", tmp_path / "fleet.html"
    done = cli("fleet", "train", fleet, "-o", models, "--method", "pca", "--until", "3h")
    assert done.returncode == 2 and "error: broken: " in done.stderr
    assert "3 packs trained" in done.stdout and "1 failed" in done.stdout

    done = cli("fleet", "scan", models, fleet, "--from", "3h", "--report", report, "--json")
    packs = json.loads(done.stdout)["packs"]
    ranking = [(pack["name"], pack["status"]) for pack in packs]
    assert ranking[:3] == [("c-<grave>", "alarm"), ("a-mild", "alarm"), ("broken", "failed")]
    worst = packs[0]["channels"][0]
    assert (worst["channel"], worst["ongoing"]) == ("V_7", True)
    assert worst["deviation"] == pytest.approx(-90, abs=9)
    assert "<b>V_7</b> in <b>c-&lt;grave&gt;</b>" in report.read_text(encoding="utf-8")

    shutil.rmtree(fleet / "broken")
    done = cli("fleet", "scan", models, fleet, "--from", "3h")
    assert done.returncode == 1 and "3 unchanged" in done.stdout
    assert done.stdout.splitlines()[1].startswith("c-<grave>  alarm")


def test_a_rerun_does_only_what_changed(fleet, work):
    assert work(TRAIN) == work(SCAN) == list(DROP_COUNTS)
    first = work.last.packs
    assert work(TRAIN) == work(SCAN) == []
    assert work.last.packs == first

    log = fleet / "b-well" / "log.parquet"
    before = log.stat()
    write_pack(fleet / "b-well", 2000)
    os.utime(log, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert work(SCAN) == ["b-well"]
    assert work.last.packs[0].name == "b-well"

    models = fleet.parent / "models"
    model = models / "a-mild" / "model.json"
    model.write_text(model.read_text() + "\n")
    (models / "b-well" / "scan.json").write_text("{")
    assert work(SCAN) == ["a-mild", "b-well"]
    assert work(replace(SCAN, since="2h")) == list(DROP_COUNTS)

    (models / "c-<grave>" / "model.json").unlink()
    assert work(TRAIN) == list(DROP_COUNTS)


def test_an_unforeseen_error_fails_its_pack_and_is_tried_again(work, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "train", lambda *arguments, **options: 1 / 0)
        work(TRAIN)
    assert ["ZeroDivisionError" in pack.error for pack in work.last.packs] == [True] * 3
    assert work(TRAIN) == list(DROP_COUNTS)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's file names")
def test_a_folder_name_that_is_not_unicode(fleet, work):
    write_log(simulate(3.1, groups=1, probes_per_group=0), fleet / "new" / "log.csv")
    (fleet / "new").rename(fleet / os.fsdecode(b"caf\xe9"))
    (fleet / os.fsdecode(b"vid\xe9")).mkdir()
    work(TRAIN)
    statuses = {pack.name: pack.status for pack in work.last.packs}
    assert (statuses["caf?"], statuses["vid?"]) == ("trained", "failed")


def test_what_goes_unread_is_said(fleet, work):
    with pytest.raises(BmsgenError, match="holds no models"):
        work(SCAN)
    work(TRAIN)
    (fleet / "a-mild" / "log.parquet").rename(fleet / "stray.parquet")
    (fleet / "a-mild").rmdir()
    work(SCAN)
    stray, silent = work.last.notes
    assert "stray.parquet" in stray and "a-mild has a model" in silent


def test_the_table_has_only_the_headline_of_a_warning():
    warnings = ("V_8 is already an outlier: it sits 27.4 mV low. Have it checked.", "another")
    pack = PackSummary(name="bus", status="trained", warnings=warnings)
    assert attention(pack) == "V_8 is already an outlier (and 1 more warning)"


def test_a_packs_own_files(tmp_path):
    (tmp_path / "2024").mkdir()
    for name in ("2024/b.CSV", "a.log", "README.md", ".DS_Store", "pack.toml", "BMS.DBC"):
        (tmp_path / name).touch()
    files = pack_files(tmp_path, Path("shared.toml"), Path("shared.dbc"))
    assert [path.name for path in files.all()] == ["b.CSV", "a.log", "pack.toml", "BMS.DBC"]
    assert pack_files(tmp_path / "2024", Path("shared.toml"), None).pack == Path("shared.toml")


def test_a_record_of_the_first_format_still_opens():
    record = read_record(Path(__file__).parents[1] / "samples" / "fleet-scan-v1.json")
    assert (record.summary.status, record.summary.channels[0].channel) == ("alarm", "V_7")
    assert (record.summary.channels[0].cause, record.summary.coverage) == ("unknown", None)


def test_a_record_of_the_second_format_keeps_its_cause():
    record = read_record(Path(__file__).parents[1] / "samples" / "fleet-scan-v2.json")
    (channel,) = record.summary.channels
    assert (channel.cause, channel.size, channel.size_unit) == ("leak", 38, "mA")
