"""The report of a method that follows each channel by itself, on results that are made up."""

from types import SimpleNamespace

import numpy as np
import pytest

from bmsgen.detectors.results import Tier, quiet_results
from bmsgen.events import detect as detecting
from bmsgen.models.training import train
from bmsgen.report import detection as reporting
from bmsgen.report.detection import baselines_of, write_detection_report
from bmsgen.report.traces import Series, Traces
from bmsgen.simulation import Sensors, simulate
from tests.events.detailed import PACK, Story, troubled_pack
from tests.report.test_detection import Page

MODEL = SimpleNamespace(
    pack=PACK,
    method="tiered",
    groups=PACK.groups,
    warnings=(),
    whole=None,
    baseline=lambda _: np.zeros(12),
)


def test_the_page_leads_with_the_gravest_cause_and_what_to_do(monkeypatch, tmp_path):
    story = troubled_pack()
    story.tiers[:1080] = Tier.GROSS | Tier.CHANGE
    rows, results = story.recording(), story.results()
    for module in detecting, reporting:
        monkeypatch.setattr(module, "device_form", lambda _: SimpleNamespace(run=lambda _: results))
    monkeypatch.setattr(reporting, "model_name", lambda model: model.method)
    detection = detecting.detect(MODEL, rows)
    write_detection_report(MODEL, rows, detection, tmp_path / "r.html", title="made up")
    page = Page(tmp_path / "r.html")
    assert "Alarm: V_3 shows a thermal runaway, up to 3000 mV low\nGet everyone away" in page.text
    assert "Ledger tier judging40.0%" in page.text and "not judging in 60.0%" in page.text
    assert "Take the pack out of service." in page.text and "11 more" in page.text
    assert len(page.all("rect")) == len(detection.events)  # Neighbours share a box.


def test_a_module_that_was_always_warmer_does_not_colour_the_map():
    rows = simulate(2, groups=3, sensors=Sensors(period_s=10))
    rows.probes[:, :11] += 500
    model, traces = train(rows, "tiered"), Traces(rows.pack, rows.rows, [])
    traces.add(rows, quiet_results(rows.pack, rows.rows, detailed=True), baselines_of(model))
    assert np.abs(traces.residuals[3].farthest()).max() < 1


def test_two_modules_that_heat_stand_out_from_the_third():
    story = Story(100)
    for number in range(1, 25):
        story.name(f"T_{number}", 50, None, 4 + number / 12)
    (event,) = story.events()
    traces = Traces(PACK, 100, [(event, 100)])
    traces.add(story.recording(), story.results(), np.zeros((5, 12)))
    last = traces.events[0].envelope.high[-1]
    residuals = last[Series.FIRST_RESIDUAL : Series.FIRST_TRACED]
    assert residuals == pytest.approx([6, 4.08, 5.92, 0, 0], abs=0.001)
    assert last[Series.FIRST_TRACED :].tolist() == [1, 1, 0, 0, 1]
