"""Writes the golden folder, and the samples of the formats that no release has yet.

    python -m tests.renew

At a release, empty UNRELEASED, so that those samples are never written again.
"""

import shutil

from bmsgen.codegen.render import RUNTIME, render
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.models.model import load_model
from tests.checks.tools import write
from tests.codegen.test_golden import GOLDEN, MODEL
from tests.small_pack import eventful_log, model_of
from tests.test_samples import sample_files

UNRELEASED = []  # Each is a method, and the versions of its model and of its images.

if __name__ == "__main__":
    for method, *versions in UNRELEASED:
        model = model_of(method)
        detector = CompiledDetector(model)
        detector.run(eventful_log()[:500])
        contents = model.to_json().encode(), detector.calibration.image(), detector.save_state()
        for path, content in zip(sample_files(method, *versions), contents, strict=True):
            path.write_bytes(content)
    files = render(load_model(MODEL), "pack")
    shutil.rmtree(GOLDEN)
    write(GOLDEN, {name: content for name, content in files.items() if name not in RUNTIME})
