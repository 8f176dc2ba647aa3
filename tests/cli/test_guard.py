import os
import signal
import subprocess
import sys

import pytest

from bmsgen.logs.writing import write_log
from bmsgen.outputs import replacing
from bmsgen.simulation import simulate

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and devices")


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("guard") / "log.parquet"
    write_log(simulate(1, groups=1), path)
    return path


def training(log, model):
    return "train", log, "--method", "pca", "-o", model


def stand_in(work):
    """The real entry point, with `work` as the body of a command."""
    code = f"""
import os, sys, time
from pathlib import Path
from bmsgen.cli import guard, main
from bmsgen.outputs import replacing
from bmsgen.workers import run_tasks
@main.app.command()
@guard.guarded
def job():
    {work}
sys.argv = ["bmsgen", "job"]
main.main()
"""
    return [sys.executable, "-c", code]


def test_help_loads_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "bmsgen", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "polars", "pydantic", "jinja2", "matplotlib", "rich", "scipy"}


def test_scipy_is_loaded_only_by_the_work_that_needs_it():
    code = "import sys, bmsgen.api; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_input_is_never_written_over(cli, log, tmp_path):
    before = log.read_bytes()
    (tmp_path / "alias.json").symlink_to(log)
    for command in (
        training(log, tmp_path / "alias.json"),
        ("detect", "model.json", "other.csv", "--report", log),
    ):
        done = cli(*command)
        assert (done.returncode, "Give --" in done.stderr) == (2, True)
    assert log.read_bytes() == before


def test_an_ascii_terminal_gets_plain_spellings(cli, log, tmp_path):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = cli(*training(log, tmp_path / "modèle-电.json"), env=ascii_only)
    assert done.returncode == 0
    assert "degC" in done.stdout and "modele-\\u7535.json" in done.stdout


def test_an_escape_sequence_in_a_name_is_spelled_out(cli):
    assert "\\x1b[2J.json" in cli("detect", "\x1b[2J.json", "log.csv").stderr


@posix
def test_a_reader_that_leaves_is_neither_a_finding_nor_a_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(stand_in("print('text')"), stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@posix
def test_a_full_disk_under_standard_output():
    with open("/dev/full", "w") as full:
        done = subprocess.run(stand_in("print('text')"), stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"error: No space left on device\n")


@posix
def test_a_write_that_fails_midway_keeps_the_earlier_output(tmp_path):
    (tmp_path / "out").write_text("earlier")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    work = f"{limit}\n    with replacing(Path('out')) as draft: draft.write_text('x' * 200)"
    done = subprocess.run(stand_in(work), capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and "out: cannot write it" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_stops_the_workers_and_leaves_no_draft(number, tmp_path):
    task = "import time; print(flush=True); time.sleep(600)"
    work = f"with replacing(Path('out')): run_tasks(exec, [{task!r}] * 2, workers=2)"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        stand_in(work),
        cwd=tmp_path,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as child:
        assert child.stdout.read(2) == b"\n\n"
        (os.killpg if number == signal.SIGINT else os.kill)(child.pid, number)
        # The pipes close only when every worker has gone.
        errors = child.communicate(timeout=60)[1]
    assert child.returncode == 128 + number
    assert b"Traceback" not in errors
    assert not list(tmp_path.iterdir())


def test_a_bug_does_not_pass_for_a_finding():
    done = subprocess.run(stand_in("1 / 0"), capture_output=True, text=True)
    assert done.returncode == 2 and "ZeroDivisionError" in done.stderr


def test_help_shows_arguments_as_the_manual_does(cli):
    lines = [" ".join(line.split()) for line in cli("detect", "--help").stdout.splitlines()]
    assert lines[0] == "Usage: bmsgen detect [OPTIONS] MODEL LOG..."
    assert "LOG... Log files of one pack." in lines
    assert "--json Print one JSON object instead of text." in lines


def test_a_draft_has_the_rights_of_its_folder(tmp_path):
    """On Windows, a file that was made in a private folder stays private when it moves out."""
    (ordinary := tmp_path / "ordinary").mkdir()
    with replacing(tmp_path / "model.json") as draft:
        assert draft.parent.stat().st_mode == ordinary.stat().st_mode
        draft.touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "ordinary"]
