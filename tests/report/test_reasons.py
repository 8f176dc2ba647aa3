"""The evidence that an event's report gives, against what was put into the log."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from bmsgen.events.detect import detect
from bmsgen.events.health.figures import CHARGE, FIGURES
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.methods.tiered.reference import TieredDetector
from bmsgen.pack.recording import UNKNOWN_CURRENT_MA
from bmsgen.report.detection import write_detection_report
from bmsgen.report.inside import Moment, steps_of
from bmsgen.report.reasons import reasons
from tests.service_pack import car_model, troubled_weeks
from tests.small_pack import eventful_log, later_log, model_of


def page_of(model, log, folder):
    write_detection_report(model, log, detect(model, log), folder / "r.html", title="")
    return unescape((folder / "r.html").read_text("utf-8"))


def test_the_guard_and_the_change_tier_give_their_limits(tmp_path):
    log, model = later_log(), model_of("tiered")
    log.cells[200:, 2] -= 150
    log.cells[500:520, 8] -= 4000
    page = page_of(model, log, tmp_path)
    guard, change = re.findall("Why it fired.</b> (.*?)</p>", page)
    assert re.match(r"The guard named it. It was up to (39|40)\d mV low", guard)
    found = re.match(r"The change .* was (.*?) mV low .* limit of (.*?) mV.*its floor", change)
    assert float(found[2]) < float(found[1]) <= 16
    assert "Score" not in page and f"0x{CompiledDetector(model).calibration.identity:08X}" in page


def test_a_cell_that_only_lacks_charge_shows_how_much():
    log = later_log()
    log.cells[200:, 2] -= 150
    model = model_of("tiered")
    figures = np.full((len(FIGURES), 4), np.nan)
    figures[FIGURES.index(CHARGE)] = -14.0, 2.0, -0.5, 0.5
    moment = Moment(0, by_guard=False, by_change=False, change={}, figures=figures)
    (reason,) = reasons(detect(model, log).events[0], [moment], model.whole)
    assert "its charge at -14" in reason and "peers: -0.50 to +0.50" in reason


def test_a_leak_shows_the_current_the_lost_charge_and_the_peers(tmp_path):
    log = troubled_weeks()[0]
    log = log[: log.rows // 2]
    log = replace(log, current_mA=log.current_mA.copy())
    log.current_mA[100:200] = UNKNOWN_CURRENT_MA
    page = page_of(car_model(), log, tmp_path)
    leak, error, most = re.search(r"its leak at (\S+) ± (\S+) mA.*? to (\S+)\)", page).groups()
    assert float(most) < float(leak) == pytest.approx(3800 / 200, abs=float(error))
    assert "its charge at -" in page and "Charge against the median cell" in page
    assert page.count("Current, A") == page.count("Why it fired") == page.count("Residual, mV")


def test_the_terms_make_up_the_limit_by_which_the_device_judged():
    log, device = eventful_log(), CompiledDetector(model_of("tiered"))
    reference = TieredDetector(device.calibration)
    ((_, before, after),) = steps_of(device, reference, log)
    trace = reference.errors_and_limits(log, before)
    error, limit = trace.pop("error"), trace.pop("limit")
    assert np.sqrt(sum(term**2 for term in trace.values())) == pytest.approx(
        limit, rel=0.1, nan_ok=True
    )
    has_risen = after["change.chart_s"] > before["change.chart_s"]
    is_new = has_risen & (before["change.status"] == 0)
    assert is_new.any() and (np.abs(error) > limit)[is_new].all()
