"""Files that an earlier release wrote must keep their meaning. They are never written again.

`python -m tests.test_samples METHOD` adds those of a new method.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

from bmsgen.detectors.model import load_model
from bmsgen.detectors.results import is_anomaly
from bmsgen.lockstep.compiled import CompiledDetector
from tests.checks.shapes import every_method
from tests.small_pack import eventful_log, later_log, model_of

SAMPLES = Path(__file__).with_name("samples")
FIRST_MODEL_VERSIONS = {"tiered": 2, "field": 1, "pca": 1, "direct": 1}


def sample_files(method):
    model = f"model-{method}-v{FIRST_MODEL_VERSIONS[method]}.json"
    names = model, f"calibration-{method}-v1.bin", f"state-{method}-v1.bin"
    return [SAMPLES / name for name in names]


def assert_names_the_low_cell(results):
    assert is_anomaly(results)[:, 0].all() and not is_anomaly(results)[:, 1:].any()
    assert (results["channel"][:, 0] == 2).all()
    assert np.median(results["deviation"][:, 0]) == pytest.approx(-280, abs=45)


@every_method
def test_the_model_and_the_calibration_image_still_find_the_fault(method):
    model_file, calibration_file, _ = sample_files(method)
    detector = CompiledDetector(load_model(model_file))
    for image in (detector.calibration.image(), calibration_file.read_bytes()):
        detector.load_calibration(image)
        detector.reset()
        assert not is_anomaly(detector.run(later_log(50))).any()
        detector.reset()
        assert_names_the_low_cell(detector.run(eventful_log())[440:])


@every_method
def test_the_saved_state_goes_on_with_its_alarm(method):
    model_file, calibration_file, state_file = sample_files(method)
    detector = CompiledDetector(load_model(model_file))
    detector.load_calibration(calibration_file.read_bytes())
    detector.reset()
    detector.run(eventful_log()[:500])
    unbroken = detector.run(eventful_log()[500:])
    detector.restore_state(state_file.read_bytes())
    assert detector.save_state() == state_file.read_bytes()
    restored = detector.run(eventful_log()[500:])
    assert_names_the_low_cell(restored)
    assert restored["score"][:, 0] / unbroken["score"][:, 0] == pytest.approx(1, rel=0.01)


if __name__ == "__main__":
    model = model_of(sys.argv[1])
    detector = CompiledDetector(model)
    detector.run(eventful_log()[:500])
    contents = model.to_json().encode(), detector.calibration.image(), detector.save_state()
    for path, content in zip(sample_files(model.method), contents, strict=True):
        with path.open("xb") as file:
            file.write(content)
