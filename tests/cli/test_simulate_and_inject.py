import json

import numpy as np
import pytest

from bmsgen.logs.reading import open_log
from bmsgen.simulation import Fault, Simulation, preset, simulate


@pytest.fixture(scope="module")
def healthy_file(cli, tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "healthy.csv"
    assert cli("simulate", "--hours", 3, "--groups", 2, "-o", path).returncode == 0
    return path


def test_a_simulated_log_reads_back_as_it_was_made(cli, tmp_path):
    done = cli(
        "simulate", "--hours", 1, "--groups", 2, "--seed", 3, "--pack-seed", 4, "--fault",
        "balancing", "--cell", "V_2,V_13", "--start", "10min", "--duration", "90s",
        "-o", tmp_path / "log.parquet",
    )  # fmt: skip
    assert "balancing in V_2, V_13, from 0:10:00 for 1 min 30 s" in done.stdout
    fault = Fault("balancing", ("V_2", "V_13"), start_s=600, duration_s=90)
    made = simulate(1, groups=2, seed=3, pack_seed=4, faults=(fault,))
    log = open_log([tmp_path / "log.parquet"])
    assert log.pack.groups == made.pack.groups
    assert set(log.surroundings()) == {"ambient_degC", "fan"}
    for name in ("time_ms", "current_mA", "cells", "probes", "cell_flags"):
        assert np.array_equal(getattr(log.read(), name), getattr(made, name)), name


def test_a_preset_takes_options_and_a_fault_in_physical_units(cli, tmp_path):
    done = cli(
        "simulate", "--preset", "lfp-home", "--hours", 72, "--pack-seed", 2, "--balancer", "active",
        "--fault", "leak", "--cell", "V_5", "--size", "30 Ω", "--ramp", "1d", "--start", "10h",
        "-o", tmp_path / "log.parquet",
    )  # fmt: skip
    assert "16 cells and 4 probes; leak of 30 Ω over " in done.stdout
    fault = Fault("leak", "V_5", start_s=36_000, size=30, ramp_s=86_400)
    scenario = preset("lfp-home", hours=72, pack_seed=2, balancer="active", faults=(fault,))
    made, log = Simulation(scenario).read(), open_log([tmp_path / "log.parquet"]).read()
    assert made.cell_flags.any()
    for name in ("current_mA", "cells", "probes", "cell_flags"):
        assert np.array_equal(getattr(log, name), getattr(made, name)), name


def test_inject_reports_its_fit_and_writes_the_fault(cli, healthy_file, tmp_path):
    output = tmp_path / "faulty.csv.gz"
    done = cli(
        "inject", healthy_file, "--fault", "internal-short", "--cell", "V_14", "--start", "50%",
        "-o", output, "--json",
    )  # fmt: skip
    found = json.loads(done.stdout)
    assert (found["channels"], found["start_s"]) == (["V_14", "T_14"], 5400)
    assert found["circuit"]["capacity_Ah"] == pytest.approx(111, rel=0.03)
    assert found["thermal"]["heating_K_per_J"] == pytest.approx(1 / 2700, rel=0.1)
    added = open_log([output]).read().cells - 1.0 * open_log([healthy_file]).read().cells
    assert not added[:5400].any() and np.flatnonzero(added.any(axis=0)).tolist() == [13]
    assert -added.min() / 10 == pytest.approx(found["peak_mV"], abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--cell", "V_99"], "no cell 'V_99'"),
        (["--cell", "V_1", "--start", "4h"], "outside the log"),
        (["--cell", "V_1", "--start", "120%"], "outside the log"),
        (["--cell", "V_1", "--start", "-1h"], "outside the log"),
        (["--cell", "V_1", "--magnitude", "1.5"], "from 0 to 1"),
        (["--cell", "V_1", "--duration", "10"], "not a duration"),
        (["--cell", "V_1", "--size", "10mA"], "takes no size"),
    ],
)
def test_a_bad_fault_is_refused_and_writes_nothing(cli, healthy_file, tmp_path, arguments, words):
    done = cli("inject", healthy_file, "--fault", "air-flow", *arguments, "-o", tmp_path / "x.csv")
    assert done.returncode == 2 and words in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_fault_that_outlasts_the_log_is_said_to_end_with_it(cli, healthy_file, tmp_path):
    done = cli(
        "inject", healthy_file, "--fault", "loose-voltage-lead", "--cell", "V_3", "--start", "2h",
        "--duration", "5h", "-o", tmp_path / "x.csv",
    )  # fmt: skip
    assert "from 2:00:00 to the end" in done.stdout


def test_a_fault_without_its_kind_is_not_passed_over(cli, tmp_path):
    done = cli("simulate", "--cell", "V_1", "-o", tmp_path / "x.csv")
    assert done.returncode == 2 and "--fault" in done.stderr


def test_a_cars_model_reads_the_injected_copy_of_its_log(cli, field_data, tmp_path):
    car, output = field_data / "ev" / "car4_processed.zip", tmp_path / "faulty.csv"
    done = cli(
        "inject", car, "--fault", "loose-voltage-lead", "--cell", "V_20", "--start", "90%",
        "-o", output,
    )  # fmt: skip
    assert "30 mV in V_20" in done.stdout
    original = open_log([car])
    before, after = original.read(), open_log([output], original.pack).read()
    assert after.start == before.start and np.array_equal(after.time_ms, before.time_ms)
    assert np.array_equal(after.probe_flags, before.probe_flags)
    valid = before.probe_flags == 0
    assert np.array_equal(after.probes[valid], before.probes[valid])
    changed = ((after.cells != before.cells) & (before.cell_flags == 0)).any(axis=0)
    assert [original.pack.cells[cell] for cell in np.flatnonzero(changed)] == ["V_20"]
