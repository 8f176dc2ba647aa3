"""One model for every pack of a type."""

import json
from functools import cache

import numpy as np
import pytest

import bmsgen
from bmsgen.events.events import find_events
from bmsgen.lockstep.compare import verify
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.logs.writing import write_log
from bmsgen.models.any_pack import type_model
from bmsgen.models.training import train
from bmsgen.simulation import Simulation, preset
from tests.checks.shapes import pack_of
from tests.methods.tiered.made_up import HOUR_S, Build, model_of, named

PROTOTYPE, SISTER = Build(period_s=10), Build(period_s=10, seed=7)


@pytest.fixture(scope="module")
def model():
    return type_model([model_of(PROTOTYPE)])


def test_a_sister_is_quiet_from_a_cold_start_and_then_names_a_step(model):
    log = SISTER.log(50)
    log.cells[:, 5] -= 25  # It has always sat low.
    log.cells[log.during(48 * HOUR_S), 9] -= 10
    (event,) = log.events(model)
    assert event.channels == ("V_10",) and 0 < event.start_s - 48 * HOUR_S < 1800


def test_it_is_protected_from_the_start(model):
    log = SISTER.log(0.2)
    log.cells[:, 5] -= 1500
    (event,) = log.events(model)
    assert named([event]) == [("alarm", {"V_6"})] and event.start_s <= 30


def test_it_holds_nothing_of_the_prototypes_own_cells(model):
    own = model_of(PROTOTYPE).whole.signals["voltage"]
    assert np.ptp(own.offsets) > 5 and not np.any(model.whole.signals["voltage"].offsets)


def test_the_c_learns_as_the_reference_does(model):
    assert verify(model, SISTER.log(2).rows()).passed


@cache
def lfp_model():
    return type_model([train(Simulation(preset("lfp-home", pack_seed=99, hours=120)).read())])


@cache
def events_of_lfp_sister(seed):
    sister = Simulation(preset("lfp-home", pack_seed=seed, hours=120)).read()
    return find_events(sister, CompiledDetector(lfp_model()).run(sister))


@pytest.mark.parametrize("seed", [1, 201, 214, 215, 239])
def test_hours_of_balancing_past_a_knee_ruin_no_baseline(seed):
    """In some of these, the fullest cell leaves the knee late. In others, nearly all are bled."""
    assert all(e.level == "warning" and e.end_s < 6 * HOUR_S for e in events_of_lfp_sister(seed))


def test_the_first_hours_past_a_knee_are_quiet():
    assert not events_of_lfp_sister(214)


def fleet_of(folder, *builds):
    for number, build in enumerate(builds):
        (folder / f"pack{number}").mkdir(parents=True)
        write_log(build.log(2).rows(), folder / f"pack{number}" / "log.parquet")
    return folder


def test_a_folder_of_packs_gives_one_model(cli, tmp_path):
    fleet, output = fleet_of(tmp_path / "fleet", PROTOTYPE, SISTER), tmp_path / "type.json"
    printed = json.loads(cli("train", fleet, "--any-pack", "-o", output, "--json").stdout)
    assert (printed["any_pack"], printed["samples"]) == (True, 2 * 720)
    assert bmsgen.load_model(output) == bmsgen.train(fleet, any_pack=True)
    assert bmsgen.load_model(output).any_pack and not bmsgen.train(fleet / "pack0").any_pack


def test_a_pack_of_another_type_and_another_method_are_refused(tmp_path):
    fleet = fleet_of(tmp_path, PROTOTYPE, SISTER, Build(pack_of([16], [4]), period_s=10))
    with pytest.raises(bmsgen.BmsgenError, match="pack2 is not of the same type as pack0"):
        bmsgen.train(fleet, any_pack=True)
    with pytest.raises(bmsgen.BmsgenError, match="cannot learn a pack on the device"):
        bmsgen.train(fleet, method="field", any_pack=True)


def test_probes_that_sit_apart_are_no_jump_at_the_start(model):
    log = SISTER.log(1)
    log.probes[:, 2:5] += 6
    assert not log.events(model)
